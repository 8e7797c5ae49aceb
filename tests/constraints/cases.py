"""Small data sets, and a best-subset oracle that shares no code with the package."""

from itertools import combinations

import numpy as np
import pandas as pd

import holiglm_py as hg
from holiglm_py.constraints import compile_constraints
from holiglm_py.design import from_formula

SLOPES = list("abcde")


def plain_frame(seed=0, n=80):
    """Five correlated columns of very different means, and a three-level factor."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 5)) + 0.8 * rng.normal(size=(n, 1)) + [0, 10, -3, 100, 1]
    frame = pd.DataFrame(X, columns=SLOPES).assign(g=rng.choice(["u", "v", "w"], n))
    effect = frame["g"].map({"u": 0.0, "v": 1.2, "w": -1.1})
    return frame.assign(y=X @ [2, -1.5, 1, 0.4, -0.2] + effect - 40 + rng.normal(size=n))


def rss(columns, y):
    X = np.column_stack([np.ones(len(y)), columns])
    return float(np.sum((y - X @ np.linalg.lstsq(X, y)[0]) ** 2))


def best_subset(X, y, allowed):
    """Return the names with the least residual sum of squares among the sets that pass."""
    sets = (set(s) for k in range(X.shape[1] + 1) for s in combinations(X.columns, k))
    return min(filter(allowed, sets), key=lambda s: rss(X[sorted(s)].to_numpy(float), y))


def chosen(fit):
    return set(fit.params.index[fit.active]) - {"Intercept"}


def compiled(constraints, formula, frame, **options):
    family = hg.gaussian()
    return compile_constraints(constraints, from_formula(formula, frame, family, **options), family)
