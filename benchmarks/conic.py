"""The conic engine's branch and bound beside ECOS_BB on the big-M program.

Run as `python benchmarks/conic.py`. An answer is right when its loss is within 1e-4 of the
search engine's. Times are CPU seconds for all the problems of a row.
"""

import time
import warnings

import cvxpy as cp
import numpy as np
from common import describe_machine, print_table, simulate

import holiglm_py as hg

N, P, SIZES, SEEDS = 200, 10, (3, 5, 7), (0, 1)


def by_ecos_bb(model):
    """Return the loss that ECOS_BB calls optimal, or NaN where it does not."""
    problem = model.to_cvxpy().problem
    try:
        problem.solve(solver="ECOS_BB")
    except cp.SolverError:
        return np.nan
    return problem.value if problem.status == "optimal" else np.nan


def by_conic_engine(model):
    return model.fit(solver="conic", progress=False).deviance / 2


def compare(family):
    models = [
        hg.hglm_model(*simulate(P, family, n=N, seed=seed, rho=0.5), family, hg.k_max(size))
        for seed in SEEDS
        for size in SIZES
    ]
    best = np.array([model.fit().deviance / 2 for model in models])
    for name, method in [("conic engine", by_conic_engine), ("ECOS_BB alone", by_ecos_bb)]:
        start = time.process_time()
        losses = np.array([method(model) for model in models])
        right = np.isclose(losses, best, rtol=1e-4)
        yield {
            "family": family,
            "method": name,
            "right": right.sum(),
            "wrong, called optimal": (~right & ~np.isnan(losses)).sum(),
            "no answer": np.isnan(losses).sum(),
            "seconds": time.process_time() - start,
        }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    describe_machine()
    rows = [row for family in ("gaussian", "binomial", "poisson") for row in compare(family)]
    print_table(f"Best subsets of {SIZES} from {P} columns, {N} rows", rows)
