"""The gamma distribution."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from holiglm_py.arrays import BoolArray, FloatArray
from holiglm_py.families import links, numerics
from holiglm_py.families.base import Family

if TYPE_CHECKING:
    import cvxpy as cp

#: Beyond this shape the exact expression cancels and Stirling's series has converged.
_LARGE_SHAPE = 1e4


class Gamma(Family):
    """Loss ``y / mu - 1 - log(y / mu)``."""

    name = "gamma"
    response_range = "positive"
    estimates_dispersion = True
    cones = ("exp",)

    def variance(self, mu: FloatArray) -> FloatArray:
        return mu**2

    def in_range(self, y: FloatArray) -> BoolArray:
        return y > 0

    def log_likelihood(
        self, deviance: float, y: FloatArray, weights: FloatArray, trials: FloatArray | None = None
    ) -> float:
        if deviance <= 0:
            return np.inf
        total = weights.sum()
        shape = total / deviance
        if shape > _LARGE_SHAPE:
            normaliser = np.log(shape / (2 * np.pi)) / 2 - 1 / (12 * shape)
        else:
            normaliser = shape * np.log(shape) - shape - special.gammaln(shape)
        return float(total * (normaliser - 0.5) - weights @ np.log(y))

    def sample(
        self, mu: FloatArray, rng: np.random.Generator, dispersion: float = 1.0
    ) -> FloatArray:
        return np.asarray(rng.gamma(1 / dispersion, mu * dispersion))


class GammaLog(Gamma):
    """``mu = exp(eta)``."""

    link = links.LOG
    self_concordance = 1.0

    def loss(self, eta: FloatArray, y: FloatArray) -> FloatArray:
        log_ratio = np.log(y) - eta
        return np.asarray(numerics.expm1(log_ratio) - log_ratio)

    def derivatives(self, eta: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        ratio = numerics.exp(np.log(y) - eta)
        return 1 - ratio, ratio

    def fisher_weights(self, eta: FloatArray) -> FloatArray:
        return np.ones_like(eta)

    def cone_form(
        self, eta: cp.Expression, y: FloatArray, weights: FloatArray
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        log_ratio = np.log(y) - eta
        return weights @ (numerics.cvxpy().exp(log_ratio) - log_ratio) - weights.sum(), []


class GammaInverse(Gamma):
    """``mu = 1 / eta`` with ``eta > 0``."""

    link = links.INVERSE
    canonical = True
    domain = (0.0, np.inf)
    has_conjugate = True

    def loss(self, eta: FloatArray, y: FloatArray) -> FloatArray:
        return y * eta - 1 - numerics.log(y * eta)

    def derivatives(self, eta: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        mu = self.mean(eta)
        return y - mu, mu**2

    def slope_range(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        return np.full_like(y, -np.inf), y

    def conjugate(self, slope: FloatArray, y: FloatArray) -> FloatArray:
        return -numerics.log(1 - slope / y)

    def cone_form(
        self, eta: cp.Expression, y: FloatArray, weights: FloatArray
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        cp = numerics.cvxpy()
        ratio = cp.multiply(y, eta)
        return weights @ (ratio - cp.log(ratio)) - weights.sum(), []
