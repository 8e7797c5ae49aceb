"""One pass of Newton's method: the loss and its derivatives, and the rows that leave the domain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from holiglm_py.arrays import BoolArray, FloatArray
from holiglm_py.design import Design
from holiglm_py.distributed.partitions import Sums
from holiglm_py.families import Family
from holiglm_py.problem.linalg import gram

#: A pass reports at most this many rows.
MAX_REPORTED = 100


def worst_rows(parts: list[FloatArray]) -> FloatArray:
    """Return the rows whose first entries are least, one for each value; repeats add nothing."""
    rows = np.vstack(parts)
    return rows[np.unique(rows[:, 0], return_index=True)[1][:MAX_REPORTED]]


def depth(family: Family, eta: FloatArray) -> FloatArray:
    """Return how far inside the link's domain each predictor is; infinite if it has no edge."""
    low, high = family.domain
    return np.minimum(eta - low, high - eta)


def barriers(family: Family, y: FloatArray) -> BoolArray:
    """Return which rows have an infinite loss on the edge of a domain that has one."""
    low, high = family.domain
    return np.isinf(family.loss(np.full_like(y, low if np.isfinite(low) else high), y))


@dataclass(frozen=True, eq=False)
class Expansion(Sums):
    """The loss with its gradient and Hessian in a basis, without the ridge.

    Attributes
    ----------
    size : float
        The sum of the absolute slopes, which is the gradient's size before its terms cancel.
    strays : ndarray
        Rows ``[depth, y, offset, x]`` that are too near the edge of the domain, or beyond it.
    """

    loss: float
    gradient: FloatArray
    hessian: FloatArray
    size: float
    strays: FloatArray

    merge_strays = staticmethod(worst_rows)

    @classmethod
    def near_data(cls, design: Design, family: Family, basis: FloatArray) -> Expansion:
        """Expand about a predictor near the responses, and give the gradient at zero."""
        X, eta = design.X @ basis, family.start(design.y, design.weights)
        slope, curvature = family.derivatives(eta, design.y)
        # A little expected information keeps a row whose loss is linear from running off.
        curvature = curvature + 1e-3 * family.fisher_weights(eta)
        gradient = (design.weights * (slope + curvature * (design.offset - eta))) @ X
        hessian = gram(X, design.weights * curvature)
        return cls(0.0, gradient, hessian, 0.0, np.zeros((0, 3 + design.X.shape[1])))

    @classmethod
    def at(
        cls,
        design: Design,
        family: Family,
        basis: FloatArray,
        point: FloatArray,
        margin: float,
        tolerance: float,
    ) -> Expansion:
        """Expand at ``basis @ point``.

        A row strays if it is beyond the edge by ``tolerance``, or if its loss is infinite there
        and it is within ``margin``.
        """
        X, y, weights = design.X @ basis, design.y, design.weights
        eta = X @ point + design.offset
        strays = np.zeros((0, 3 + design.X.shape[1]))
        if np.isfinite(family.domain).any():
            depths = depth(family, eta)
            out = depths <= np.where(barriers(family, y), margin, -tolerance)
            columns = [depths[out], y[out], design.offset[out], design.X[out]]
            strays, eta = worst_rows([np.column_stack(columns)]), np.clip(eta, *family.domain)
        with np.errstate(all="ignore"):
            slope, curvature = family.derivatives(eta, y)
            loss, hessian = float(weights @ family.loss(eta, y)), gram(X, weights * curvature)
            return cls(loss, (weights * slope) @ X, hessian, float(weights @ abs(slope)), strays)
