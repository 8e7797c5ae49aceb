"""The binomial distribution. The response is the share of successes."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from holiglm_py.arrays import BoolArray, FloatArray
from holiglm_py.families import links, numerics
from holiglm_py.families.base import Family
from holiglm_py.families.likelihoods import KnownDispersion, Likelihood, Sample
from holiglm_py.families.numerics import over, times

if TYPE_CHECKING:
    import cvxpy as cp


def _saturated(y: FloatArray) -> FloatArray:
    """Return ``y log(y) + (1 - y) log(1 - y)``, the log-likelihood of a perfect fit."""
    values, mixed = np.zeros_like(y), (y != 0) & (y != 1)
    if mixed.any():
        share = y[mixed]
        values[mixed] = special.xlogy(share, share) + special.xlogy(1 - share, 1 - share)
    return values


class Binomial(Family):
    """Loss ``y log(y / mu) + (1 - y) log((1 - y) / (1 - mu))``."""

    name = "binomial"
    response_range = "between 0 and 1"

    @abstractmethod
    def log_probabilities(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return ``log(mu)`` and ``log(1 - mu)``, accurate in both tails."""

    def loss(self, eta: FloatArray, y: FloatArray) -> FloatArray:
        success, failure = self.log_probabilities(eta)
        return _saturated(y) - times(y, success) - times(1 - y, failure)

    def variance(self, mu: FloatArray) -> FloatArray:
        return mu * (1 - mu)

    def in_range(self, y: FloatArray) -> BoolArray:
        return (y >= 0) & (y <= 1)

    def likelihood_of(self, rows: Sample) -> Likelihood:
        # As in R, the weights are the numbers of trials unless those were given.
        counts = rows.trials if rows.trials is not None and (rows.trials > 1).any() else rows.prior
        mixed = (rows.y > 0) & (rows.y < 1)
        m, share = counts[mixed], rows.y[mixed]
        ways = (
            special.gammaln(m + 1)
            - special.gammaln(m * share + 1)
            - special.gammaln(m * (1 - share) + 1)
        )
        return KnownDispersion(float(rows.weights[mixed] @ (ways / m + _saturated(share))))

    def sample(
        self, mu: FloatArray, rng: np.random.Generator, dispersion: float = 1.0
    ) -> FloatArray:
        return (rng.random(mu.shape) < mu).astype(float)

    def recession(self, y: FloatArray) -> FloatArray:
        return np.asarray(1.0 * (y == 1) - (y == 0))

    def start(self, y: FloatArray, weights: FloatArray) -> FloatArray:
        return self.link.forward(0.25 + y / 2)


class BinomialLogit(Binomial):
    """``mu = 1 / (1 + exp(-eta))``."""

    link = links.LOGIT
    canonical = True
    self_concordance = 1.0
    cones = ("exp",)

    def log_probabilities(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        return -numerics.softplus(-eta), -numerics.softplus(eta)

    def loss(self, eta: FloatArray, y: FloatArray) -> FloatArray:
        # The linear parts cancel exactly for a 0/1 response, so tiny losses keep their digits.
        linear = np.maximum(eta, 0.0) - y * eta
        return np.asarray(linear + np.log1p(np.exp(-np.abs(eta))) + _saturated(y))

    def derivatives(self, eta: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self._derivatives(*self._folded(eta), y)

    def expansion(
        self, eta: FloatArray, y: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        side, odds = self._folded(eta)
        loss = np.log1p(odds)
        loss += (side - y) * eta
        loss += _saturated(y)
        return loss, *self._derivatives(side, odds, y)

    @staticmethod
    def _folded(eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the likelier outcome, and the odds against it."""
        return (eta > 0).astype(np.result_type(eta, 0.0)), np.exp(-np.abs(eta))

    @staticmethod
    def _derivatives(
        side: FloatArray, odds: FloatArray, y: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        total = 1 + odds
        tail = odds / total
        return (side - y) + (1 - 2 * side) * tail, tail / total

    def fisher_weights(self, eta: FloatArray) -> FloatArray:
        return self.link.inverse_derivative(eta)

    def cone_form(
        self, eta: cp.Expression, y: FloatArray, weights: FloatArray
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        cp = numerics.cvxpy()
        return weights @ cp.logistic(eta) - (weights * y) @ eta + weights @ _saturated(y), []


class BinomialLog(Binomial):
    """``mu = exp(eta)`` with ``eta <= 0``: the coefficients are log relative risks."""

    link = links.LOG
    domain = (-np.inf, 0.0)
    has_conjugate = True
    cones = ("exp",)

    def log_probabilities(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        return eta, numerics.log(-numerics.expm1(eta))

    def derivatives(self, eta: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        rest = np.abs(numerics.expm1(eta))
        pull = over((1 - y) * numerics.exp(eta), rest)
        return pull - y, over(pull, rest)

    def slope_range(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        return -y, np.full_like(y, np.inf)

    def conjugate(self, slope: FloatArray, y: FloatArray) -> FloatArray:
        # The supremum is at mu = (slope + y) / (slope + 1).
        a, b = np.maximum(slope + y, 0.0), 1 - y
        entropy = special.xlogy(a, over(a, a + b)) + special.xlogy(b, over(b, a + b))
        return np.asarray(entropy - _saturated(y))

    def recession(self, y: FloatArray) -> FloatArray:
        return np.where(y == 0, -1.0, 0.0)

    def cone_form(
        self, eta: cp.Expression, y: FloatArray, weights: FloatArray
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        cp = numerics.cvxpy()
        objective = weights @ _saturated(y) - (weights * y) @ eta
        failed = np.flatnonzero(y < 1)
        if len(failed):
            objective -= (weights * (1 - y))[failed] @ cp.log(1 - cp.exp(eta[failed]))
        return objective, [eta <= 0]


class BinomialIdentity(Binomial):
    """``mu = eta`` with ``0 <= eta <= 1``: the coefficients are risk differences."""

    link = links.IDENTITY
    domain = (0.0, 1.0)
    has_conjugate = True
    cones = ("exp",)

    def log_probabilities(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        with np.errstate(divide="ignore"):
            return numerics.log(eta), np.log1p(-np.minimum(eta, 1.0))

    def derivatives(self, eta: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        up, down = over(1 - y, 1 - eta), over(y, eta)
        return up - down, over(up, 1 - eta) + over(down, eta)

    def slope_range(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        return np.full_like(y, -np.inf), np.full_like(y, np.inf)

    def conjugate(self, slope: FloatArray, y: FloatArray) -> FloatArray:
        # Exchanging successes and failures puts the supremum at a small eta, which keeps its
        # digits. It is the root of slope eta**2 + (1 - slope) eta - share.
        share, down = np.where(slope > 0, 1 - y, y), np.abs(slope)
        root = np.sqrt((1 - down) ** 2 + 4 * down * (1 - share))
        eta = np.minimum(2 * share / (1 + down + root), 1.0)
        return np.asarray(np.maximum(slope, 0.0) - down * eta - self.loss(eta, share))

    def recession(self, y: FloatArray) -> FloatArray:
        return np.zeros_like(y)

    def cone_form(
        self, eta: cp.Expression, y: FloatArray, weights: FloatArray
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        logs = numerics.log_sum(eta, weights * y) + numerics.log_sum(1 - eta, weights * (1 - y))
        return weights @ _saturated(y) - logs, [eta >= 0, eta <= 1]


class BinomialProbit(Binomial):
    """``mu`` is the standard normal distribution function at ``eta``."""

    link = links.PROBIT

    def log_probabilities(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        return special.log_ndtr(eta), special.log_ndtr(-eta)

    @staticmethod
    def _hazard(eta: FloatArray) -> FloatArray:
        """Return the normal density over the upper tail."""
        return np.asarray(np.sqrt(2 / np.pi) / special.erfcx(eta / np.sqrt(2)))

    def derivatives(self, eta: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        up, down = self._hazard(eta), self._hazard(-eta)
        curvature = (1 - y) * up * (up - eta) + y * down * (down + eta)
        return (1 - y) * up - y * down, np.clip(curvature, 0.0, 1.0)

    def fisher_weights(self, eta: FloatArray) -> FloatArray:
        return self._hazard(eta) * self._hazard(-eta)


class BinomialCloglog(Binomial):
    """``mu = 1 - exp(-exp(eta))``: the coefficients are log hazard ratios."""

    link = links.CLOGLOG
    #: Below this predictor ``log(mu)`` equals it to the last digit.
    _FAR_LEFT = -40.0

    def log_probabilities(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        hazard = numerics.exp(eta)
        with np.errstate(divide="ignore"):
            success = np.where(hazard > 1, np.log1p(-np.exp(-hazard)), np.log(-np.expm1(-hazard)))
        return np.where(eta < self._FAR_LEFT, eta, success), -hazard

    def derivatives(self, eta: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        hazard = numerics.exp(eta)
        pull = 1 / special.exprel(hazard)
        bend = np.maximum(pull * (hazard + pull - 1), 0.0)
        return (1 - y) * hazard - y * pull, (1 - y) * hazard + y * bend

    def fisher_weights(self, eta: FloatArray) -> FloatArray:
        hazard = numerics.exp(eta)
        return np.asarray(hazard / special.exprel(hazard))
