"""Fewer rows with the same loss at every coefficient vector."""

from dataclasses import replace

import numpy as np

from holiglm_py.families import Gaussian
from holiglm_py.problem.linalg import row_blocks, triangular_root
from holiglm_py.problem.problem import Problem

#: Repeated rows are merged when that leaves at most this share of them: for many fits, and for one.
_WORTH_MERGING, _WORTH_MERGING_ONCE = 0.9, 0.6


def compress(problem: Problem, *, one_fit: bool = False) -> Problem:
    """Drop rows of weight zero, then reduce by QR (Gaussian) or merge repeated rows.

    The intercept of a reduced Gaussian problem is no column of ones, so scale first.
    """
    used = problem.weights > 0
    if problem.frequencies is not None:
        problem = replace(problem, frequencies=None)
    if not used.all():
        problem = replace(
            problem,
            X=problem.X[used],
            y=problem.y[used],
            weights=problem.weights[used],
            offset=problem.offset[used],
        )
    if isinstance(problem.family, Gaussian):
        return _reduce_gaussian(problem)
    return _merge_repeats(problem, _WORTH_MERGING_ONCE if one_fit else _WORTH_MERGING)


def _reduce_gaussian(problem: Problem) -> Problem:
    n, p = problem.X.shape
    target, constant = problem.y - problem.offset, problem.constant
    if n > p > 0:
        root = triangular_root(problem.X, problem.weights, target)
        X, y = root[:p, :p].copy(), root[:p, p].copy()
        constant += float(root[p, p]) ** 2 / 2
    else:
        X, y = problem.X * np.sqrt(problem.weights)[:, None], target * np.sqrt(problem.weights)
    ones = np.ones(len(y))
    return replace(problem, X=X, y=y, weights=ones, offset=0 * ones, constant=constant)


def _merge_repeats(problem: Problem, most: float) -> Problem:
    """Replace equal rows by their mean response, in which a loss is linear up to a constant."""
    X, offset = problem.X, problem.offset
    n, p = X.shape
    mixer = np.random.default_rng(0).standard_normal(p + 1)
    keys = np.einsum("ij,j->i", X, mixer[:p]) + offset * mixer[p]
    if 1 + np.count_nonzero(np.diff(np.sort(keys))) > most * n:
        return problem
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    leader = first[group]
    if (offset != offset[leader]).any() or any(
        (X[rows] != X[leader[rows]]).any() for rows in row_blocks(n, p)
    ):
        return problem
    weights = np.bincount(group, problem.weights).astype(float)
    y = np.bincount(group, problem.weights * problem.y) / weights
    family = problem.family
    eta = family.start(y, weights)
    within = problem.weights @ family.loss(eta[group], problem.y) - weights @ family.loss(eta, y)
    return replace(
        problem,
        X=X[first],
        y=y,
        weights=weights,
        offset=offset[first],
        constant=problem.constant + max(float(within), 0.0),
    )
