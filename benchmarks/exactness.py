"""Random problems against exhaustive enumeration and the optimality conditions.

Usage: python benchmarks/exactness.py [count] [first seed]

Each problem draws a family, a design and a mix of rows. The search must match enumeration for the
best model, for the best of every size and for AIC, and each enumerated fit must satisfy the
optimality conditions, or be confirmed infeasible by linear programming.
"""

import sys
import traceback
from collections import Counter
from pathlib import Path

import joblib

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests.problems import check_seeded_problem, seeded_problem


def outcome(seed):
    try:
        check_seeded_problem(seed)
    except Exception as error:
        problem, design = seeded_problem(seed)
        place = traceback.extract_tb(error.__traceback__)[-1].name
        reason = " ".join(str(error).split())[-160:]
        print(f"seed {seed}, {problem.family}, {design}: {place}: {reason}", flush=True)
        return "wrong" if isinstance(error, AssertionError) else "crashed"
    return "agreed"


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 5200
    first = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    seeds = range(first, first + count)
    tally = Counter(joblib.Parallel(n_jobs=-1)(joblib.delayed(outcome)(seed) for seed in seeds))
    print(f"{count} problems: {tally['wrong']} wrong, {tally['crashed']} crashed")
    sys.exit(tally["agreed"] != count)
