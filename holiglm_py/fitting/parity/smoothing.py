"""Bounds on rates made differentiable: a sigmoid stands in for the step at the threshold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from holiglm_py.arrays import FloatArray
from holiglm_py.constraints.rates import RateBound
from holiglm_py.families import Family


def cut_of(bound: RateBound, family: Family) -> float:
    """Return the linear predictor at a bound's threshold. Every binomial link is increasing."""
    return float(family.link.forward(np.array([bound.threshold]))[0])


@dataclass(frozen=True, eq=False)
class SmoothBound:
    """``contrast(shares @ sigmoid((eta - cut) / width) + shift) <= gap``.

    Attributes
    ----------
    width : float
        On the scale of the linear predictor.
    shift : ndarray
        What each true rate exceeded its smooth one by, when they were last compared.
    caution : ndarray
        For each inequality, the share of the allowed disparity that is given up, so that the true
        rates land inside.
    """

    bound: RateBound
    family: Family
    width: float
    shift: FloatArray | float = 0.0
    caution: FloatArray | float = 0.0

    @cached_property
    def cut(self) -> float:
        """See `cut_of`."""
        return cut_of(self.bound, self.family)

    @cached_property
    def _factors(self) -> FloatArray:
        ratio = self.bound.ratio
        return np.full(len(self.bound.pairs[0]), ratio + (1 - ratio) * self.caution)

    def contrast(self, rates: FloatArray) -> FloatArray:
        """Return the left side of each inequality, from the rates or from their derivatives."""
        a, b = self.bound.pairs
        return np.asarray((self._factors * rates[a].T).T - rates[b])

    def prices(self, multipliers: FloatArray) -> FloatArray:
        """Return the derivative of ``multipliers @ contrast(rates)`` in each rate."""
        a, b = self.bound.pairs
        prices = np.bincount(a, self._factors * multipliers) - np.bincount(b, multipliers)
        return np.asarray(prices, dtype=float)

    def decisions(self, eta: FloatArray) -> FloatArray:
        """Return the sigmoid in each row."""
        # Further out it is 0 or 1 for every purpose, and subnormal numbers are slow.
        return np.asarray(1 / (1 + np.exp(np.clip((self.cut - eta) / self.width, -40, 40))))

    def matched(self, eta: FloatArray) -> SmoothBound:
        """Return the bound shifted so that its rates are the true ones at this predictor."""
        return replace(self, shift=self.bound.shares @ ((eta > self.cut) - self.decisions(eta)))

    def towards(self, other: SmoothBound, share: float) -> SmoothBound:
        """Return the bound whose shift and caution are a share of the way to another's."""
        shift = self.shift + share * (other.shift - self.shift)
        caution = self.caution + share * (other.caution - self.caution)
        return replace(self, shift=shift, caution=caution)


@dataclass(frozen=True, eq=False)
class SmoothRates:
    """Several smooth bounds at one linear predictor, with their inequalities in sequence."""

    bounds: Sequence[SmoothBound]
    eta: FloatArray

    @cached_property
    def _decisions(self) -> list[FloatArray]:
        return [each.decisions(self.eta) for each in self.bounds]

    @cached_property
    def excess(self) -> FloatArray:
        """By how much each inequality is exceeded."""
        return np.concatenate(
            [
                s.contrast(s.bound.shares @ decided + s.shift) - s.bound.gap * (1 - s.caution)
                for s, decided in zip(self.bounds, self._decisions, strict=True)
            ]
        )

    def jacobian(self, X: FloatArray) -> FloatArray:
        """Return the derivatives of `excess` in the coefficients of these columns."""
        parts = []
        for smooth, decided in zip(self.bounds, self._decisions, strict=True):
            slopes = smooth.bound.shares * (decided * (1 - decided))
            # For a few rates, one pass over X each is quicker than a product of matrices.
            sums = (slopes[:, None] @ X)[:, 0] if isinstance(slopes, np.ndarray) else slopes @ X
            parts.append(smooth.contrast(sums) / smooth.width)
        return np.vstack(parts)

    def curvature(self, multipliers: FloatArray) -> FloatArray:
        """Return the second derivative of ``multipliers @ excess`` in each row's predictor."""
        total, start = np.zeros_like(self.eta), 0
        for smooth, decided in zip(self.bounds, self._decisions, strict=True):
            own = multipliers[start : start + len(smooth.bound.pairs[0])]
            bend = decided * (1 - decided) * (1 - 2 * decided)
            total += (smooth.prices(own) / smooth.width**2) @ smooth.bound.shares * bend
            start += len(own)
        return total
