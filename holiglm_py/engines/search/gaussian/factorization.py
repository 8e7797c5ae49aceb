"""The root of the downward tree, and the margin that covers all the rounding below it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from holiglm_py.arrays import BoolArray, FloatArray, IntArray
from holiglm_py.engines.search.gaussian.least_squares import EPSILON, LeastSquares
from holiglm_py.problem.linalg import RANK_TOLERANCE

#: The error bounds are of first order, and are multiplied by this to cover the rest.
SAFETY = 4.0
#: Beyond this relative margin the tree would prune too little, and first order is not enough.
MAX_RELATIVE_ERROR = 1e-3
#: A full model whose residual is within this many margins of zero cannot rank its submodels.
MIN_RESIDUAL_MARGINS = 1e3


@dataclass(frozen=True, eq=False)
class Part:
    """The supports that have every column ``held``, and beyond those only columns ``fitted``.

    A column that is held and not fitted is a combination of the others held.
    """

    fitted: BoolArray
    held: BoolArray

    @classmethod
    def whole(cls, n_columns: int) -> Part:
        """Return the part that has every support."""
        return cls(np.ones(n_columns, dtype=bool), np.zeros(n_columns, dtype=bool))

    @property
    def free(self) -> IntArray:
        """The columns that its supports differ in."""
        return np.flatnonzero(self.fitted & ~self.held)


@dataclass(frozen=True, eq=False)
class Factorization:
    """The fit on all columns of a part. A support's *rise* is its squares less ``residual``.

    A computed bound on a rise proves that the true residual has a length of at least
    ``sqrt(residual + (1 - relative_error) * rise) - length_error``.

    Attributes
    ----------
    inverse, gram : ndarray
        The root's two matrices, as `downward_kernel.Stack` describes them.
    """

    data: LeastSquares
    part: Part
    inverse: FloatArray
    gram: FloatArray
    residual: float
    relative_error: float
    length_error: float

    @classmethod
    def of(cls, data: LeastSquares, part: Part) -> Factorization | None:
        """Factorise by QR; return None where the margin would be too wide."""
        held = np.flatnonzero(part.fitted & part.held)
        root = data.triangle(np.append(held, part.free))
        p, n_held = len(root) - 1, len(held)
        if (np.abs(root.diagonal()[:p]) <= RANK_TOLERANCE).any():
            return None
        triangle, target, residual = root[:p, :p], root[:p, p], float(root[p, p]) ** 2
        # Solving for each column of the inverse leaves ``triangle @ solved - I`` small.
        solved = lapack.dtrtrs(triangle, np.eye(p))[0] if p else triangle
        spans = np.vstack([target, solved[n_held:]])
        vectors = np.column_stack([target, triangle[:, n_held:]])[n_held:]
        with np.errstate(over="ignore", invalid="ignore"):
            inverse, gram = spans @ spans.T, vectors.T @ vectors
            growth = _growth(solved @ solved.T, triangle.T @ triangle)
        rounding = SAFETY * max(data.rounding, (p + 4) * EPSILON)
        relative_error, length_error = rounding * growth, rounding * growth**0.5
        if not relative_error <= MAX_RELATIVE_ERROR:
            return None
        least, blur = data.to_loss(np.array([residual, (MIN_RESIDUAL_MARGINS * length_error) ** 2]))
        if least < blur - data.problem.constant and least > data.problem.negligible_loss:
            return None
        inverse[0, 0] = 0.0
        gram[0, 0] -= relative_error
        return cls(data, part, inverse, gram, residual, relative_error, length_error)

    def limits(self, cutoffs: FloatArray) -> FloatArray:
        """Return the computed rises that prove a loss to be no lower than each cutoff."""
        squares = self.data.to_squares(cutoffs, self.length_error)
        return (squares - self.residual) / (1 - self.relative_error)

    def losses(self, rises: FloatArray) -> FloatArray:
        """Return the lower bounds on the loss that computed rises prove."""
        squares = self.residual + (1 - self.relative_error) * np.maximum(rises, 0.0)
        return self.data.to_loss(squares, self.length_error)

    @property
    def slack(self) -> float:
        """A difference between two computed rises, each at most one, that proves their order."""
        return float(3 * self.relative_error + 5 * (self.length_error + self.data.projection_error))


def _growth(inverse: FloatArray, gram: FloatArray) -> float:
    """Bound how much errors of relative size one in the matrices' entries can move a rise."""
    variances = inverse.diagonal()
    by_entries = np.sqrt(variances).sum() ** 2
    by_norms = max(
        variances.sum() * np.abs(gram).sum(axis=1).max(initial=0.0),
        len(inverse) * np.abs(inverse).sum(axis=1).max(initial=0.0),
    )
    return float((1 + np.sqrt(min(by_entries, by_norms))) ** 2)
