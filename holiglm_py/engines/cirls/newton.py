"""The iteration: a feasible start, then damped Newton steps with a line search.

Damping shapes the steps, and has no say in when they end: that is judged without it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from holiglm_py.arrays import BoolArray, FloatArray
from holiglm_py.engines.cirls.objective import Objective, Point, Quadratic
from holiglm_py.engines.cirls.step import Step, Stepper
from holiglm_py.errors import SolverError

MAX_ITERATIONS = 200
#: The iteration ends when a step promises less than this share of the loss ...
CONVERGED = 1e-13
#: ... or this share, if rounding keeps the promise from shrinking further.
_CONVERGED_IN_NOISE = 1e-10
#: Damping per unit of promised decrease. It bounds steps where the loss is linear, and vanishes
#: at the optimum, so convergence stays quadratic. It eases for as long as whole steps succeed.
_DAMPING = 1e-4
#: Further damping, tried in turn where a program cannot be solved accurately.
_STIFFENINGS = (0.0, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2, 1.0)
#: A step gains half of its decrement on a quadratic and 0.63 on an exponential. This parts them.
_EXPONENTIAL = 0.6
#: A refused step is cut back towards this many predictor units, by the root of its excess.
_LONGEST_MOVE = 30.0
#: The share of its distance from an infinite loss that a predictor keeps in one step. The later
#: ones serve the first step, where the constraints may leave little room.
_KEPT_DEPTHS = (0.05, 1e-3, 1e-6, 1e-9)


@dataclass(frozen=True, eq=False)
class Optimum:
    """A minimiser with its multipliers; no feasible point is below ``loss - uncertainty``."""

    coef: FloatArray
    loss: float
    uncertainty: float
    row_multipliers: FloatArray
    domain_multipliers: FloatArray
    iterations: int


def iterate(
    objective: Objective,
    flat: BoolArray,
    max_iterations: int = MAX_ITERATIONS,
    stopped: Callable[[], bool] = lambda: False,
) -> Optimum | None:
    """Minimise an objective, whose columns are zero where they are marked ``flat``.

    None means that the rows are infeasible. An iteration that is stopped or runs out of steps
    returns its point with infinite uncertainty. The domain's multipliers are the watched rows'.
    """
    stepper, negligible = Stepper(objective), objective.negligible_loss
    point = _feasible_start(stepper, flat)
    if point is None:
        return None
    promise, caution, with_root, iteration = point.loss, _DAMPING, False, 0
    while True:
        iteration += 1
        model = objective.expand(point, with_root)
        if iteration > 1 and not with_root and stepper.needs_root(model):
            model, with_root = objective.expand(point, True), True
        damping = held = _flat_damping(stepper.scale(model), flat, iteration)
        if objective.family.self_concordance != 0:
            damping = held + caution * min(promise, abs(point.loss)) / objective.unit**2
        step = _stiffening_step(stepper, model, point, damping)
        size = point.loss + 1e11 * negligible
        noise = _CONVERGED_IN_NOISE * size
        stuck = promise / 1.1 <= step.decrement <= noise and not flat.any()
        enough = noise if stuck else CONVERGED * size
        if step.decrement <= enough and (promise <= noise or not step.held_back):
            left = max(stepper.undamped_decrement(model, step, held), step.decrement)
            if left <= 2 * enough and (with_root or not stepper.needs_root(model)):
                last = objective.at(point.coef + step.change)
                point = last if last.loss <= point.loss + noise else point
                return _optimum(objective, point, step, 2 * left, iteration)
        point, whole = _line_search(objective, point, step, size)
        promise, caution = step.decrement, max(caution / 3, _DAMPING**3) if whole else _DAMPING
        if stopped() or iteration >= max_iterations:
            return _optimum(objective, point, step, np.inf, iteration)


def _optimum(
    objective: Objective, point: Point, step: Step, uncertainty: float, iterations: int
) -> Optimum:
    rows, walls = np.split(step.multipliers, [len(objective.linear)])
    return Optimum(point.coef, point.loss, uncertainty, rows, walls, iterations)


def _flat_damping(scale: float, flat: BoolArray, iteration: int) -> FloatArray:
    """Hold the directions that only the rows see near their last value, ever more weakly."""
    # A fixed floor would brake a separation that the rows tie to these directions.
    strength = max(1e-3 * 0.1**iteration, 1e-10 * 0.8**iteration)
    return np.where(flat, strength * (scale or 1.0), 0.0)


def _stiffening_step(stepper: Stepper, model: Quadratic, point: Point, damping: FloatArray) -> Step:
    """Step from a feasible point. A program that looks infeasible there is ill conditioned."""
    for scale in dict.fromkeys([stepper.scale(model), model.hessian.diagonal().max(initial=0.0)]):
        for stiffening in _STIFFENINGS:
            step = stepper.solve(model, point, damping + stiffening * scale, _KEPT_DEPTHS[0])
            if step is not None and step.accurate:
                return step
    raise SolverError(
        "CIRLS could not solve the quadratic program of a step. Remove constraints that nearly "
        "repeat others, or add a ridge."
    )


def _feasible_start(stepper: Stepper, flat: BoolArray) -> Point | None:
    """Fit the working response by constrained least squares."""
    objective = stepper.objective
    bounded = np.isfinite(objective.family.domain).any()
    # The plain projection decides infeasibility, as no curvature can distort its rows.
    projection = Quadratic(np.zeros(len(flat)), np.eye(len(flat)), 0.0)
    for model in (objective.near_data(), projection):
        for kept in _KEPT_DEPTHS if bounded else _KEPT_DEPTHS[:1]:
            step = stepper.solve(model, None, _flat_damping(stepper.scale(model), flat, 0), kept)
            if step is not None and (step.accurate or model is projection):
                point = objective.at(step.change)
                if np.isfinite(point.loss):
                    return point
                if model is projection and not bounded:
                    raise SolverError("The constraints force a loss beyond floating point.")
    return None


def _line_search(objective: Objective, point: Point, step: Step, size: float) -> tuple[Point, bool]:
    """Shorten the step until the loss falls by a share of its promise; say if it stayed whole."""
    length = 1.0
    for _ in range(60):
        trial = objective.at(point.coef + length * step.change)
        if trial.loss <= point.loss - 1e-4 * length * step.decrement + CONVERGED * size:
            if length == 1 and trial.loss > 1e3 * objective.weight:
                trial = _extrapolate(objective, trial, step.change, np.inf)
            elif length == 1 and point.loss - trial.loss > _EXPONENTIAL * step.decrement > 0:
                # Each length divides what is left by e, and going further would only cost digits.
                lengths = np.log(step.decrement / (CONVERGED * size)) - 1
                trial = _extrapolate(objective, trial, step.change, lengths)
            return trial, length == 1
        move = length * objective.move(step.change) / objective.unit
        length *= min(0.5, np.sqrt(_LONGEST_MOVE / move)) if move else 0.5
    raise SolverError("CIRLS stalled: no step lowers the loss. Add a ridge, or bound the slopes.")


def _extrapolate(objective: Objective, point: Point, change: FloatArray, most: float) -> Point:
    """Keep going down an exponential, which Newton's method descends one unit at a time.

    That is a wall far from the optimum, or the tail of separated rows. Up to ``most`` further
    lengths of the change are taken, in strides that double.
    """
    rows, stride = objective.linear, 1.0
    while objective.family.self_concordance and most >= 1:
        trial = objective.at(point.coef + min(stride, most) * change)
        values, before = rows.matrix @ trial.coef, rows.matrix @ point.coef
        room = 1e-13 * np.abs(rows.matrix) @ (np.abs(trial.coef) + 1)
        inside = (values >= np.minimum(rows.lower, before) - room) & (
            values <= np.maximum(rows.upper, before) + room
        )
        if not (trial.loss < point.loss and inside.all()):
            break
        point, most, stride = trial, most - stride, 2 * stride
    return point
