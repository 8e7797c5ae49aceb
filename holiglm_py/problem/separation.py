"""Directions along which the likelihood rises for ever, found by linear programming.

A direction separates when it moves each row's predictor only the way in which its loss falls,
moves some row, and never leaves the constraints. At a converged fit the rows that it moves have
lost nearly all their loss, so only those enter the program, and usually there are none.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from holiglm_py.arrays import BoolArray, FloatArray
from holiglm_py.errors import SolverError
from holiglm_py.problem.feasibility import rows_at
from holiglm_py.problem.linalg import (
    RANK_TOLERANCE,
    gram,
    is_well_conditioned,
    null_space,
    triangular_root,
    unit_rows,
)
from holiglm_py.problem.problem import Problem
from holiglm_py.problem.scaling import Scaling

#: A row may be separated when its loss is below this many times the fit's own resolution.
_SUSPECT = 1e3
#: An entry of a direction is zero below this share of the largest, on the standardised scale.
_ZERO_ENTRY = 1e-7
#: Rows that enter a linear program at a time.
_BATCH = 500


@dataclass(frozen=True, eq=False)
class Separation:
    """Where the optimum lies at infinity.

    Attributes
    ----------
    directions : ndarray
        For each column +1 or -1 if its coefficient diverges, otherwise 0.
    rows : ndarray of bool
        The observations that are predicted perfectly in the limit.
    """

    directions: FloatArray
    rows: BoolArray


def vanished_loss(negligible_loss: float, total: float) -> float:
    """Return the loss below which a row of a converged fit may be separated."""
    return _SUSPECT * (negligible_loss + 1e-12 * total)


def vanished_rows(problem: Problem, coef: FloatArray) -> BoolArray:
    """Return the rows whose loss can fall for ever, and at this converged fit nearly has."""
    used = problem.weights > 0
    falling: BoolArray = (problem.family.recession(problem.y) != 0) & used
    if not falling.any():
        return falling
    losses = problem.family.loss(problem.predictor(coef), problem.y)
    losses = problem.weights * np.where(used, losses, 0.0)
    return np.asarray(falling & (losses <= vanished_loss(problem.negligible_loss, losses.sum())))


def find_separation(problem: Problem, coef: FloatArray, support: BoolArray) -> Separation | None:
    """Return the separation, if any, of a converged fit on its support."""
    free = support & (problem.ridge == 0)
    if not free.any():
        return None
    way, suspect = problem.family.recession(problem.y), vanished_rows(problem, coef)
    others = ((problem.weights > 0) & ~suspect).astype(float)
    if not suspect.any():
        return None
    if is_well_conditioned(gram(problem.X if free.all() else problem.X[:, free], others)):
        return None

    scaling = Scaling.of(problem)
    X = scaling.columns(problem)
    X = X if free.all() else X[:, free]
    basis = null_space(triangular_root(X, others))
    moves = _along(way[suspect, None] * X[suspect], basis)
    rows = rows_at(problem, coef)
    walls = np.vstack([rows.matrix[np.isfinite(rows.lower)], -rows.matrix[np.isfinite(rows.upper)]])
    walls = _along(scaling.transform(walls)[:, free], basis)
    moved = _movable_rows(moves, walls, scaling.to_scaled(coef)[free] @ basis)
    if not moved.any():
        return None

    # Of all the directions that move those rows, the shortest names the fewest coefficients.
    to_original = (scaling.matrix * scaling.spread[:, None])[np.ix_(free, free)] @ basis
    floors = np.append(moved.astype(float), np.zeros(len(walls)))
    entries = _shortest(to_original, np.vstack([moves, walls]), floors)
    directions, separated = np.zeros(problem.n_columns), np.zeros(len(way), dtype=bool)
    directions[free] = np.sign(entries) * (np.abs(entries) > _ZERO_ENTRY * np.abs(entries).max())
    separated[suspect] = moved
    return Separation(directions + 0.0, separated)


def _along(matrix: FloatArray, basis: FloatArray) -> FloatArray:
    """Return unit rows in the basis' coordinates; a row that it sees only as rounding is zero."""
    seen = unit_rows(matrix)[0] @ basis
    return unit_rows(np.where(np.abs(seen) > 10 * RANK_TOLERANCE, seen, 0.0))[0]


def _solve_lazily(
    cost: FloatArray,
    matrix: FloatArray,
    floors: FloatArray,
    fixed: FloatArray,
    bounds: tuple[float | None, float | None],
) -> FloatArray:
    """Minimise ``cost @ x`` with ``fixed @ x >= 0``, adding ``matrix @ x >= floors`` as needed."""
    from scipy.optimize import linprog

    used = np.zeros(len(matrix), dtype=bool)
    used[np.argsort(-floors)[:_BATCH]] = True
    while True:
        result = linprog(
            cost,
            A_ub=sparse.csr_array(-np.vstack([fixed, matrix[used]])),
            b_ub=np.concatenate([np.zeros(len(fixed)), -floors[used]]),
            bounds=bounds,
            options={"primal_feasibility_tolerance": 1e-10},
        )
        if result.status != 0:
            raise SolverError(f"The test for separation failed: {result.message}")
        shortfall = np.where(used, 0.0, floors - matrix @ result.x)
        if shortfall.max(initial=0.0) <= 1e-10:
            return np.asarray(result.x)
        used[np.argsort(-shortfall)[:_BATCH]] = True


def _movable_rows(moves: FloatArray, walls: FloatArray, guess: FloatArray) -> BoolArray:
    """Return the rows that some direction moves while no row or wall goes backwards.

    The way that the fit itself went is the ``guess``, which usually moves them all.
    """
    matrix, guess = np.vstack([moves, walls]), guess / (np.abs(guess).max(initial=0.0) or 1.0)
    moved = np.asarray(moves @ guess > _ZERO_ENTRY) & bool((matrix @ guess >= 0).all())
    # Separating directions form a cone, so those found one after another add up to one.
    while moves[~moved].any():
        cost = -moves[~moved].sum(axis=0)
        direction = _solve_lazily(cost, matrix, np.zeros(len(matrix)), matrix[:0], (-1, 1))
        new = ~moved & (moves @ direction > _ZERO_ENTRY)
        if not new.any():
            break
        moved |= new
    return moved


def _shortest(image: FloatArray, matrix: FloatArray, floors: FloatArray) -> FloatArray:
    """Return the ``image @ x`` of least absolute sum with ``matrix @ x >= floors``."""
    p, r = image.shape
    envelope = np.block([[image, np.eye(p)], [-image, np.eye(p)]])
    padded = np.hstack([matrix, np.zeros((len(matrix), p))])
    cost = np.concatenate([np.zeros(r), np.ones(p)])
    return image @ _solve_lazily(cost, padded, floors, envelope, (None, None))[:r]
