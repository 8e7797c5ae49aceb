"""One constrained Newton step: the quadratic model of the loss, minimised over the rows."""

from dataclasses import dataclass

import numpy as np

from holiglm_py.arrays import FloatArray
from holiglm_py.engines.cirls.qp import inverse_cholesky, solve_whitened
from holiglm_py.errors import SolverError
from holiglm_py.problem import LinearRows, Problem
from holiglm_py.problem.linalg import gram, unit_rows

#: A row's value is uncertain by this share of the size of its terms.
_ROUNDING = 1e-13
#: A step may miss a row by this share of that size.
_ACCURACY = 1e-11
#: The least damping, as a share of the largest curvature; below it a Cholesky factor is noise.
_LEAST_DAMPING = 1e-15
#: Up to this many observations, all their domain rows enter each program.
_FEW_ROWS = 300


@dataclass(frozen=True, eq=False)
class Step:
    """A change of the coefficients, with the multipliers of its quadratic program.

    ``decrement`` is the rate at which the loss falls along the change, which is zero exactly
    where the optimality conditions hold. It understates the way to go when the step is
    ``held_back`` by a row that it is just leaving. It is ``accurate`` if it meets the rows.
    """

    change: FloatArray
    decrement: float
    accurate: bool
    held_back: bool
    row_multipliers: FloatArray
    domain_multipliers: FloatArray


class Stepper:
    """Builds and solves the quadratic programs of one problem, whose columns have equal norms."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.quadratic = problem.family.self_concordance == 0
        self._bracing: FloatArray = np.zeros((problem.n_columns,) * 2)
        self._push = 0.0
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
        coef: FloatArray | None,
        damping: FloatArray,
        room: FloatArray | None,
    ) -> Step | None:
        """Minimise the damped model, each predictor moving outwards by at most its ``room``.

        ``coef`` is the feasible point to step from, or None to step from zero into the rows.
        None is returned where the program looks infeasible.
        """
        problem, rows = self.problem, self.problem.linear
        sizes = np.full(problem.n_columns, problem.predictor_unit)
        if coef is not None:
            # Undoing the point's own rounding would cost loss, which a line search then refuses.
            values, sizes = rows.matrix @ coef, sizes + np.abs(coef)
            lower = np.where(rows.is_equality, 0.0, np.minimum(rows.lower - values, 0.0))
            upper = np.where(rows.is_equality, 0.0, np.maximum(rows.upper - values, 0.0))
            rows = LinearRows(rows.matrix, lower, upper)
        # Bracing is in proportion to the gradient, which can fall by many orders in one step.
        push = float(np.abs(gradient).max(initial=0.0))
        if push < self._push:
            self._bracing *= push / self._push
        self._push, attempts = push, 2
        while attempts:
            program = rows
            if room is not None:
                walls = self.outward * problem.X[self._watched]
                open_side = np.full(len(walls), -np.inf)
                program = rows.stack(LinearRows(walls, open_side, room[self._watched]))
            inverse_root = _damped_inverse_root(hessian + self._bracing, damping)
            terms = np.abs(program.matrix)
            found = solve_whitened(inverse_root, gradient, program, _ROUNDING * terms @ sizes)
            if found is None:
                return None
            change, multipliers = found
            if room is not None and self._watch_more(change, room):
                continue
            braced = float(change @ self._bracing @ change)
            self._brace(program.matrix, multipliers)
            sides = np.where(multipliers > 0, program.upper, program.lower)[multipliers != 0]
            values, allowance = program.matrix @ change, _ACCURACY * terms @ (sizes + abs(change))
            errors = np.maximum(program.lower - values, values - program.upper)
            errors[multipliers != 0] = np.abs(values[multipliers != 0] - sides)
            accurate = bool((errors <= allowance).all())
            attempts = 0 if accurate else attempts - 1
        domain_multipliers = np.zeros(len(problem.y) if self.bounded else 0)
        if room is not None:
            domain_multipliers[self._watched] = self.outward * multipliers[len(rows) :]
        # At the program's optimum this equals -gradient @ change, without its cancellation.
        approach = np.abs(multipliers[multipliers != 0] * sides)
        approach = approach @ (np.abs(sides) > allowance[multipliers != 0])
        curved = max(float(change @ hessian @ change + damping @ change**2), 0.0)
        decrement = curved + braced + float(approach)
        held_back = braced > decrement / 100
        return Step(
            change, decrement, accurate, held_back, multipliers[: len(rows)], domain_multipliers
        )

    def _brace(self, matrix: FloatArray, multipliers: FloatArray) -> None:
        """Add curvature across the rows that bind, in proportion to the push on them.

        Where the loss is linear, the unconstrained step is otherwise so long that the constrained
        one drowns in its rounding. While the rows keep binding this changes no step.
        """
        normals, lengths = unit_rows(matrix[multipliers != 0])
        push = np.abs(multipliers[multipliers != 0]) * lengths / self.problem.predictor_unit
        self._bracing = (normals.T * push) @ normals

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
