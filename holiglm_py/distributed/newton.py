"""Constrained Newton steps on gradients and Hessians that are summed over partitions.

The steps are those of CIRLS. The link's domain has a row for every observation, so the program of
a step holds only the *watched* ones; a pass reports those that the step takes out of the domain,
and the step is solved again with them.
"""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np

from holiglm_py.arrays import FloatArray
from holiglm_py.distributed.expansion import Expansion, depth
from holiglm_py.distributed.partitions import Partitions
from holiglm_py.engines.cirls.newton import CONVERGED, MAX_ITERATIONS
from holiglm_py.engines.cirls.step import Step, Stepper
from holiglm_py.errors import SolverError
from holiglm_py.problem import OPTIMALITY_TOLERANCE, LinearRows, Problem
from holiglm_py.problem.aliasing import design_root, unpinned_columns
from holiglm_py.problem.linalg import RANK_TOLERANCE, unit_rows

#: A step that promises less than this share of the loss, and no less than the last, is noise.
NOISE = 1e-10
#: Damping per unit of promised decrease, which vanishes at the optimum.
DAMPING = 1e-4
#: Shares of the largest curvature: the damping of directions that the data do not see, and the
#: further damping that is tried in turn when a program cannot be solved accurately.
FLAT_DAMPING = 1e-8
STIFFENINGS = (0.0, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4)
#: The share of its distance from an infinite loss that a watched row keeps in one step. The later
#: ones serve the start, where the constraints may leave little room.
KEPT_DEPTHS = (0.05, 1e-3, 1e-6, 1e-9)
#: How far rounding may put a predictor beyond the domain, as a share of a typical one.
DOMAIN_TOLERANCE = 1e-9
MAX_HALVINGS = 40
MAX_WATCHED = 100_000


@dataclass(frozen=True, eq=False)
class Minimum:
    """A point with its multipliers; no feasible point is below ``loss - uncertainty``."""

    coef: FloatArray
    loss: float
    uncertainty: float
    multipliers: FloatArray
    iterations: int


@dataclass(frozen=True, eq=False)
class _Point:
    theta: FloatArray
    expansion: Expansion


class Newton:
    """Minimises the loss of all partitions under the rows and the ridge of ``miniature``.

    Attributes
    ----------
    watched : Problem
        Some real rows, at first those of the witness.
    """

    def __init__(self, partitions: Partitions, miniature: Problem, watched: Problem) -> None:
        self._partitions, self._miniature = partitions, miniature
        self._basis, self._flat = _orthonormal_basis(miniature)
        self._ridge = self._basis.T * miniature.ridge @ self._basis
        self.unit = watched.predictor_unit
        growth = miniature.weights.sum() / watched.weights.sum()
        self.negligible_loss = watched.negligible_loss * growth**watched.family.estimates_dispersion
        self._watch(replace(watched, linear=miniature.linear, weights=np.ones(len(watched.y))))

    def minimize(
        self, max_iterations: int = MAX_ITERATIONS, deadline: float = np.inf
    ) -> Minimum | None:
        """Return the minimum, or None if the rows and the domain leave no point.

        Past the deadline it returns a feasible point with infinite uncertainty.
        """
        point = self._start()
        if point is None:
            return None
        promise = previous = np.inf
        for iteration in range(1, max_iterations + 1):
            loss = point.expansion.loss
            size, step = loss + 1e11 * self.negligible_loss, self._step(point, promise)
            settled = promise <= CONVERGED * size or previous / 1.1 <= promise <= NOISE * size
            if settled and step.decrement <= NOISE * size and self._is_stationary(point, step):
                return self._minimum(point, step, 2 * step.decrement, iteration)
            if time.monotonic() > deadline:
                return self._minimum(point, step, np.inf, iteration)
            trial = self._expand(point.theta + step.change)
            while self._watch_strays(trial):
                step = self._step(point, promise)
                trial = self._expand(point.theta + step.change)
            point = self._line_search(point, trial, step, CONVERGED * size)
            previous, promise = promise, step.decrement
        raise SolverError(
            f"CIRLS did not converge in {max_iterations} steps. Raise control={{'max_iter': ...}}, "
            "add a ridge, or recode extreme values such as 999999999 for a missing value."
        )

    def _minimum(self, point: _Point, step: Step, uncertainty: float, iterations: int) -> Minimum:
        coef, loss = self._basis @ point.theta, point.expansion.loss
        return Minimum(coef, loss, uncertainty, step.row_multipliers, iterations)

    def _watch(self, watched: Problem) -> None:
        self.watched, rows = watched, watched.linear
        X, family = watched.X @ self._basis, watched.family
        bare = Problem.unconstrained(X, watched.y, family, intercept=False, offset=watched.offset)
        linear = LinearRows(rows.matrix @ self._basis, rows.lower, rows.upper)
        self._stepper = Stepper(replace(bare, linear=linear))

    def _watch_strays(self, point: _Point) -> bool:
        """Watch the rows that a pass reported, and return whether there were any."""
        strays, old = point.expansion.strays, self.watched
        if not len(strays):
            return False
        if len(old.y) > MAX_WATCHED:
            raise SolverError(
                f"The fitted means could not be kept in the range of {old.family!r}. "
                "Choose a link without such a limit."
            )
        y, offset = np.append(old.y, strays[:, 1]), np.append(old.offset, strays[:, 2])
        X = np.vstack([old.X, strays[:, 3:]])
        self._watch(replace(old, X=X, y=y, offset=offset, weights=np.ones(len(y))))
        return True

    def _expand(self, theta: FloatArray, margin: float = 0.0) -> _Point:
        limits = {"margin": margin, "tolerance": DOMAIN_TOLERANCE * self.unit}
        sums = self._partitions.total(
            Expansion, Expansion.at, basis=self._basis, point=theta, **limits
        )
        return _Point(theta, self._penalised(sums, theta))

    def _penalised(self, sums: Expansion, theta: FloatArray) -> Expansion:
        pull = self._ridge @ theta
        loss, hessian = sums.loss + float(theta @ pull) / 2, sums.hessian + self._ridge
        return replace(sums, loss=loss, gradient=sums.gradient + pull, hessian=hessian)

    def _start(self) -> _Point | None:
        """Fit the working response by constrained least squares, strictly inside the domain."""
        zero = np.zeros(len(self._flat))
        sums = self._partitions.total(Expansion, Expansion.near_data, basis=self._basis)
        model = self._penalised(sums, zero)
        # The plain projection decides infeasibility, as no curvature can distort its rows.
        for hessian, gradient in ((model.hessian, model.gradient), (np.eye(len(zero)), zero)):
            damping = FLAT_DAMPING**0.5 * self._flat * (hessian.diagonal().max(initial=0.0) or 1.0)
            for margin in self.unit * np.array(KEPT_DEPTHS):
                while step := self._stepper.solve(
                    hessian, gradient, None, damping, self._room(zero, margin=margin)
                ):
                    point = self._expand(step.change, margin / 2)
                    if not self._watch_strays(point):
                        return point
        return None

    def _room(self, theta: FloatArray, margin: float | None = None) -> FloatArray | None:
        """Return how far each watched predictor may move outwards."""
        stepper, rows = self._stepper, self._stepper.problem
        if not stepper.bounded:
            return None
        depths = depth(rows.family, rows.X @ theta + rows.offset)
        if margin is not None:
            return depths - margin * stepper.barrier
        return np.maximum(depths, 0.0) * (1 - KEPT_DEPTHS[0] * stepper.barrier)

    def _step(self, point: _Point, promise: float) -> Step:
        model, room = point.expansion, self._room(point.theta)
        largest = model.hessian.diagonal().max(initial=0.0)
        damping = DAMPING * min(promise, model.loss) / self.unit**2
        for stiffening in STIFFENINGS:
            total = damping + (stiffening + FLAT_DAMPING * self._flat) * largest
            step = self._stepper.solve(model.hessian, model.gradient, point.theta, total, room)
            if step is not None and step.accurate:
                return step
        raise SolverError(
            "CIRLS could not solve the quadratic program of a step. Remove constraints that "
            "nearly repeat others, or add a ridge."
        )

    def _line_search(self, point: _Point, trial: _Point, step: Step, rounding: float) -> _Point:
        """Halve the step until the loss falls by a fair share of what it promised."""
        for length in 0.5 ** np.arange(MAX_HALVINGS):
            if length < 1:
                trial = self._expand(point.theta + length * step.change)
            wanted = point.expansion.loss - 1e-4 * length * step.decrement + rounding
            if trial.expansion.loss <= wanted:
                return trial
        raise SolverError(
            "CIRLS stalled: no step lowers the loss. Add a ridge, or bound the slopes."
        )

    def _is_stationary(self, point: _Point, step: Step) -> bool:
        """Return whether the step's multipliers explain the summed gradient."""
        model, rows = point.expansion, self._stepper.problem
        rest = model.gradient + step.row_multipliers @ rows.linear.matrix
        if self._stepper.bounded:
            rest = rest + step.domain_multipliers @ rows.X
        # A perfect fit has no slopes to speak of, so rounding and separation set the floor.
        floor = 1e-6 * model.hessian.diagonal().max(initial=0.0) * self.unit
        size = model.size + floor + 1e6 * self.negligible_loss / self.unit
        return bool(np.abs(rest).max(initial=0.0) <= OPTIMALITY_TOLERANCE * size)


def _orthonormal_basis(miniature: Problem) -> tuple[FloatArray, FloatArray]:
    """Return a basis in which the design is orthonormal, and 1 for each direction it cannot see.

    Columns that earlier ones replace, in the design and in the rows, stay at zero.
    """
    root = design_root(miniature)
    kept = ~unpinned_columns(root, miniature.linear.matrix)
    columns, lengths = unit_rows(root[:, kept].T)
    _, singular, directions = np.linalg.svd(columns.T)
    values = np.pad(singular, (0, len(lengths) - len(singular)))
    flat = values <= RANK_TOLERANCE / 10
    basis = np.zeros((miniature.n_columns, len(lengths)))
    basis[kept] = directions.T / np.where(flat, 1.0, values) / lengths[:, None]
    return basis * np.sqrt(miniature.weights.sum()), flat.astype(float)
