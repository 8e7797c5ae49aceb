"""A slow second opinion for the links that have no cone form.

It is SciPy's SLSQP inside the plainest branch and bound, and shares no method with CIRLS or the
search. Only `Fit.cross_check` uses it.
"""

import time
from dataclasses import replace

import numpy as np

from holiglm_py.arrays import BoolArray, FloatArray
from holiglm_py.engines.settings import Settings
from holiglm_py.errors import SolverError
from holiglm_py.problem import Problem, Solution, compress, rescale

NAME = "slsqp"

#: A node must promise this much, in log-likelihood units, to be explored.
_IMPROVEMENT = 1e-8
#: A standardised coefficient below this has no sign.
_SIGNLESS = 1e-10
#: Inequalities are widened by this much, on the standardised scale.
_OVERLAP = 1e-12
#: Directions of the standardised design with less variance than this are not stretched further.
_FLATTEST = 1e-6
#: SLSQP's status when the line search finds nothing lower, which at this accuracy is rounding.
_NO_DESCENT = 8


def refusal(problem: Problem, settings: Settings) -> str | None:
    """Return why this engine cannot take the problem, if it cannot."""
    bounded = np.isfinite(problem.family.domain).any()
    return "SLSQP cannot keep the predictor inside the link's domain" if bounded else None


def solve(problem: Problem, settings: Settings) -> Solution:
    """Branch on one column or one sign group at a time, depth first."""
    deadline = time.monotonic() + (np.inf if settings.time_limit is None else settings.time_limit)
    scaled, scaling = rescale(problem, scale_response=True)
    small, logic, p = compress(scaled), problem.logic, problem.n_columns
    best = Solution.without_point(p, NAME)
    everything = np.ones(p, dtype=bool)
    root = (logic.with_groups(~problem.counted)[None], logic.with_groups(everything)[None])
    stack = [(*root, np.zeros(len(problem.signs)))]
    while stack:
        if time.monotonic() > deadline:
            return scaling.restore(replace(best, status="time_limit", lower_bound=0.0))
        forced, allowed, sides = stack.pop()
        if not logic.propagate(forced, allowed)[0]:
            continue
        support = allowed[0, :p]
        coef = _relax(small, support, sides)
        if coef is None or (loss := small.loss(coef)) >= best.loss - _IMPROVEMENT:
            continue
        signed = [group.signs * coef[group.columns] for group in problem.signs]
        breach = np.array([min(values.max(), -values.min()) for values in signed])
        mixed = (breach > _SIGNLESS) & (sides == 0)
        if not logic.holds(support):
            column = np.argmax(np.where(support & ~forced[0, :p], np.abs(coef), -1.0))
            with_it, without_it = forced.copy(), allowed.copy()
            with_it[0, column], without_it[0, column] = True, False
            stack += [(forced, without_it, sides), (with_it, allowed, sides)]
        elif mixed.any():
            first = np.arange(len(sides)) == mixed.argmax()
            stack += [(forced.copy(), allowed.copy(), sides + side * first) for side in (-1, 1)]
        else:
            best = Solution("optimal", coef, support.copy(), loss, loss, NAME)
    return scaling.restore(best)


def _relax(problem: Problem, support: BoolArray, sides: FloatArray) -> FloatArray | None:
    """Return the best coefficients on a support, or None if linear programming finds none."""
    from scipy import optimize

    part, coef = problem.restricted(support, sides), np.zeros(problem.n_columns)
    rows = part.linear.take(np.flatnonzero(part.linear.matrix.any(axis=1)))
    blank = ~part.linear.matrix.any(axis=1)
    if (part.linear.lower[blank] > 0).any() or (part.linear.upper[blank] < 0).any():
        return None
    if not support.any():
        return coef
    start, total = np.zeros(part.n_columns), part.weights.sum()
    if len(rows):
        constraint = (rows.matrix, rows.lower, rows.upper)
        if not optimize.milp(start, bounds=(-np.inf, np.inf), constraints=constraint).success:
            return None
    # SLSQP starts from a unit Hessian, so it works in coordinates where that is about right.
    values, vectors = np.linalg.eigh(part.gram / total)
    basis = vectors / np.sqrt(np.maximum(values, _FLATTEST))
    rows = replace(rows, matrix=rows.matrix @ basis)

    def objective(point: FloatArray) -> tuple[float, FloatArray]:
        values = basis @ point
        slope = part.family.derivatives(part.predictor(values), part.y)[0]
        gradient = (part.weights * slope) @ part.X + part.ridge * values
        return part.loss(values) / total, gradient @ basis / total

    # SLSQP takes two inequalities that make an equality for a contradiction, unless they overlap.
    sided = rows.take(~rows.is_equality)
    sided = replace(sided, lower=sided.lower - _OVERLAP, upper=sided.upper + _OVERLAP)
    kinds = (rows.take(rows.is_equality), sided)
    result = optimize.minimize(
        objective,
        start,
        jac=True,
        method="SLSQP",
        constraints=[
            optimize.LinearConstraint(k.matrix, k.lower, k.upper) for k in kinds if len(k)
        ],
        options={"ftol": 1e-15, "maxiter": 2000},
    )
    if not (result.success or result.status == _NO_DESCENT):
        raise SolverError(f"SLSQP could not check this model: {result.message}.")
    coef[support] = basis @ result.x
    return coef
