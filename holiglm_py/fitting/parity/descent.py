"""A local minimum of the loss under smooth bounds, by sequential quadratic programming.

Each step minimises a quadratic model of the Lagrangian under the linearised bounds and the
problem's own linear restrictions. It is accepted by the exact penalty ``loss + price * worst
excess``, after a second-order correction if need be: see Nocedal and Wright, Numerical
Optimization, chapter 18.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from holiglm_py.arrays import BoolArray, FloatArray
from holiglm_py.engines.cirls.qp import solve_whitened
from holiglm_py.errors import SolverError
from holiglm_py.fitting.parity.smoothing import SmoothBound, SmoothRates
from holiglm_py.problem import LinearRows, Problem
from holiglm_py.problem.linalg import row_blocks, unit_rows
from holiglm_py.problem.scaling import Scaling

_MOST_STEPS = 40
#: The least curvature of the quadratic model, where that of the loss at the start is one.
_FLATTEST = 0.05
#: Added to that curvature, as a share of its mean, so that aliased or separated columns have some.
_DAMPING = 1e-3
#: The longest step, as the root mean square change of the predictor in widths of the sigmoid.
_REACH = 1.0
#: A step that can remove no more than this share of the excess sets out to remove none.
_LEAST_SHARE = 0.01


class Point(NamedTuple):
    """Coefficients, with their loss, its derivatives in each row, and their smooth rates."""

    coef: FloatArray
    loss: float
    slope: FloatArray
    curvature: FloatArray
    rates: SmoothRates

    @property
    def eta(self) -> FloatArray:
        """The linear predictor, or zero in a row of weight zero."""
        return self.rates.eta

    @property
    def excess(self) -> float:
        """The worst excess over a bound, or zero."""
        return float(self.rates.excess.max(initial=0.0))


class Descent:
    """Steps for a problem without integers, from a start that meets its restrictions.

    They are taken in coordinates in which the Hessian of the loss at the start is the identity.
    """

    def __init__(self, problem: Problem, start: FloatArray) -> None:
        self._problem, self._used = problem, problem.weights > 0
        scaling = Scaling.of(problem)
        self._rough = _RoughColumns(scaling.columns(problem), self._used)
        ridge: FloatArray = scaling.matrix.T * problem.ridge @ scaling.matrix
        curvature = np.maximum(self._expansion(problem.predictor(start))[2], 0.0)
        values, vectors = np.linalg.eigh(self._rough.gram(curvature) + ridge)
        floor = _DAMPING * max(curvature.sum(), 1e-3 * problem.weights.sum())
        self._whiten = vectors / np.sqrt(np.abs(values) + floor)
        self._basis = scaling.matrix @ self._whiten
        self._ridge = self._whiten.T @ ridge @ self._whiten
        self._squares = self._gram(problem.weights / problem.weights.sum())
        self._multipliers: FloatArray | None = None
        self._walls = np.zeros(0, dtype=np.intp)
        self.steps = 0

    def restart(self) -> None:
        """Forget which bounds were binding."""
        self._multipliers = None

    def point(self, coef: FloatArray, bounds: Sequence[SmoothBound] = ()) -> Point:
        """Evaluate the loss at some coefficients."""
        problem = self._problem
        eta = np.where(self._used, problem.predictor(coef), 0.0)
        losses, slope, curvature = self._expansion(eta)
        loss = float(losses.sum()) + problem.penalty(coef) + problem.constant
        return Point(coef, loss, slope, curvature, SmoothRates(bounds, eta))

    def minimise(self, bounds: Sequence[SmoothBound], start: Point, tolerance: float) -> Point:
        """Go on until a step moves the predictor by under ``tolerance`` widths, or none helps."""
        at, price = start._replace(rates=SmoothRates(bounds, start.eta)), 0.0
        width = min(bound.width for bound in bounds)
        for _ in range(_MOST_STEPS):
            self.steps += 1
            model = self._model(at)
            planned = self._plan(at, model, _REACH * width)
            if planned is None:
                break
            step, self._multipliers, allowed = planned
            length = self._length(step)
            if length <= tolerance * width:
                last = self.point(at.coef + self._basis @ step, bounds)
                # Even a short step can reach the edge of the link's domain.
                return last if np.isfinite(last.loss) else at
            needed = 1.5 * self._multipliers.sum()
            price = max(needed, (price + needed) / 2)
            moved = self._advance(at, model, step, allowed, price, min(1, _REACH * width / length))
            if moved is None:
                break
            at = moved
        return at

    def _expansion(self, eta: FloatArray) -> list[FloatArray]:
        """Return each row's weighted loss, slope and curvature."""
        problem = self._problem
        with np.errstate(all="ignore"):
            parts = [problem.weights * part for part in problem.family.expansion(eta, problem.y)]
        return parts if self._used.all() else [np.where(self._used, part, 0.0) for part in parts]

    def _gram(self, weights: FloatArray) -> FloatArray:
        return np.asarray(self._whiten.T @ self._rough.gram(weights) @ self._whiten)

    def _length(self, step: FloatArray) -> float:
        return float(np.sqrt(max(float(step @ self._squares @ step), 0.0)))

    def _model(self, at: Point) -> _Model:
        X, ridge = self._problem.X, self._problem.ridge
        gradient = (at.slope @ X + ridge * at.coef) @ self._basis
        jacobian = at.rates.jacobian(X) @ self._basis
        multipliers = np.zeros(len(jacobian)) if self._multipliers is None else self._multipliers
        hessian = self._gram(at.curvature + at.rates.curvature(multipliers))
        root = _convex_root(hessian + self._ridge, unit_rows(jacobian[multipliers > 0])[0])
        return _Model(root, gradient, jacobian)

    def _plan(
        self, at: Point, model: _Model, reach: float
    ) -> tuple[FloatArray, FloatArray, float] | None:
        """Return a step, the bounds' multipliers, and the excess that it is allowed to leave.

        Where removing all of the excess takes too long a step, or none can, it removes a part.
        """
        share = 1.0
        while True:
            allowed = (1 - share) * at.excess
            found = self._solve(at, model, allowed - at.rates.excess)
            length = np.inf if found is None else self._length(found[0])
            if length <= reach or not share * at.excess:
                return None if found is None else (*found, allowed)
            share *= float(np.clip(0.8 * reach / length, 0.25, 0.5))
            share *= share > _LEAST_SHARE

    def _solve(
        self, at: Point, model: _Model, room: FloatArray
    ) -> tuple[FloatArray, FloatArray] | None:
        """Minimise the model with ``jacobian @ step <= room``, inside the link's domain."""
        own, (low, high) = self._problem.linear, self._problem.family.domain
        values, eta = own.matrix @ at.coef, at.eta
        rows = LinearRows(model.jacobian, np.full(len(room), -np.inf), room).stack(
            LinearRows(
                own.matrix @ self._basis,
                np.where(own.is_equality, 0.0, np.minimum(own.lower - values, 0.0)),
                np.where(own.is_equality, 0.0, np.maximum(own.upper - values, 0.0)),
            )
        )
        while True:
            near = eta[self._walls]
            walls = LinearRows(self._problem.X[self._walls] @ self._basis, low - near, high - near)
            try:
                found = solve_whitened(model.inverse_root, model.gradient, rows.stack(walls))
            except SolverError:
                return None
            if found is None:
                return None
            step, multipliers = found[0], np.maximum(found[1][: len(room)], 0.0)
            if np.isinf(low) and np.isinf(high):
                return step, multipliers
            moved = eta + self._problem.X @ (self._basis @ step)
            beyond = np.maximum(low - moved, moved - high) * self._used
            beyond[self._walls] = 0.0
            worst = np.argsort(-beyond)[: len(step)]
            if beyond[worst[0]] <= 1e-10:
                return step, multipliers
            self._walls = np.append(self._walls, worst[beyond[worst] > 0])

    def _advance(
        self, at: Point, model: _Model, step: FloatArray, allowed: float, price: float, size: float
    ) -> Point | None:
        """Return the first point along the step that lowers the penalty enough."""
        promised = float(model.gradient @ step) - price * (at.excess - allowed)

        def tried(move: FloatArray) -> tuple[Point, bool]:
            point = self.point(at.coef + self._basis @ move, at.rates.bounds)
            change = point.loss - at.loss + price * (point.excess - at.excess)
            return point, change <= 1e-4 * size * promised + 1e-13 * abs(at.loss)

        for halving in range(12):
            point, good = tried(size * step)
            if not good and not halving and size == 1:
                bent = point.rates.excess - model.jacobian @ step
                if (corrected := self._solve(at, model, allowed - bent)) is not None:
                    point, good = tried(corrected[0])
            if good:
                return point
            size /= 2.5
        return None


class _Model(NamedTuple):
    inverse_root: FloatArray
    gradient: FloatArray
    jacobian: FloatArray


class _RoughColumns:
    """Columns for Hessians, which only shape the steps, so that single precision serves.

    That is twice as fast. So, nearly, is a number of columns that fills BLAS's panels of four.
    """

    def __init__(self, X: FloatArray, used: BoolArray) -> None:
        n, self._p = X.shape
        self._padded = np.zeros((n, self._p + -self._p % 4), dtype=np.float32, order="F")
        self._padded[:, : self._p] = X
        self._padded[~used] = 0.0

    def gram(self, weights: FloatArray) -> FloatArray:
        """Return ``X' diag(weights) X``, for weights of either sign."""
        X, p, sizes = self._padded, self._p, np.abs(weights)
        unit = sizes.max() or 1.0
        scaled = np.where(sizes > 1e-12 * unit, weights / unit, 0.0).astype(np.float32)
        parts = [X[rows].T * scaled[rows] @ X[rows] for rows in row_blocks(len(X), p)]
        return np.asarray(unit * np.sum(parts, axis=0, dtype=float)[:p, :p])


def _convex_root(hessian: FloatArray, normals: FloatArray) -> FloatArray:
    """Return U with ``U' M U = I``, for a positive definite M that is near the Hessian.

    Curvature added across the binding bounds leaves the steps along them as they are, so that is
    tried first.
    """
    for stiffness in (0.0, 1.0, 10.0, 100.0):
        values, vectors = np.linalg.eigh(hessian + stiffness * normals.T @ normals)
        if values[0] > -1e-3 * _FLATTEST or not len(normals):
            break
    return np.asarray(vectors / np.sqrt(np.maximum(np.abs(values), _FLATTEST)))
