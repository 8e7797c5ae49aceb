"""How well predictions fit, rank and match the rows that they are for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from holiglm_py import engines
from holiglm_py.arrays import FloatArray, IntArray
from holiglm_py.constraints.compiled import bare_problem
from holiglm_py.design.encoding.binning import quantile_cuts
from holiglm_py.families import Family
from holiglm_py.fitting.null_model import null_deviance
from holiglm_py.problem import Problem, find_separation
from holiglm_py.results.tallies import Scored

#: The share of the volume, at the top of the predictions, whose lift is reported.
_TOP = 0.1
#: The bits of a rate that are kept, so that rounding errors do not part equal rates.
_RATE_BITS = 36


def measure_names(family: Family, y: FloatArray) -> list[str]:
    """Return the measures that suit a family and its response."""
    names, amounts = ["deviance", "mean_deviance", "deviance_explained"], bool((y >= 0).all())
    if family.name == "binomial":
        names += ["auc", "gini", "ks", "brier"]
    else:
        names += ["mse", "mae", *["gini"] * amounts]
    names += ["lift", "observed_to_fitted"] * amounts
    return [*names, "calibration_error", "calibration_slope"]


@dataclass(frozen=True, eq=False)
class Measures:
    """The measures of `Fit.evaluate`, each worked out when it is asked for."""

    rows: Scored

    def __getitem__(self, name: str) -> float:
        measure: Callable[[], float] = getattr(self, name)
        with np.errstate(all="ignore"):
            return float(measure())

    def deviance(self) -> float:
        """The weighted sum of the unit deviances."""
        total = float(self._weights @ (2 * self.rows.family.loss(self.rows.eta, self._y)))
        return np.inf if np.isnan(total) else total

    def mean_deviance(self) -> float:
        """The deviance for each unit of weight."""
        return self.deviance() / float(self._weights.sum())

    def deviance_explained(self) -> float:
        """One less the deviance over that of the null model, as fitted to these rows."""
        null = null_deviance(bare_problem(self.rows.design, self.rows.family))
        return 1 - self.deviance() / null if null > 0 else np.nan

    def mse(self) -> float:
        """The weighted mean of the squared errors."""
        return float(np.average((self._y - self.rows.mean) ** 2, weights=self._weights))

    def mae(self) -> float:
        """The weighted mean of the absolute errors."""
        return float(np.average(np.abs(self._y - self.rows.mean), weights=self._weights))

    def brier(self) -> float:
        """The mean squared error of each trial, so that counts score as their trials would."""
        return self.mse() + float(np.average(self._y * (1 - self._y), weights=self._weights))

    def auc(self) -> float:
        """The chance that an event has a higher prediction than a non-event; a tie is half."""
        return (1 + _concordance(*self._classes)) / 2

    def ks(self) -> float:
        """The widest gap between the distributions of the prediction in the two classes."""
        events, others = (np.cumsum(part) / part.sum() for part in self._classes)
        return float(np.abs(events - others).max())

    def gini(self) -> float:
        """The Gini index of the Lorenz curve over that of a perfect order; 2 AUC - 1 for events."""
        if self.rows.family.name == "binomial":
            return _concordance(*self._classes)
        actual = self._weights * self._y
        ideal = _by_rank(actual / self._volume, actual, self._volume)
        return float(np.divide(_concordance(*self._ranked), _concordance(*ideal)))

    def lift(self) -> float:
        """The observed mean in the top tenth of the predictions, over that in all the rows."""
        volume, captured = self.gains()
        return float(np.interp(_TOP, volume, captured) / _TOP)

    def observed_to_fitted(self) -> float:
        """The observed total over the predicted one."""
        return float((self._weights @ self._y) / (self._weights @ self.rows.mean))

    def calibration_error(self) -> float:
        """The mean distance between the observed and predicted means of ten groups."""
        sums = self.groups(10)
        return float((sums["observed"] - sums["fitted"]).abs().sum() / sums["volume"].sum())

    def calibration_slope(self) -> float:
        """The coefficient of the linear predictor, fitted anew; below 1, it is too extreme."""
        design, score = self.rows.design, self.rows.eta - self.rows.design.offset
        if not np.ptp(score) > 1e-12 * np.abs(self.rows.eta).max() or np.ptp(self._y) == 0:
            return np.nan
        X = np.column_stack([np.ones(len(score)), score])
        problem = Problem.unconstrained(
            X,
            self._y,
            self.rows.family,
            intercept=True,
            weights=self._weights,
            offset=design.offset,
        )
        found = engines.solve(problem, engines.Settings(progress=False))
        if not found.found or find_separation(problem, found.coef, found.support) is not None:
            return np.nan
        return float(found.coef[1])

    def gains(self) -> tuple[FloatArray, FloatArray]:
        """Return the shares of the volume and of the response, from the highest prediction down."""
        actual, volume = (np.append(0, np.cumsum(part[::-1])) for part in self._ranked)
        with np.errstate(invalid="ignore"):
            return volume / volume[-1], actual / actual[-1]

    def groups(self, count: int, least: float = 0.0) -> pd.DataFrame:
        """Return `Scored.sums`, and the ``variance`` of the observed one, by rising prediction.

        The groups are of nearly equal volume, and equal predictions stay together. That can leave
        slivers: one with less than the share ``least`` of the volume joins a neighbour.
        """
        ranks = np.unique(self._rate, return_inverse=True)[1].astype(float)
        cuts = list(quantile_cuts(ranks, self._volume, count - 1))
        below = np.append(0, np.cumsum(np.bincount(ranks.astype(int), self._volume)))
        while cuts:
            shares = np.diff(below[[0, *np.ceil(cuts).astype(int), -1]]) / below[-1]
            if shares[thin := int(shares.argmin())] >= least:
                break
            lower, upper = np.pad(shares, 1, constant_values=np.inf)[[thin, thin + 2]]
            del cuts[thin - int(lower < upper)]
        cells: IntArray = np.searchsorted(cuts, ranks, side="right")
        variance = self._weights * self.rows.family.variance(self.rows.mean) / self._volume
        sums = self.rows.sums(cells, len(cuts) + 1, variance=variance)
        return pd.DataFrame(sums, pd.RangeIndex(1, len(cuts) + 2, name="group"))

    @property
    def _y(self) -> FloatArray:
        return self.rows.design.y

    @property
    def _weights(self) -> FloatArray:
        return self.rows.design.weights

    @cached_property
    def _volume(self) -> FloatArray:
        return self._weights if self.rows.exposure is None else self._weights * self.rows.exposure

    @cached_property
    def _rate(self) -> FloatArray:
        exposure = self.rows.exposure
        return _rounded(self.rows.mean / (1.0 if exposure is None else exposure))

    @cached_property
    def _ranked(self) -> tuple[FloatArray, FloatArray]:
        return _by_rank(self._rate, self._weights * self._y, self._volume)

    @cached_property
    def _classes(self) -> tuple[FloatArray, FloatArray]:
        risk = _rounded(self.rows.mean)
        return _by_rank(risk, self._weights * self._y, self._weights * (1 - self._y))


def _rounded(rate: FloatArray) -> FloatArray:
    fraction, exponent = np.frexp(rate)
    return np.asarray(np.ldexp(np.round(np.ldexp(fraction, _RATE_BITS)), exponent - _RATE_BITS))


def _by_rank(score: FloatArray, a: FloatArray, b: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Sum two masses at each distinct score, from the lowest up."""
    ranks = np.unique(score, return_inverse=True)[1]
    return np.bincount(ranks, a).astype(float), np.bincount(ranks, b).astype(float)


def _concordance(a: FloatArray, b: FloatArray) -> float:
    """Return the chance that a draw from ``a`` ranks above one from ``b``, less the reverse."""
    below = np.cumsum(b) - b / 2
    return float(2 * (a @ below) / (a.sum() * b.sum()) - 1)
