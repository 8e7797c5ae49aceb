"""Link functions: the map from the mean to the linear predictor, and back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from holiglm_py.arrays import FloatArray

_Map = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True)
class Link:
    """A link ``eta = forward(mu)``, its inverse, and the derivative of the inverse."""

    name: str
    forward: _Map
    inverse: _Map
    inverse_derivative: _Map


def _quietly(function: _Map) -> _Map:
    """Let a map reach its limits, zero and infinity, without a floating-point warning."""

    def quiet(values: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            return function(values)

    return quiet


def _link(name: str, forward: _Map, inverse: _Map, inverse_derivative: _Map) -> Link:
    return Link(name, _quietly(forward), _quietly(inverse), _quietly(inverse_derivative))


IDENTITY = _link("identity", np.positive, np.positive, np.ones_like)
LOG = _link("log", np.log, np.exp, np.exp)
SQRT = _link("sqrt", np.sqrt, np.square, lambda eta: 2 * eta)
INVERSE = _link("inverse", lambda mu: 1 / mu, lambda eta: 1 / eta, lambda eta: -1 / eta**2)
INVERSE_SQUARED = _link(
    "inverse_squared", lambda mu: mu**-2.0, lambda eta: eta**-0.5, lambda eta: -(eta**-1.5) / 2
)
LOGIT = _link(
    "logit", special.logit, special.expit, lambda eta: special.expit(eta) * special.expit(-eta)
)
PROBIT = _link(
    "probit", special.ndtri, special.ndtr, lambda eta: np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)
)
CLOGLOG = _link(
    "cloglog",
    lambda mu: np.log(-np.log1p(-mu)),
    lambda eta: -np.expm1(-np.exp(eta)),
    lambda eta: np.exp(eta - np.exp(eta)),
)
