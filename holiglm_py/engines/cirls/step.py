"""One constrained Newton step: the quadratic model of the loss, minimised over the rows."""

from dataclasses import dataclass

import numpy as np

from holiglm_py.arrays import FloatArray
from holiglm_py.engines.cirls.qp import inverse_cholesky, solve_whitened
from holiglm_py.errors import SolverError
from holiglm_py.problem import LinearRows, Problem
from holiglm_py.problem.feasibility import BINDING_TOLERANCE
from holiglm_py.problem.linalg import gram

#: A row's value is uncertain by this share of the size of its terms.
_ROUNDING = 1e-13
#: The least damping, as a share of the largest curvature; below it a Cholesky factor is noise.
_LEAST_DAMPING = 1e-15
#: Up to this many observations, all their domain rows enter each program.
_FEW_ROWS = 300


@dataclass(frozen=True, eq=False)
class Step:
    """A change of the coefficients, with the multipliers of its quadratic program.

    ``decrement`` is the rate at which the loss falls along the change, which is zero exactly
    where the optimality conditions hold.
    """

    change: FloatArray
    decrement: float
    row_multipliers: FloatArray
    domain_multipliers: FloatArray


class Stepper:
    """Builds and solves the quadratic programs of one problem, whose columns have equal norms."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.quadratic = problem.family.self_concordance == 0
        low, high = problem.family.domain
        self.bounded = bool(np.isfinite(low) or np.isfinite(high))
        #: The domain's finite end, and the sign of the way out of it.
        self.edge, self.outward = (high, 1.0) if np.isfinite(high) else (low, -1.0)
        if self.bounded:
            at_edge = problem.family.loss(np.full_like(problem.y, self.edge), problem.y)
            #: The rows whose loss is infinite at the edge, so that a step must stop short of it.
            self.barrier = np.isinf(at_edge)
            self._watched = np.full(len(problem.y), len(problem.y) <= _FEW_ROWS)

    def depth(self, eta: FloatArray) -> FloatArray:
        """Return how far inside the domain each predictor is."""
        return self.outward * (self.edge - eta)

    def model(
        self, coef: FloatArray, eta: FloatArray, elsewhere: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """Return the Hessian and gradient at ``coef`` of the expansion about the predictor ``eta``.

        ``elsewhere`` is given when ``eta`` is only a guess: it is the predictor at ``coef``.
        """
        problem = self.problem
        slope, curvature = problem.family.derivatives(eta, problem.y)
        if self.bounded:
            # A loss can be linear up to the edge. Curvature on the rows that rest there keeps the
            # program well conditioned, and changes nothing while they stay.
            resting = ~self.barrier & (
                self.depth(eta) <= BINDING_TOLERANCE * problem.predictor_unit
            )
            curvature = curvature + resting * np.abs(slope) / problem.predictor_unit
        if elsewhere is not None:
            if not self.quadratic:
                safe = problem.family.start(problem.y, problem.weights)
                curvature = curvature + 1e-3 * problem.family.fisher_weights(safe)
            slope = slope + curvature * (elsewhere - eta)
        if self.quadratic:
            hessian = problem.gram
        else:
            hessian = gram(problem.X, problem.weights * curvature) + np.diag(problem.ridge)
        return hessian, (problem.weights * slope) @ problem.X + problem.ridge * coef

    def solve(
        self,
        hessian: FloatArray,
        gradient: FloatArray,
        coef: FloatArray,
        damping: FloatArray,
        room: FloatArray | None,
    ) -> Step | None:
        """Minimise the damped model, each predictor moving outwards by at most its ``room``."""
        problem, rows = self.problem, self.problem.linear
        inverse_root = _damped_inverse_root(hessian, damping)
        values = rows.matrix @ coef
        shifted = LinearRows(rows.matrix, rows.lower - values, rows.upper - values)
        sizes = _ROUNDING * (np.abs(coef) + problem.predictor_unit)
        domain_multipliers = np.zeros(len(problem.y) if self.bounded else 0)
        while True:
            program = shifted
            if room is not None:
                walls = self.outward * problem.X[self._watched]
                open_side = np.full(len(walls), -np.inf)
                program = shifted.stack(LinearRows(walls, open_side, room[self._watched]))
            found = solve_whitened(inverse_root, gradient, program, np.abs(program.matrix) @ sizes)
            if found is None:
                return None
            change, multipliers = found
            if room is None or not self._watch_more(change, room):
                break
        if room is not None:
            domain_multipliers[self._watched] = self.outward * multipliers[len(rows) :]
        # At the program's optimum this equals -gradient @ change, without its cancellation.
        sides = np.where(
            multipliers > 0, program.upper, np.where(multipliers < 0, program.lower, 0)
        )
        slack = np.abs(sides) > np.abs(program.matrix) @ sizes * 100
        curved = change @ hessian @ change + damping @ change**2
        decrement = max(float(curved), 0.0) + float(np.abs(multipliers * sides) @ slack)
        return Step(change, decrement, multipliers[: len(rows)], domain_multipliers)

    def _watch_more(self, change: FloatArray, room: FloatArray) -> bool:
        """Add the domain rows that the change breaks worst; return whether there were any."""
        if self._watched.all():
            return False
        excess = self.outward * (self.problem.X @ change) - room
        broken = np.flatnonzero((excess > _ROUNDING * self.problem.predictor_unit) & ~self._watched)
        self._watched[broken[np.argsort(-excess[broken])[: _FEW_ROWS // 2]]] = True
        return len(broken) > 0


def _damped_inverse_root(hessian: FloatArray, damping: FloatArray) -> FloatArray:
    floor = _LEAST_DAMPING * hessian.diagonal().max(initial=0.0) or np.finfo(float).tiny ** 0.25
    for _ in range(8):
        inverse_root = inverse_cholesky(hessian + np.diag(damping + floor))
        if inverse_root is not None:
            return inverse_root
        floor *= 100
    raise SolverError("The curvature of the likelihood is not finite.")
