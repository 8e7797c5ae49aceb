"""Rows so far out that, once they are fitted perfectly, they hide what the others have to say.

A value of 1e9 in a column of ordinary ones sets that column's scale. If the fit sends its row's
loss to zero, the other rows' curvature along the column is below rounding, and Newton's method
stops as if the data were separated. Such rows are therefore turned into walls, and the others are
fitted on their own scale.
"""

from dataclasses import replace

import numpy as np

from holiglm_py.arrays import BoolArray, FloatArray
from holiglm_py.problem import LinearRows, Problem
from holiglm_py.problem.linalg import triangular_root
from holiglm_py.problem.separation import vanished_rows

#: A wall need stand no further out than where its row's loss is this share of a negligible one.
_WALL_LOSS = 1e-3
#: The share of a direction's length that the other rows must see for it to be faint. Below this
#: range it is rounding, and the data are separated.
_FAINT = 1e-13, 1e-4
#: An outlier moves along a faint direction this many times as far as all the others together.
_FAR = 100.0


def hiding_rows(problem: Problem, coef: FloatArray) -> BoolArray:
    """Return the vanished rows that dominate a direction which the others see only faintly."""
    vanished = vanished_rows(problem, coef)
    if vanished.all() or not vanished.any() or not problem.n_columns:
        return np.zeros_like(vanished)
    lengths = np.sqrt(problem.gram.diagonal())
    lengths[lengths == 0] = 1.0
    # The Gram matrix of the others settles the usual case, in which nothing is faint.
    outer = problem.X[vanished] * np.sqrt(problem.weights[vanished])[:, None] / lengths
    rest = problem.gram / lengths / lengths[:, None] - outer.T @ outer
    if np.linalg.eigvalsh(rest)[0] > _FAINT[1] ** 2:
        return np.zeros_like(vanished)
    root = triangular_root(problem.X, problem.weights * ~vanished) / lengths
    _, values, directions = np.linalg.svd(root, full_matrices=False)
    faint = (values > _FAINT[0]) & (values < _FAINT[1])
    vanished[vanished] = (np.abs(outer @ directions[faint].T) > _FAR * values[faint]).any(axis=1)
    return vanished


def walled(problem: Problem, coef: FloatArray, rows: BoolArray) -> Problem:
    """Return the problem on the other rows, in which the losses of these may not come back."""
    family, y, weights = problem.family, problem.y[rows], problem.weights[rows]
    way = family.recession(y)
    depth = way * problem.predictor(coef)[rows]
    for level in 2.0 ** np.arange(12, 1, -1):
        gone = weights * family.loss(way * level, y) <= _WALL_LOSS * problem.negligible_loss
        depth = np.where(gone, np.minimum(depth, level), depth)
    floors = depth - way * problem.offset[rows]
    walls = LinearRows(way[:, None] * problem.X[rows], floors, np.full(len(y), np.inf))
    others = {name: getattr(problem, name)[~rows] for name in ("X", "y", "weights", "offset")}
    return replace(problem, **others, linear=problem.linear.stack(walls))
