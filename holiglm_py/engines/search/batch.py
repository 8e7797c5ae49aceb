"""The loss and its derivatives for many models at once, each on its own columns.

NumPy spends about a microsecond on a call whatever its size, so the search fits a batch of nodes
in each call. All the Hessians of a batch are then one matrix product.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from holiglm_py.arrays import BoolArray, FloatArray, IntArray
from holiglm_py.problem import Problem

#: The table of products of columns is kept if it has at most this many entries (32 MB).
_MAX_PRODUCTS = 1 << 22
#: Added to a Hessian's diagonal, as a share of its largest entry: about its own rounding.
_DAMPING = 1e-14


@dataclass(frozen=True, eq=False)
class Slots:
    """Each model's columns, moved to the front so that its matrices are small.

    Models with fewer columns than the widest are padded with slots that are not ``used``.
    """

    columns: IntArray
    used: BoolArray

    @classmethod
    def of(cls, allowed: BoolArray) -> Slots:
        """Return the slots of these sets of columns."""
        counts = allowed.sum(axis=1)
        width = int(counts.max(initial=0))
        columns = np.argsort(~allowed, axis=1, kind="stable")[:, :width]
        return cls(columns, np.arange(width) < counts[:, None])

    def __getitem__(self, rows: IntArray | BoolArray) -> Slots:
        return Slots(self.columns[rows], self.used[rows])

    def gather(self, values: FloatArray) -> FloatArray:
        """Return each model's values in its slots, zero in the padding."""
        return values[np.arange(len(values))[:, None], self.columns] * self.used

    def scatter(self, values: FloatArray, n_columns: int) -> FloatArray:
        """Invert `gather`."""
        result = np.zeros((len(values), n_columns))
        result[np.arange(len(values))[:, None], self.columns] = values * self.used
        return result


class BatchModel:
    """Evaluates a problem at a matrix of coefficients, one model to a row."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        n, p = problem.X.shape
        self.transposed = np.ascontiguousarray(problem.X.T)
        self._weighted = self.transposed * problem.weights
        self._has_offset, self._has_ridge = problem.offset.any(), problem.ridge.any()
        self.largest_entries = np.abs(self.transposed).max(axis=1)
        self.loss_at_zero = problem.loss(np.zeros(p))
        self._n_products = p * (p + 1) // 2 if n * p * p <= 2 * _MAX_PRODUCTS else np.inf

    @cached_property
    def _products(self) -> tuple[FloatArray, IntArray]:
        """The weighted product of each pair of columns, and each pair's place among them."""
        p = self.problem.n_columns
        first, second = np.triu_indices(p)
        position = np.zeros((p, p), dtype=np.intp)
        position[first, second] = position[second, first] = np.arange(len(first))
        return self._weighted[first] * self.transposed[second], position

    @cached_property
    def single_precision(self) -> NDArray[np.float32]:
        """The transposed design, for products that need few digits."""
        return self.transposed.astype(np.float32)

    def predictors(self, coef: FloatArray) -> FloatArray:
        """Return the linear predictors."""
        eta = coef @ self.transposed
        if self._has_offset:
            eta += self.problem.offset
        return eta

    def losses(self, coef: FloatArray, eta: FloatArray) -> FloatArray:
        """Return the objectives."""
        problem = self.problem
        total = problem.family.loss(eta, problem.y) @ problem.weights + problem.constant
        return total + coef**2 @ problem.ridge / 2 if self._has_ridge else total

    def likelihood_unit(self, loss: FloatArray) -> FloatArray:
        """Return roughly the loss that a unit of log-likelihood is worth; it only steers effort."""
        if not self.problem.family.estimates_dispersion:
            return np.ones_like(loss)
        return 2 * loss / max(len(self.problem.y), 100) + self.problem.negligible_loss

    def gradients(self, coef: FloatArray, slope: FloatArray) -> FloatArray:
        """Return the gradients over all columns, given each row's unweighted slope."""
        return slope @ self._weighted.T + coef * self.problem.ridge

    def hessians(self, curvature: FloatArray, slots: Slots) -> FloatArray:
        """Return the damped Hessians in the slots, given each row's unweighted curvature."""
        count, width = slots.columns.shape
        # Measured costs of the two routes: the table covers all columns, and must be read once.
        if self._n_products * (1 + 8 / count) < 300 + width**2:
            products, place = self._products
            packed = curvature @ products.T
            position = place[slots.columns[:, :, None], slots.columns[:, None, :]]
            result = packed.take(position + (np.arange(count) * packed.shape[1])[:, None, None])
            result *= slots.used[:, :, None] & slots.used[:, None, :]
        else:
            result = np.zeros((count, width, width))
            roots = np.sqrt(curvature * self.problem.weights)
            for model, size in enumerate(slots.used.sum(axis=1).tolist()):
                design = self.transposed[slots.columns[model, :size]]
                design *= roots[model]
                result[model, :size, :size] = design @ design.T
        diagonal = np.einsum("bii->bi", result)
        if self._has_ridge:
            diagonal += self.problem.ridge[slots.columns] * slots.used
        largest = np.maximum(diagonal.max(axis=1, initial=0.0), 1e-100)[:, None]
        diagonal += np.where(slots.used, _DAMPING * largest, largest)
        return np.asarray(result)


def solve_each(matrices: FloatArray, vectors: FloatArray) -> FloatArray:
    """Solve one linear system for each model."""
    return np.asarray(np.linalg.solve(matrices, vectors[..., None])[..., 0])
