"""The face of the feasible set on which an estimate lies, and the directions along it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from holiglm_py.arrays import BoolArray, FloatArray
from holiglm_py.fitting import Estimate
from holiglm_py.problem import Problem, check_optimality
from holiglm_py.problem.feasibility import binding_sides

#: An entry this small beside the terms that were subtracted to make it is rounding.
CANCELLATION_TOLERANCE = 1e-10
#: How many columns are tried at a time, each in a copy of the support.
_CANDIDATES = 256


@dataclass(frozen=True, eq=False)
class Face:
    """What holds with equality at an estimate.

    Attributes
    ----------
    columns : ndarray of bool
        The selected columns that are not aliased.
    rows, multipliers : ndarray
        For each linear row, whether it binds, and its multiplier.
    sign_columns : ndarray of bool
        The columns that a sign group holds at zero.
    edge_rows : ndarray of bool
        The observations whose linear predictor is on the edge of the link's domain.
    """

    columns: BoolArray
    rows: BoolArray
    multipliers: FloatArray
    sign_columns: BoolArray
    edge_rows: BoolArray

    def held(self, problem: Problem) -> FloatArray:
        """Return the user's rows that hold with equality, over `columns`."""
        signs = np.flatnonzero(self.sign_columns)[:, None] == np.arange(problem.n_columns)
        return np.vstack([problem.linear.matrix[self.rows], signs])[:, self.columns]


def face(estimate: Estimate) -> Face:
    """Return the face of an estimate; where no row is tight, that takes no gradient."""
    problem, solution = estimate.problem, estimate.solution
    columns = solution.support & ~estimate.aliased
    edge_rows = np.zeros(len(problem.y), dtype=bool)
    tight = problem.linear.is_equality
    if len(problem.linear):
        sides = binding_sides(problem, problem.linear, solution.coef, solution.support)
        tight = tight | sides[0] | sides[1]
    restricted = np.count_nonzero(problem.linear.matrix[tight], axis=0) > 0
    for group in problem.signs:
        restricted[group.columns] = True
    open_columns = solution.support | could_enter(estimate, restricted & ~solution.support)
    if not ((restricted & open_columns).any() or np.isfinite(problem.family.domain).any()):
        no_rows = np.zeros_like(tight)
        return Face(columns, no_rows, np.zeros(len(tight)), np.zeros_like(columns), edge_rows)
    optimality = check_optimality(problem, solution.coef, open_columns)
    edge_rows[optimality.domain_rows] = True
    # A row on columns that the selection left out holds trivially, and restricts nothing.
    in_play = problem.linear.matrix[:, solution.support].any(axis=1) | (optimality.multipliers != 0)
    rows = (optimality.binding | problem.linear.is_equality) & in_play
    return Face(columns, rows, optimality.multipliers, optimality.sign_columns, edge_rows)


def is_full(estimate: Estimate) -> bool:
    """Return whether a member of a sequence has as many columns, or terms, as it may."""
    held = estimate.solution.support & estimate.problem.leaders
    return bool(estimate.spec.size == np.count_nonzero(held))


def could_enter(estimate: Estimate, candidates: BoolArray) -> BoolArray:
    """Return the candidates that the selection would admit, so that a row keeps them out."""
    problem, support, spec = estimate.problem, estimate.solution.support, estimate.spec
    entering = np.zeros(len(support), dtype=bool)
    if candidates.any() and spec.criterion is None and not is_full(estimate):
        columns = np.flatnonzero(candidates)
        for some in np.array_split(columns, 1 + len(columns) // _CANDIDATES):
            entering[some] = problem.logic.hold(
                support | (some[:, None] == np.arange(len(support)))
            )
    return entering


def free_directions(matrix: FloatArray, scale: FloatArray) -> FloatArray:
    """Return a basis, in columns, of the null space of ``matrix``.

    ``scale`` is the norm of the design's column behind each coefficient. Gauss-Jordan elimination
    solves each row for its coefficient of least effect, so that no small column of the design is
    drowned in a large one. Unlike an orthogonal basis, the result is accurate entry by entry at
    any scale, and a coefficient that the rows fix has a row of exact zeros.
    """
    reduced = np.array(matrix, dtype=float)
    magnitude = np.abs(reduced)
    pivots: dict[int, int] = {}
    for row in range(len(reduced)):
        if len(pivots) == len(scale):
            break
        if not reduced[row].any():
            continue
        column = int(np.argmax(np.abs(reduced[row]) / scale))
        pivots[row] = column
        magnitude[row] /= abs(reduced[row, column])
        reduced[row] /= reduced[row, column]
        others = np.flatnonzero(reduced[:, column])
        block = np.ix_(others[others != row], np.flatnonzero(reduced[row]))
        step = reduced[block[0], column] * reduced[row, block[1]]
        magnitude[block] = np.maximum(magnitude[block], np.abs(step))
        left = reduced[block] - step
        reduced[block] = np.where(np.abs(left) > CANCELLATION_TOLERANCE * magnitude[block], left, 0)
    solved = list(pivots.values())
    free = np.setdiff1d(np.arange(len(scale)), solved)
    basis = np.zeros((len(scale), len(free)))
    basis[free, np.arange(len(free))] = 1.0
    basis[solved] = -reduced[list(pivots)][:, free]
    return basis


def column_norms(matrix: FloatArray) -> FloatArray:
    """Return the length of each column, and one for a column of zeros."""
    norms = np.linalg.norm(matrix, axis=0)
    return np.where(norms > 0, norms, 1.0)
