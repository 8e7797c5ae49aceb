"""Simulated data for any family."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from holiglm_py.arrays import FloatArray
from holiglm_py.errors import ArgumentError
from holiglm_py.families import Family, resolve_family
from holiglm_py.fitting.options import flag, number, whole_number
from holiglm_py.inference.arguments import generator

#: How far inside the link's domain a truncated linear predictor is put.
_DOMAIN_MARGIN = 1e-6
#: Asymmetry or a negative eigenvalue within this share of the largest entry is rounding.
_COVARIANCE_ROUNDING = 1e-10
#: NumPy draws no Poisson count with a mean much beyond this.
_LARGEST_MEAN = 1e18


def rhglm(
    n: int,
    beta: ArrayLike,
    sigma: ArrayLike | None = None,
    family: Family | str = "gaussian",
    *,
    dispersion: float = 1.0,
    truncate_mu: bool = False,
    seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Draw normal predictors, and a response that follows the model.

    Parameters
    ----------
    n : int
        The number of rows.
    beta : array_like
        The intercept, then one coefficient for each predictor.
    sigma : array_like, optional
        The predictors' covariance, as from `cov_matrix`; the identity by default.
    family : str or Family
    dispersion : float
        For the families that have one; the variance of a Gaussian response.
    truncate_mu : bool
        Whether to clip a linear predictor that leaves the link's domain. Otherwise it is an error.
    seed : int or Generator, optional

    Returns
    -------
    DataFrame
        The response ``y`` and the predictors ``x0``, ``x1``, ...

    Examples
    --------
    >>> data = rhglm(100, [0.5, 1, 0], cov_matrix(2, rho=0.7), "poisson", seed=1)
    >>> data.shape, list(data)
    ((100, 3), ['y', 'x0', 'x1'])
    """
    n, family = whole_number(n, "n", 1), resolve_family(family)
    coef = _finite(beta, "beta")
    if coef.ndim != 1 or len(coef) == 0:
        raise ArgumentError("beta is not a flat list. Give the intercept, then each slope.")
    if number(dispersion, "dispersion", positive=True) != 1 and not family.estimates_dispersion:
        raise ArgumentError(f"The dispersion of {family!r} is always 1. Leave dispersion out.")
    p, rng = len(coef) - 1, generator(seed)
    X = rng.standard_normal((n, p))
    if sigma is not None:
        X = X @ _root(_finite(sigma, "sigma"), p)
    mean = _mean(coef[0] + X @ coef[1:], family, flag(truncate_mu, "truncate_mu"))
    values = np.column_stack([family.sample(mean, rng, float(dispersion)), X])
    return pd.DataFrame(values, columns=["y", *(f"x{j}" for j in range(p))])


def cov_matrix(
    k: int,
    i: ArrayLike = (),
    j: ArrayLike = (),
    v: ArrayLike = (),
    *,
    rho: float = 0.0,
    structure: str = "ar1",
) -> FloatArray:
    """Return a covariance matrix with ones on its diagonal, unless entries say otherwise.

    Parameters
    ----------
    k : int
        The number of variables.
    i, j, v : array_like, optional
        Single entries: ``v`` goes to ``[i, j]`` and ``[j, i]``, counting from 0.
    rho : float
        The correlation behind all other entries.
    structure : {"ar1", "exchangeable"}
        ``rho ** |i - j|``, or ``rho`` for every pair.

    Examples
    --------
    >>> cov_matrix(3, 0, 2, 0.9).tolist()
    [[1.0, 0.0, 0.9], [0.0, 1.0, 0.0], [0.9, 0.0, 1.0]]
    >>> cov_matrix(3, rho=0.5)[0].tolist()
    [1.0, 0.5, 0.25]
    """
    k, correlation = whole_number(k, "k", 1), _finite(rho, "rho")
    if correlation.ndim or abs(correlation) > 1:
        raise ArgumentError(f"rho is {rho!r}. Give a number from -1 to 1.")
    if structure not in ("ar1", "exchangeable"):
        raise ArgumentError(f"structure is {structure!r}. Use 'ar1' or 'exchangeable'.")
    lags = np.abs(np.subtract.outer(np.arange(k), np.arange(k)))
    matrix: FloatArray = correlation ** (lags if structure == "ar1" else np.minimum(lags, 1))
    rows, columns, values = (_finite(a, name).ravel() for a, name in ((i, "i"), (j, "j"), (v, "v")))
    if len(rows) != len(columns) or len(values) not in (len(rows), min(len(rows), 1)):
        raise ArgumentError("i, j and v differ in length. Give one of each for every entry.")
    if not np.isin([rows, columns], np.arange(k)).all():
        raise ArgumentError(f"i or j is not a position in the matrix. Count from 0 to {k - 1}.")
    first, second = rows.astype(int), columns.astype(int)
    matrix[first, second] = matrix[second, first] = values
    _root(matrix, k)
    return matrix


def _finite(values: ArrayLike, name: str) -> FloatArray:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise ArgumentError(f"{name} has a value that is not a finite number. Give numbers only.")
    return array


def _root(covariance: FloatArray, p: int) -> FloatArray:
    """The symmetric root exists for a singular matrix too, and is unique, so seeds travel."""
    if covariance.shape != (p, p):
        raise ArgumentError(
            f"sigma has shape {covariance.shape}, and beta has {p} slopes after its intercept. "
            f"Give a {p} x {p} matrix."
        )
    values, vectors = np.linalg.eigh(covariance)
    rounding = _COVARIANCE_ROUNDING * np.abs(covariance).max(initial=0.0)
    if (values < -rounding).any() or (np.abs(covariance - covariance.T) > rounding).any():
        raise ArgumentError(
            "No variables have this covariance: it is not symmetric and positive semidefinite. "
            "Use weaker or more consistent correlations."
        )
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T)


def _mean(eta: FloatArray, family: Family, truncate: bool) -> FloatArray:
    low, high = family.domain
    if truncate:
        eta = np.clip(eta, low + _DOMAIN_MARGIN, high - _DOMAIN_MARGIN)
    if outside := np.count_nonzero((eta < low) | (eta > high)):
        raise ArgumentError(
            f"In {outside} rows the linear predictor is outside [{low:g}, {high:g}], where "
            f"{family!r} has no mean. Change the intercept, or pass truncate_mu=True."
        )
    with np.errstate(over="ignore", divide="ignore"):
        mean = family.mean(eta)
    if family.name != "gaussian" and not (mean < _LARGEST_MEAN).all():
        raise ArgumentError(f"Some means exceed {_LARGEST_MEAN:g}. Use smaller coefficients.")
    return mean
