"""Changes of scale that leave the fitted values alone, each with its inverse."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from holiglm_py.arrays import FloatArray
from holiglm_py.families import Gaussian
from holiglm_py.problem.linalg import unit_rows
from holiglm_py.problem.problem import Problem
from holiglm_py.problem.rows import LinearRows
from holiglm_py.problem.solution import Solution

SCALERS = ("auto", "center_standardization", "center_minmax", "standardization", "minmax", "off")

#: A column whose spread is below this share of its mean differs from a constant by rounding.
_CONSTANT = 1e-14


@dataclass(frozen=True, eq=False)
class Scaling:
    """Column j becomes ``(x - centre[j]) / spread[j]``, and a Gaussian response likewise."""

    centre: FloatArray
    spread: FloatArray
    response_centre: float = 0.0
    response_spread: float = 1.0

    @classmethod
    def of(cls, problem: Problem, scaler: str = "auto", scale_response: bool = False) -> Scaling:
        """Choose the centres and spreads; "auto" standardises."""
        p = problem.n_columns
        centred = scaler not in ("standardization", "minmax", "off") and _can_centre(problem)
        mean, deviation = problem.moments
        varies = deviation > _CONSTANT * np.abs(mean)
        centre = mean.copy() if centred else np.zeros(p)
        if scaler == "off":
            spread = np.ones(p)
        elif scaler.endswith("minmax"):
            low, high = problem.X.min(axis=0), problem.X.max(axis=0)
            centre = low if centred else centre
            spread = high - low if centred else np.maximum(np.abs(low), np.abs(high))
        else:
            spread = deviation if centred else np.hypot(mean, deviation)
        if centred:
            spread = np.where(varies, spread, np.abs(mean))
            centre[0], spread[0] = 0.0, 1.0
        spread = np.where(spread > 0, spread, 1.0)
        if not (scale_response and isinstance(problem.family, Gaussian)):
            return cls(centre, spread)
        target = problem.y - problem.offset
        share = problem.weights / problem.weights.sum()
        middle = float(share @ target) if centred else 0.0
        width = float(np.sqrt(share @ (target - middle) ** 2))
        return cls(centre, spread, middle, width if width > _CONSTANT * abs(middle) else 1.0)

    @cached_property
    def matrix(self) -> FloatArray:
        """With `shift`, the map ``coef = matrix @ scaled + shift``."""
        result = np.diag(self.response_spread / self.spread)
        result[:1] -= self.response_spread * self.centre / self.spread
        return result

    @cached_property
    def shift(self) -> FloatArray:
        """The coefficients at which the scaled ones are all zero."""
        return np.where(np.arange(len(self.spread)) == 0, self.response_centre, 0.0)

    @property
    def loss_factor(self) -> float:
        """The original loss over the scaled one."""
        return self.response_spread**2

    def to_original(self, scaled: FloatArray) -> FloatArray:
        """Return the coefficients on the original scale."""
        coef = scaled * (self.response_spread / self.spread)
        coef[:1] += self.response_centre - self.centre @ coef
        return coef

    def to_scaled(self, coef: FloatArray) -> FloatArray:
        """Invert `to_original`."""
        scaled = coef * self.spread
        scaled[:1] += self.centre @ coef - self.response_centre
        return scaled / self.response_spread

    def restore(self, solution: Solution) -> Solution:
        """Return a solution of the scaled problem as one of the original."""
        return replace(
            solution,
            coef=self.to_original(solution.coef),
            loss=solution.loss * self.loss_factor,
            lower_bound=solution.lower_bound * self.loss_factor,
        )

    def transform(self, matrix: FloatArray) -> FloatArray:
        """Return ``matrix @ self.matrix``: rows on the scaled coefficients."""
        result: FloatArray = matrix - matrix[:, :1] * self.centre
        return result * (self.response_spread / self.spread)

    def columns(self, problem: Problem) -> FloatArray:
        """Return the scaled design, in which a centred constant is exactly zero."""
        mean, deviation = problem.moments
        X = problem.X - self.centre
        X *= np.where(
            (deviation <= _CONSTANT * np.abs(mean)) & (self.centre != 0), 0, 1 / self.spread
        )
        return X


def _can_centre(problem: Problem) -> bool:
    """Centring moves the intercept, so it must be a column of ones with no sign or penalty."""
    if not problem.intercept or problem.ridge[0] or not (problem.X[:, 0] == 1).all():
        return False
    return not any(0 in group.columns for group in problem.signs)


def rescale(
    problem: Problem, scaler: str = "center_standardization", scale_response: bool = False
) -> tuple[Problem, Scaling]:
    """Return the same problem on another scale, its rows in order and of length one."""
    scaling = Scaling.of(problem, scaler, scale_response)
    rows = problem.linear
    matrix, lengths = unit_rows(scaling.transform(rows.matrix))
    moved = rows.matrix @ scaling.shift
    scaled = replace(
        problem,
        X=scaling.columns(problem),
        ridge=problem.ridge / scaling.spread**2,
        linear=LinearRows(matrix, (rows.lower - moved) / lengths, (rows.upper - moved) / lengths),
        constant=problem.constant / scaling.loss_factor,
    )
    if isinstance(problem.family, Gaussian):
        y = (problem.y - problem.offset - scaling.response_centre) / scaling.response_spread
        scaled = replace(scaled, y=y, offset=np.zeros_like(y))
    return scaled, scaling
