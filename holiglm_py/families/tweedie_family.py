"""The Tweedie (compound Poisson-gamma) distribution with the log link."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from holiglm_py.arrays import BoolArray, FloatArray
from holiglm_py.families import links, numerics
from holiglm_py.families.base import Family

if TYPE_CHECKING:
    import cvxpy as cp

#: Terms of the density's series that are summed for each row, spread over its bulk.
_SERIES_TERMS = 48
#: The dispersion is sought within this factor, on the log scale, of the mean deviance.
_DISPERSION_SPAN = 8.0


@dataclass(frozen=True, repr=False)
class Tweedie(Family):
    """Loss ``mu**b / b + y mu**-a / a - y**b / (a b)``, with a = power - 1 and b = 2 - power."""

    power: float = 1.5

    name = "tweedie"
    link = links.LOG
    response_range = "zero or positive"
    estimates_dispersion = True
    self_concordance = 1.0
    cones = ("exp",)

    def parameters(self) -> dict[str, Any]:
        return {"power": self.power}

    def loss(self, eta: FloatArray, y: FloatArray) -> FloatArray:
        a, b = self.power - 1, 2 - self.power
        log_ratio = eta - np.log(np.where(y > 0, y, 1.0))
        both = numerics.expm1(b * log_ratio) / b + numerics.expm1(-a * log_ratio) / a
        return np.where(y > 0, y**b * both, numerics.exp(b * eta) / b)

    def derivatives(self, eta: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        a, b = self.power - 1, 2 - self.power
        rise, fall = numerics.exp(b * eta), y * numerics.exp(-a * eta)
        return rise - fall, b * rise + a * fall

    def variance(self, mu: FloatArray) -> FloatArray:
        return mu**self.power

    def fisher_weights(self, eta: FloatArray) -> FloatArray:
        return numerics.exp((2 - self.power) * eta)

    def in_range(self, y: FloatArray) -> BoolArray:
        return y >= 0

    def log_likelihood(
        self, deviance: float, y: FloatArray, weights: FloatArray, trials: FloatArray | None = None
    ) -> float:
        """Return the exact log-likelihood at its best dispersion; a weight divides that."""
        from scipy.optimize import minimize_scalar

        seen = (y > 0) & (weights > 0)
        if deviance <= 0 or not seen.any():
            return np.inf if deviance <= 0 else 0.0
        values, precision = y[seen], weights[seen]

        def misfit(log_dispersion: float) -> float:
            dispersion = np.exp(log_dispersion)
            saturated = self._log_density_at_mean(values, dispersion / precision).sum()
            return float(deviance / (2 * dispersion) - saturated)

        centre = np.log(deviance / seen.sum())
        bounds = (centre - _DISPERSION_SPAN, centre + _DISPERSION_SPAN)
        return -float(minimize_scalar(misfit, bounds=bounds, options={"xatol": 1e-7}).fun)

    def _log_density_at_mean(self, y: FloatArray, dispersion: FloatArray) -> FloatArray:
        """Sum over the Poisson number of gamma claims, for positive ``y`` equal to the mean."""
        shape = (2 - self.power) / (self.power - 1)
        rate = (y ** (2 - self.power) / (dispersion * (2 - self.power)))[:, None]
        # The terms form a bell of this width about the rate. Every stride-th term of a wide
        # bell gives the same sum, as the trapezoid rule is exact to rounding on it.
        stride = np.maximum(np.round(np.sqrt(rate / (1 + shape)) / 2), 1.0)
        first = np.maximum(np.round(rate) - stride * (_SERIES_TERMS // 2), 1.0)
        claims = first + stride * np.arange(_SERIES_TERMS)
        terms = (
            claims * (np.log(rate) + shape * np.log(shape * rate))
            - (1 + shape) * rate
            - special.gammaln(claims + 1)
            - special.gammaln(claims * shape)
        )
        return np.asarray(special.logsumexp(terms + np.log(stride), axis=1) - np.log(y))

    def sample(
        self, mu: FloatArray, rng: np.random.Generator, dispersion: float = 1.0
    ) -> FloatArray:
        a, b = self.power - 1, 2 - self.power
        claims = rng.poisson(mu**b / (dispersion * b))
        return np.asarray(rng.gamma(claims * b / a, dispersion * a * mu**a))

    def recession(self, y: FloatArray) -> FloatArray:
        return np.where(y == 0, -1.0, 0.0)

    def cone_form(
        self, eta: cp.Expression, y: FloatArray, weights: FloatArray
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        cp = numerics.cvxpy()
        a, b = self.power - 1, 2 - self.power
        unit = np.where(y > 0, y, y.mean() or 1.0)
        log_ratio, scale = eta - np.log(unit), weights * unit**b
        objective = (scale / b) @ cp.exp(b * log_ratio) - weights @ y**b / (a * b)
        seen = np.flatnonzero(y > 0)
        if len(seen):
            objective += (scale[seen] / a) @ cp.exp(-a * log_ratio[seen])
        return objective, []
