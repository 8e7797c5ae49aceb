"""The iteration: a feasible start, then damped Newton steps with a line search."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from holiglm_py.arrays import BoolArray, FloatArray
from holiglm_py.engines.cirls.step import Step, Stepper
from holiglm_py.errors import SolverError
from holiglm_py.problem import Problem

MAX_ITERATIONS = 200
#: The iteration ends when a step promises less than this share of the loss ...
CONVERGED = 1e-13
#: ... or this share, if rounding keeps the promise from shrinking further.
_CONVERGED_IN_NOISE = 1e-10
#: Damping per unit of promised decrease. It bounds steps where the loss is linear, and vanishes
#: at the optimum, so convergence stays quadratic. It eases for as long as whole steps succeed.
_DAMPING = 1e-4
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


@dataclass(frozen=True, eq=False)
class _Point:
    coef: FloatArray
    eta: FloatArray
    loss: float


def _point(problem: Problem, coef: FloatArray) -> _Point:
    eta = problem.predictor(coef)
    loss = problem.weights @ problem.family.loss(eta, problem.y)
    return _Point(coef, eta, problem.constant + float(loss) + problem.penalty(coef))


def iterate(
    problem: Problem,
    flat: BoolArray,
    guess: FloatArray | None,
    max_iterations: int = MAX_ITERATIONS,
    stopped: Callable[[], bool] = lambda: False,
) -> Optimum | None:
    """Minimise a problem whose columns have unit size, or are zero and marked ``flat``.

    ``guess`` is a linear predictor to start from. None means that the rows are infeasible. An
    iteration that is stopped or runs out of steps returns its point with infinite uncertainty.
    """
    stepper = Stepper(problem)
    point = _feasible_start(stepper, flat, guess)
    if point is None:
        return None
    promise, caution = point.loss, _DAMPING
    iteration = 0
    while True:
        iteration += 1
        hessian, gradient = stepper.model(point.coef, point.eta)
        damping = _flat_damping(hessian, flat, iteration)
        if not stepper.quadratic:
            damping = damping + caution * min(promise, point.loss) / problem.predictor_unit**2
        step = _stiffening_step(stepper, hessian, gradient, point, damping)
        size = point.loss + 1e11 * problem.negligible_loss
        stuck = promise / 1.1 <= step.decrement <= _CONVERGED_IN_NOISE * size and not flat.any()
        settled = step.decrement <= CONVERGED * size or stuck
        if settled and (promise <= _CONVERGED_IN_NOISE * size or not step.held_back):
            last = _point(problem, point.coef + step.change)
            point = last if last.loss <= point.loss + _CONVERGED_IN_NOISE * size else point
            return _optimum(point, step, 2 * step.decrement, iteration)
        point, whole = _line_search(problem, point, step, size)
        promise, caution = step.decrement, max(caution / 3, _DAMPING**3) if whole else _DAMPING
        if stopped() or iteration >= max_iterations:
            return _optimum(point, step, np.inf, iteration)


def _optimum(point: _Point, step: Step, uncertainty: float, iterations: int) -> Optimum:
    multipliers = step.row_multipliers, step.domain_multipliers
    return Optimum(point.coef, point.loss, uncertainty, *multipliers, iterations)


def _flat_damping(hessian: FloatArray, flat: BoolArray, iteration: int) -> FloatArray:
    """Hold the directions that only the rows see near their last value, ever more weakly."""
    # A fixed floor would brake a separation that the rows tie to these directions.
    strength = max(1e-3 * 0.1**iteration, 1e-10 * 0.8**iteration)
    return np.where(flat, strength * float(hessian.diagonal().max(initial=0.0) or 1.0), 0.0)


def _stiffening_step(
    stepper: Stepper, hessian: FloatArray, gradient: FloatArray, point: _Point, damping: FloatArray
) -> Step:
    """Step from a feasible point. A program that looks infeasible there is ill conditioned."""
    room = None
    if stepper.bounded:
        depth = stepper.depth(stepper.problem.X @ point.coef + stepper.problem.offset)
        room = np.maximum(depth, 0.0) * (1 - _KEPT_DEPTHS[0] * stepper.barrier)
    largest = float(hessian.diagonal().max(initial=0.0))
    for stiffening in (0.0, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4):
        step = stepper.solve(hessian, gradient, point.coef, damping + stiffening * largest, room)
        if step is not None and step.accurate:
            return step
    raise SolverError("CIRLS could not solve the quadratic program of a step.")


def _feasible_start(stepper: Stepper, flat: BoolArray, guess: FloatArray | None) -> _Point | None:
    """Fit the working response at a guessed predictor by constrained least squares."""
    problem = stepper.problem
    eta = problem.family.start(problem.y, problem.weights)
    if guess is not None:
        usable = np.isfinite(guess)
        if stepper.bounded:
            usable &= stepper.depth(guess) > 1e-6 * stepper.depth(eta) * stepper.barrier - 1e-9
        eta = np.clip(np.where(usable, guess, eta), *problem.family.domain)
    zero = np.zeros(problem.n_columns)
    hessian, gradient = stepper.model(zero, eta, elsewhere=problem.offset)
    # The plain projection decides infeasibility, as no curvature can distort its rows.
    for model, plain in (((hessian, gradient), False), ((np.eye(len(zero)), zero), True)):
        for kept in _KEPT_DEPTHS if stepper.bounded else _KEPT_DEPTHS[:1]:
            room = None
            if stepper.bounded:
                room = stepper.depth(problem.offset) - kept * stepper.barrier * stepper.depth(eta)
            step = stepper.solve(*model, None, _flat_damping(model[0], flat, 0), room)
            if step is not None and (step.accurate or plain):
                point = _point(problem, step.change)
                if np.isfinite(point.loss):
                    return point
                if plain and not stepper.bounded:
                    raise SolverError("The constraints force a loss beyond floating point.")
    return None


def _line_search(problem: Problem, point: _Point, step: Step, size: float) -> tuple[_Point, bool]:
    """Shorten the step until the loss falls by a share of its promise; say if it stayed whole."""
    length = 1.0
    for _ in range(60):
        trial = _point(problem, point.coef + length * step.change)
        if trial.loss <= point.loss - 1e-4 * length * step.decrement + CONVERGED * size:
            steep = length == 1 and trial.loss > 1e3 * problem.weights.sum()
            return _extrapolate(problem, trial, step.change) if steep else trial, length == 1
        move = float(np.abs(trial.eta - point.eta).max()) / problem.predictor_unit
        length *= min(0.5, np.sqrt(_LONGEST_MOVE / move)) if move else 0.5
    raise SolverError("CIRLS stalled: no step along its direction lowers the loss.")


def _extrapolate(problem: Problem, point: _Point, change: FloatArray) -> _Point:
    """Keep going down an exponential wall, which Newton's method descends one unit at a time."""
    rows = problem.linear
    while problem.family.self_concordance:
        trial = _point(problem, point.coef + change)
        values, before = rows.matrix @ trial.coef, rows.matrix @ point.coef
        room = 1e-13 * np.abs(rows.matrix) @ (np.abs(trial.coef) + 1)
        inside = (values >= np.minimum(rows.lower, before) - room) & (
            values <= np.maximum(rows.upper, before) + room
        )
        if not (trial.loss < point.loss and inside.all()):
            break
        point, change = trial, 2 * change
    return point
