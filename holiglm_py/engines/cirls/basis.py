"""A basis of the coefficients in which Newton's method is safe, whatever the design's rank."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from holiglm_py.arrays import BoolArray, FloatArray
from holiglm_py.engines.cirls.newton import MAX_ITERATIONS, Optimum, iterate
from holiglm_py.engines.cirls.objective import RowObjective
from holiglm_py.engines.cirls.outliers import hiding_rows, walled
from holiglm_py.engines.cirls.qp import solve_qp, solve_whitened
from holiglm_py.errors import SolverError
from holiglm_py.problem import InclusionRows, LinearRows, Problem
from holiglm_py.problem.aliasing import design_root, unpinned_columns
from holiglm_py.problem.feasibility import snap
from holiglm_py.problem.linalg import RANK_TOLERANCE, is_well_conditioned, unit_rows
from holiglm_py.problem.separation import vanished_rows

#: Columns whose sizes are within this factor of one need no change of basis.
_EVEN_SIZES = 100.0
#: Fits without the outliers, each of which must gain, before the attempt is given up.
_MAX_REFITS = 20
#: A fit whose loss is uncertain by more than this share is no answer.
_MOST_BLUR = 1e-2
#: Walls that cost less than this share of the loss may stay.
_IDLE_WALLS = 1e-8


def optimum(
    problem: Problem,
    guess: FloatArray | None = None,
    *,
    well_conditioned: bool = False,
    max_iterations: int = MAX_ITERATIONS,
    stopped: Callable[[], bool] = lambda: False,
) -> Optimum | None:
    """Minimise a problem that has no integers and no zero weights; None if it is infeasible.

    Parameters
    ----------
    guess : ndarray, optional
        A linear predictor near the optimum, such as that of a larger model.
    well_conditioned : bool
        A promise that the columns are standardised and far from dependent, which saves the test.
    """
    found = _descend(problem, guess, well_conditioned, max_iterations, stopped)
    pressed = np.zeros(len(problem.y), dtype=bool)
    for _ in range(_MAX_REFITS):
        if found is None or (np.isinf(found.uncertainty) and stopped()):
            return found
        settled = _is_settled(problem, found)
        # Beside nearly aliased columns, a descent can follow separated rows into mere rounding.
        # Further rows may vanish there, whose walls the others then press against.
        rows = hiding_rows(problem, found.coef) if settled else vanished_rows(problem, found.coef)
        rows &= settled | ~pressed
        if rows.all() or not rows.any():
            if not settled:
                raise SolverError(f"CIRLS did not converge in {max_iterations} steps.")
            return found
        rest = optimum(
            walled(problem, found.coef, rows), max_iterations=max_iterations, stopped=stopped
        )
        if rest is None:
            break
        loss, resolution = problem.loss(rest.coef), problem.negligible_loss + 1e-12 * found.loss
        if loss >= found.loss - resolution and settled and np.isfinite(rest.uncertainty):
            return found
        found = _with_walls_as_rows(problem, rest, rows, loss)
        if rest.row_multipliers[len(problem.linear) :].any() and not stopped():
            # A wall that binds stands a little further out than its row's own loss would.
            eta = problem.predictor(found.coef)
            freed = _descend(problem, eta, well_conditioned, max_iterations, stopped)
            # Taking the walls away can gain about their pressure times their distance.
            worths = np.abs(rest.row_multipliers[len(problem.linear) :] * eta[rows])
            pressed[rows] |= worths > _IDLE_WALLS * loss / len(worths)
            is_costly = worths.sum() > _IDLE_WALLS * loss
            if freed is not None and (
                freed.loss < loss if _is_settled(problem, freed) else is_costly
            ):
                found = freed
    raise SolverError("A few extreme values hide the other rows. Recode them, or take logarithms.")


def _is_settled(problem: Problem, found: Optimum) -> bool:
    return found.uncertainty <= _MOST_BLUR * found.loss + 1e6 * problem.negligible_loss


def _with_walls_as_rows(problem: Problem, rest: Optimum, rows: BoolArray, loss: float) -> Optimum:
    """Restate the optimum of a `walled` problem as a point of the whole one."""
    domain = rest.domain_multipliers
    if len(domain):
        domain = np.zeros(len(rows))
        domain[~rows] = rest.domain_multipliers
    return replace(
        rest,
        loss=loss,
        uncertainty=rest.uncertainty + max(loss - rest.loss, 0.0),
        row_multipliers=rest.row_multipliers[: len(problem.linear)],
        domain_multipliers=domain,
    )


def _descend(
    problem: Problem,
    guess: FloatArray | None,
    well_conditioned: bool,
    max_iterations: int,
    stopped: Callable[[], bool],
) -> Optimum | None:
    """Run Newton's method, in a basis of its own where the columns need one."""

    def run_from(part: Problem, flat: BoolArray, start: FloatArray | None) -> Optimum | None:
        objective = RowObjective(part, start)
        found = iterate(objective, flat, max_iterations, stopped)
        if found is None:
            return None
        by_row = np.zeros(len(objective.watched))
        by_row[objective.watched] = found.domain_multipliers
        return replace(found, domain_multipliers=by_row)

    def run(part: Problem, flat: BoolArray) -> Optimum | None:
        if guess is not None:
            with suppress(SolverError):
                found = run_from(part, flat, guess)
                if found is None or np.isfinite(found.uncertainty) or stopped():
                    return found
        return run_from(part, flat, None)

    sizes = np.ones(problem.n_columns)
    if not well_conditioned:
        sizes = np.sqrt(problem.gram.diagonal() / problem.weights.sum())
        even = (sizes < _EVEN_SIZES) & (sizes > 1 / _EVEN_SIZES)
        well_conditioned = bool(even.all()) and is_well_conditioned(problem.gram)
    if well_conditioned:
        found = run(problem, np.zeros(problem.n_columns, dtype=bool))
    else:
        found = _without_aliases(problem, run)
    if found is None or not len(problem.linear):
        return found
    units = problem.predictor_unit / np.where(sizes > 0, sizes, 1.0)
    return replace(found, coef=snap(found.coef, problem.linear, units))


_Run = Callable[[Problem, BoolArray], Optimum | None]


def _without_aliases(problem: Problem, run: _Run) -> Optimum | None:
    """Leave out the columns that earlier ones explain, unless the rows make that cost."""
    root, rows = design_root(problem), problem.linear
    kept = ~unpinned_columns(root, rows.matrix)
    best = _in_orthonormal_basis(problem, root, kept, run)
    fewer = ~unpinned_columns(root, rows.matrix[rows.is_equality]) if len(rows) else kept
    if best is not None and (fewer != kept).any():
        plain = _in_orthonormal_basis(problem, root, fewer, run)
        resolution = best.uncertainty + 1e-13 * best.loss + problem.negligible_loss
        if plain is not None and plain.loss <= best.loss + resolution:
            return replace(best, coef=plain.coef, loss=plain.loss)
    return best


def orthonormal_basis(
    problem: Problem, root: FloatArray, kept: BoolArray
) -> tuple[FloatArray, BoolArray, FloatArray]:
    """Return a basis for the kept columns, the directions that they do not see, and the ridge."""
    total = np.sqrt(problem.weights.sum())
    columns, lengths = unit_rows(root[:, kept].T)
    values, directions = np.zeros(len(lengths)), np.zeros((0, 0))
    if kept.any():
        _, singular, directions = np.linalg.svd(columns.T)
        values[: len(singular)] = singular
    flat = values <= RANK_TOLERANCE / 10
    basis = directions.T / np.where(flat, 1.0, values) * (total / lengths[:, None])
    penalty = problem.ridge[kept]
    if penalty.any():
        # Turn the basis so that the ridge is diagonal in it too. An eigendecomposition of its
        # matrix would not resolve the directions that it barely sees, where coordinates are huge.
        curved = basis[:, ~flat]
        root_penalty = np.sqrt(penalty)[:, None] * curved
        basis[:, ~flat] = curved @ np.linalg.svd(root_penalty, full_matrices=False)[2].T
    return basis, flat, penalty @ (basis * ~flat) ** 2


def _in_orthonormal_basis(
    problem: Problem, root: FloatArray, kept: BoolArray, run: _Run
) -> Optimum | None:
    """Solve on the kept columns, in coordinates where their design is orthonormal."""
    lengths = unit_rows(root[:, kept].T)[1]
    matrix, rows = problem.linear.matrix[:, kept], problem.linear
    # Stretching the basis can hide a contradiction, so the rows are first judged without it.
    plain = LinearRows(matrix / lengths, rows.lower, rows.upper)
    if len(rows) and solve_qp(np.eye(len(lengths)), np.zeros(len(lengths)), plain) is None:
        return None
    basis, flat, ridge = orthonormal_basis(problem, root, kept)
    part = replace(
        problem,
        X=(problem.X if kept.all() else problem.X[:, kept]) @ (basis * ~flat),
        intercept=False,
        ridge=ridge,
        linear=LinearRows(matrix @ basis, rows.lower, rows.upper),
        inclusion=InclusionRows.empty(len(lengths)),
    )
    found = run(part, flat)
    if found is None:
        return None
    coef = np.zeros(problem.n_columns)
    coef[kept] = basis @ found.coef
    # Large coefficients that cancel blur each predictor, and with it the loss.
    slope = problem.family.derivatives(part.predictor(found.coef), part.y)[0]
    blur = float(np.finfo(float).eps * np.abs(coef[kept]) @ lengths)
    uncertainty = found.uncertainty + 10 * blur * float(np.sqrt(problem.weights @ slope**2))
    missed = problem.penalty(coef) - part.penalty(found.coef)
    found = replace(
        found, coef=coef, loss=found.loss + missed, uncertainty=uncertainty + abs(missed)
    )
    return _back_onto_rows(problem, found, kept, lengths, plain) if len(rows) else found


def _back_onto_rows(
    problem: Problem, found: Optimum, kept: BoolArray, lengths: FloatArray, rows: LinearRows
) -> Optimum:
    """Undo the rounding that a stretched basis magnifies, and count its cost as uncertainty."""
    values = rows.matrix @ (found.coef[kept] * lengths)
    binding = found.row_multipliers != 0
    side = np.where(found.row_multipliers > 0, rows.upper, rows.lower)
    size = len(lengths)
    for exact in (binding, np.zeros_like(binding)):
        lower, upper = np.where(exact, side, rows.lower), np.where(exact, side, rows.upper)
        shifted = LinearRows(rows.matrix, lower - values, upper - values)
        rounding = 1e-15 * np.abs(rows.matrix) @ np.abs(found.coef[kept] * lengths)
        nearest = solve_whitened(np.eye(size), np.zeros(size), shifted, rounding)
        if nearest is not None:
            coef = found.coef.copy()
            coef[kept] += nearest[0] / lengths
            loss = problem.loss(coef)
            uncertainty = found.uncertainty + max(loss - found.loss, 0.0)
            return replace(found, coef=coef, loss=loss, uncertainty=uncertainty)
    return found
