"""Time a whole fairness path against one conic solve of the same model.

    python benchmarks/fairness.py

It uses the Adult census data where the papers' data sets are present (the folder in
HOLIGLM_REFERENCE_DATA), and otherwise simulated data of the same shape.
"""

import os
import statistics
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import holiglm_py as hg

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
SENSITIVE = ["sex", "race"]
REPEATS = 3


def adult(file):
    data = pd.read_csv(file)
    data["race"] = data["race"].where(data["race"].isin(["White", "Black"]), "Other")
    formula = (
        "large ~ age + relationship + `marital-status` + workclass + `education-num` + occupation"
        " + I(`capital-gain` - `capital-loss`) + `hours-per-week`"
    )
    return formula, data.assign(large=data["income"] == "large")


def simulated(n=30162):
    """Four numeric columns and factors of 6, 7, 7 and 14 levels, as in Adult."""
    rng = np.random.default_rng(0)
    male, race = rng.random(n) < 0.67, rng.choice(3, n, p=[0.86, 0.09, 0.05])
    data = pd.DataFrame({"sex": male, "race": race.astype(str)})
    eta = np.full(n, -2.0)
    for j in range(4):
        data[f"x{j}"] = rng.normal(size=n) + 0.3 * male - 0.1 * j * race
        eta += 0.6 * data[f"x{j}"]
    for j, levels in enumerate([6, 7, 7, 14]):
        codes = (rng.integers(levels - 1, size=n) + male * (race != j)) % levels
        data[f"f{j}"] = pd.Categorical(codes)
        eta += rng.normal(scale=0.7, size=levels)[codes]
    return "y ~ . - sex - race", data.assign(y=rng.logistic(size=n) < eta)


def timed(function):
    wall, cpu = time.perf_counter(), time.process_time()
    result = function()
    return time.perf_counter() - wall, time.process_time() - cpu, result


def main():
    warnings.simplefilter("ignore", hg.HoliglmWarning)
    file = Path(os.environ.get("HOLIGLM_REFERENCE_DATA", SHARED)) / "adult.csv.gz"
    formula, data = adult(file) if file.exists() else simulated()
    print("Adult" if file.exists() else "Simulated (Adult is not here)", f"data, {len(data)} rows")

    def path(rows):
        return hg.fairness_path(formula, rows, SENSITIVE).table

    def conic(rows):
        rule = hg.fairness(SENSITIVE, alpha=0.5)
        return hg.hglm(formula, rows, "binomial", rule, solver="conic", dry_run=True)

    warm_up = data.iloc[:2000]
    path(warm_up), conic(warm_up).fit()
    # The path is timed from the frame; the conic model is built beforehand, and only solved.
    runs = [(timed(lambda: path(data)), timed(conic(data).fit)) for _ in range(REPEATS)]
    (_, _, table), (_, _, fit) = runs[0]
    difference = abs(table.loc[0.5, "llf"] - fit.llf)
    if difference > 1e-4:
        raise SystemExit(f"The two log-likelihoods at alpha 0.5 differ by {difference:.2g}.")

    medians = []
    for name, times in zip(
        [f"{len(table)} alphas", fit.solver], zip(*runs, strict=True), strict=True
    ):
        wall, cpu = (statistics.median(run[i] for run in times) for i in (0, 1))
        medians.append(np.array([wall, cpu]))
        print(f"{name:<20} {wall:6.2f} s ({cpu:.2f} s of CPU), median of {REPEATS}")
    wall, cpu = medians[0] / medians[1]
    print(f"The path takes {wall:.2f} times one conic solve ({cpu:.2f} in CPU time).")


if __name__ == "__main__":
    main()
