"""Fits without selection, beside glum and statsmodels, and the cost of a first use.

Usage: python benchmarks/convex.py [nonnegative] [tall] [small] [first_use]
"""

import os
import re
import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
from common import describe_machine, median_ratio, print_table, simulate, timed

import holiglm_py as hg

SEEDS = range(5)


def fit_nonnegative(X, y):
    floor = hg.lower({f"x{j}": 0 for j in range(X.shape[1])})
    return hg.hglm_model(X, y, "binomial", floor).fit()


def nonnegative():
    from glum import GeneralizedLinearRegressor

    rows = []
    for n, p in ((1000, 40), (100_000, 50)):
        ours, theirs, apart = [], [], 0.0
        peer = GeneralizedLinearRegressor(
            family="binomial", alpha=0, lower_bounds=np.zeros(p), gradient_tol=1e-8
        )
        for seed in SEEDS:
            X, y = simulate(p, "binomial", n=n, seed=seed)
            seconds, fit = timed(lambda X=X, y=y: fit_nonnegative(X, y))
            ours.append(seconds)
            theirs.append(timed(lambda X=X, y=y, peer=peer: peer.fit(X, y))[0])
            apart = max(apart, np.abs(fit.params.to_numpy()[1:] - peer.coef_).max())
        rows.append(
            {
                "size": f"{n:,} x {p}",
                "ours (s)": np.median(ours),
                "glum (s)": np.median(theirs),
                "times faster": median_ratio(theirs, ours),
                "coefficients apart": apart,
            }
        )
    print_table("Non-negative logistic regression", rows)


def tall():
    short, long = [], []
    for seed in SEEDS:
        X, y = simulate(50, "binomial", n=1_000_000, seed=seed)
        short.append(timed(lambda X=X, y=y: fit_nonnegative(X[:100_000], y[:100_000]))[0])
        long.append(timed(lambda X=X, y=y: fit_nonnegative(X, y))[0])
    tracemalloc.start()
    fit_nonnegative(X, y).summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    row = {
        "ours (s)": np.median(long),
        "times 100,000 rows": median_ratio(long, short),
        "peak allocation / X": peak / X.nbytes,
    }
    print_table("Non-negative logistic regression, 1,000,000 x 50", [row])


def small():
    import statsmodels.api as sm

    rows = []
    for family, peer in {
        "gaussian": sm.families.Gaussian,
        "binomial": sm.families.Binomial,
    }.items():
        ours, theirs = [], []
        for seed in SEEDS:
            data = hg.rhglm(200, [0.2, 1, -1, 0.5], family=family, seed=seed)
            formula = f"y ~ {' + '.join(data.columns.drop('y'))} + g"
            data["g"] = np.resize(["a", "b", "c"], 200)
            calls = (
                lambda a=(formula, data, family): hg.hglm(*a).bse,
                lambda a=(formula, data), peer=peer: sm.formula.glm(*a, family=peer()).fit().bse,
            )
            for times, call in zip((ours, theirs), calls, strict=True):
                times.append(timed(call, repeats=20)[0])
        rows.append(
            {
                "family": family,
                "ours (ms)": 1e3 * np.median(ours),
                "statsmodels (ms)": 1e3 * np.median(theirs),
                "ours / statsmodels": median_ratio(ours, theirs),
            }
        )
    print_table("A formula fit with standard errors, 200 rows", rows)


def process_time(code, cache):
    command, environment = [sys.executable, "-c", code], os.environ | {"NUMBA_CACHE_DIR": cache}
    options = {"env": environment, "check": True, "capture_output": True}
    return timed(lambda: subprocess.run(command, **options), repeats=1)[0]


def first_use_of(name, code):
    cvxpy, first, second = [], [], []
    for _ in SEEDS:
        with tempfile.TemporaryDirectory() as cache:
            cvxpy.append(process_time("import cvxpy", cache))
            first.append(process_time(code, cache))
            compiled = {path: path.stat().st_mtime for path in Path(cache).rglob("*.nb?")}
            second.append(process_time(code, cache))
            assert compiled == {path: path.stat().st_mtime for path in Path(cache).rglob("*.nb?")}
    return {
        "script": name,
        "compiles": bool(compiled),
        "import cvxpy (s)": np.median(cvxpy),
        "first run (s)": np.median(first),
        "second run (s)": np.median(second),
        "first / import": median_ratio(first, cvxpy),
    }


def first_use():
    root = Path(__file__).resolve().parents[1]
    scripts = {
        "README example": re.search(r"```python\n(.*?)```", (root / "README.md").read_text(), re.S)[
            1
        ],
        "quickstart": (root / "vignettes" / "quickstart.py").read_text(),
    }
    rows = [first_use_of(name, code) for name, code in scripts.items()]
    assert any(row["compiles"] for row in rows), "no script exercises the compiled kernel"
    print_table("A new process with an empty cache; the second run compiles nothing", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    describe_machine()
    for section in sys.argv[1:] or ["nonnegative", "tall", "small", "first_use"]:
        globals()[section]()
