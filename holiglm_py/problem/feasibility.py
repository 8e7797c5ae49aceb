"""Whether a point satisfies the rows, and the removal of rounding from one that nearly does."""

import numpy as np

from holiglm_py.arrays import BoolArray, FloatArray
from holiglm_py.problem.linalg import unit_rows
from holiglm_py.problem.problem import Problem
from holiglm_py.problem.rows import LinearRows
from holiglm_py.problem.scaling import Scaling

#: A row holds when it is exceeded by at most this share of the size of its terms.
FEASIBILITY_TOLERANCE = 1e-7
#: A row binds when its slack is below this, on the scale of standardised columns and response.
BINDING_TOLERANCE = 1e-9
#: On that scale, a constrained coefficient this close to zero or to its bound is rounding.
_SNAP_TOLERANCE = 1e-11


def natural_scaling(problem: Problem) -> tuple[Scaling, float]:
    """Return the standardising scaling, and a typical coefficient's size under it."""
    scaling = Scaling.of(problem, scale_response=True)
    return scaling, 1.0 if problem.family.self_concordance == 0 else problem.predictor_unit


def coefficient_units(problem: Problem) -> FloatArray:
    """Return, for each column, a coefficient that has a typical effect on the predictor."""
    scaling, unit = natural_scaling(problem)
    return unit * scaling.response_spread / scaling.spread


def sign_directions(problem: Problem, coef: FloatArray) -> FloatArray:
    """Return the side, +1 or -1, on which each sign group mostly lies; 0 if it is all zero."""
    if not problem.signs:
        return np.zeros(0)
    sized = coef / coefficient_units(problem)
    return np.array([np.sign(group.signs @ sized[group.columns]) for group in problem.signs])


def rows_at(problem: Problem, coef: FloatArray) -> LinearRows:
    """Return the linear rows followed by the sign groups, each fixed on its side."""
    if not problem.signs:
        return problem.linear
    everything = np.ones(problem.n_columns, dtype=bool)
    return problem.restricted(everything, sign_directions(problem, coef)).linear


def binding_sides(
    problem: Problem, rows: LinearRows, coef: FloatArray, support: BoolArray
) -> tuple[BoolArray, BoolArray]:
    """Return which rows are at or beyond their lower side, and which their upper."""
    scaling, unit = natural_scaling(problem)
    size = unit * np.abs(scaling.transform(rows.matrix)) @ support
    room = BINDING_TOLERANCE * size + 1e-13 * np.abs(rows.matrix) @ np.abs(coef)
    values = rows.matrix @ coef
    return values <= rows.lower + room, values >= rows.upper - room


def domain_excess(problem: Problem, coef: FloatArray) -> FloatArray:
    """Return how far each predictor is beyond the family's domain, in predictor units."""
    low, high = problem.family.domain
    eta = problem.X @ coef + problem.offset
    excess = np.maximum(low - eta, eta - high) / problem.predictor_unit
    return np.where(problem.weights > 0, excess, -np.inf)


def violation(problem: Problem, coef: FloatArray, support: BoolArray) -> float:
    """Return the worst relative excess over any row; infinite if the support is not allowed."""
    if not np.isfinite(coef).all() or coef[~support].any() or not support[~problem.counted].all():
        return np.inf
    if len(problem.inclusion) and not problem.logic.holds(support):
        return np.inf
    worst = 0.0
    if len(problem.linear) or problem.signs:
        units = coefficient_units(problem)
        rows = rows_at(problem, coef)
        values, sizes = rows.matrix @ coef, np.abs(rows.matrix)
        excess = np.maximum(np.maximum(rows.lower - values, values - rows.upper), 0.0)
        # The floor is set by the row's finest column, so that coarse ones cannot hide a breach.
        finest = np.where(sizes > 0, sizes * units, np.inf).min(axis=1, initial=np.inf)
        size = sizes @ np.abs(coef) + np.where(np.isinf(finest), 1.0, finest)
        worst = float((excess / size).max(initial=0.0))
        for group in problem.signs:
            signed = group.signs * (coef / units)[group.columns]
            worst = max(worst, min(signed.max(initial=0.0), -signed.min(initial=0.0)))
    if np.isfinite(problem.family.domain).any():
        worst = max(worst, float(domain_excess(problem, coef).max()))
    return worst


def snap(coef: FloatArray, rows: LinearRows, units: FloatArray) -> FloatArray:
    """Put the constrained coefficients that are within rounding of zero or a bound onto it."""
    low, high = rows.bounds()
    near = _SNAP_TOLERANCE * units
    tidy = np.where(rows.matrix.any(axis=0) & (np.abs(coef) <= near), 0.0, coef)
    tidy = np.where(tidy <= low + near, low, np.where(tidy >= high - near, high, tidy))
    # A tiny coefficient that a row ties to that of a much larger column is no rounding.
    inside = np.minimum(np.maximum(coef, low), high)
    while (undo := rows.strained_columns(tidy) & (tidy != inside)).any():
        tidy[undo] = inside[undo]
    return tidy


def settle(problem: Problem, coef: FloatArray, support: BoolArray) -> FloatArray:
    """Make the binding rows hold on the user's own scale, and the bounds hold exactly.

    An engine is accurate on the standardised scale. Where columns differ by many orders of
    magnitude that can leave a visible residual, which the cheapest columns absorb here.
    """
    if not (len(problem.linear) or problem.signs):
        return coef
    rows, units = rows_at(problem, coef), coefficient_units(problem)
    inside = LinearRows(rows.matrix * support, rows.lower, rows.upper)
    coef = snap(coef, inside, units)
    low, high = inside.bounds()
    movable = support & (coef > low) & (coef < high)
    at_lower, at_upper = binding_sides(problem, rows, coef, movable)
    joint = (at_lower | at_upper) & rows.matrix[:, movable].any(axis=1)
    if joint.any():
        residual = np.where(at_lower, rows.lower, rows.upper)[joint] - rows.matrix[joint] @ coef
        matrix, lengths = unit_rows(rows.matrix[joint][:, movable] * units[movable])
        step = np.linalg.lstsq(matrix, residual / lengths, rcond=1e-6)[0]
        if np.abs(step).max() <= FEASIBILITY_TOLERANCE:
            coef[movable] += step * units[movable]
    return np.clip(coef, low, high) if (low <= high).all() else coef


def minimal_support(problem: Problem, coef: FloatArray, support: BoolArray) -> BoolArray:
    """Shrink a feasible support to the intercept, the non-zeros and what the rows hold in."""
    needed: BoolArray = (coef != 0) | ~problem.counted
    if not len(problem.inclusion) or (needed == support).all():
        return needed
    smallest = problem.logic.complete(needed, support)
    return support if smallest is None else smallest
