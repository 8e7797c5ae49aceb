"""The spread of the coefficients, by Wald's approximation or from draws, behind one interface."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Literal, TypeAlias

import numpy as np

from holiglm_py.arrays import BoolArray, FloatArray
from holiglm_py.errors import ArgumentError
from holiglm_py.inference.wald import BLOCK_ENTRIES, Wald

Method: TypeAlias = Literal["wald", "truncated", "bootstrap"]
Seed: TypeAlias = int | np.random.Generator | None


def check_alpha(alpha: float) -> None:
    """Refuse a level that is not a probability."""
    if not (isinstance(alpha, Real) and 0 < alpha < 1):
        raise ArgumentError(f"alpha is {alpha!r}. Give a value in (0, 1): 0.05 for 95% intervals.")


def check_choice(name: str, value: object, choices: tuple[str | None, ...]) -> None:
    """Refuse a value that is not among the choices."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise ArgumentError(f"{name} is {value!r}. Choose from {', '.join(map(repr, choices))}.")


@dataclass(frozen=True, eq=False)
class NormalSpread:
    """Wald's approximation around ``coef``."""

    coef: FloatArray
    wald: Wald
    method: Method = "wald"

    def covariance(self) -> FloatArray:
        """Return the covariance of the coefficients."""
        return self.wald.covariance()

    def bands(self, rows: FloatArray, alpha: float) -> FloatArray:
        """Return the standard error and the interval's ends, in three rows, of ``rows @ coef``."""
        check_alpha(alpha)
        center, errors = rows @ self.coef, self.wald.errors(rows)
        reach = self.wald.critical_value(alpha) * errors
        return np.array([errors, center - reach, center + reach])

    def sample(self, n: int, rng: np.random.Generator) -> FloatArray:
        """Return ``n`` draws of the coefficients."""
        factor = self.wald.factor
        return self.coef + rng.standard_normal((n, factor.shape[1])) @ factor.T


@dataclass(frozen=True, eq=False)
class DrawnSpread:
    """Draws of the coefficients, one in each row.

    Attributes
    ----------
    wald : Wald
        Says which combinations the data determine; draws of the others mean nothing.
    active : ndarray of bool, optional
        The columns that each resample selected.
    """

    draws: FloatArray
    wald: Wald
    method: Method
    active: BoolArray | None = None

    def covariance(self) -> FloatArray:
        """Return the sample covariance of the draws."""
        known = ~self.wald.flat.any(axis=1)
        # Measured from one draw, so that a fixed coefficient has a variance of exactly zero.
        covariance = np.cov(self.draws - self.draws[0], rowvar=False)
        return np.where(np.outer(known, known), covariance, np.nan)

    def bands(self, rows: FloatArray, alpha: float) -> FloatArray:
        """Return the standard deviation and two quantiles, in three rows, of ``rows @ coef``."""
        check_alpha(alpha)
        result = np.empty((3, len(rows)))
        step = max(BLOCK_ENTRIES // len(self.draws), 1)
        for start in range(0, len(rows), step):
            block = slice(start, start + step)
            values = rows[block] @ self.draws.T
            result[0, block] = (values - values[:, :1]).std(axis=1, ddof=1)
            result[1:, block] = np.quantile(values, [alpha / 2, 1 - alpha / 2], axis=1)
        return np.where(self.wald.estimable(rows), result, np.nan)

    def sample(self, n: int, rng: np.random.Generator) -> FloatArray:
        """Return ``n`` of the draws, with replacement."""
        return self.draws[rng.integers(len(self.draws), size=n)]


Spread: TypeAlias = NormalSpread | DrawnSpread
