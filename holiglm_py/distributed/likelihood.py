"""The log-likelihood of partitioned rows, as a function of the deviance."""

from __future__ import annotations

import math
from dataclasses import dataclass

from holiglm_py.design import Design
from holiglm_py.distributed.miniature import Moments
from holiglm_py.distributed.partitions import Partitions, Sums
from holiglm_py.families import Family, Gaussian
from holiglm_py.families.tweedie_family import Tweedie

#: Deviances this close, relative to their size, differ by a gap; no new pass is made for it.
NEARBY = 1e-8
#: Tweedie's dispersion is sought this far from a moment estimate, and to this accuracy, in logs.
DISPERSION_SPAN = 8.0
DISPERSION_ACCURACY = 1e-6


@dataclass(frozen=True, eq=False)
class _Value(Sums):
    value: float


def _at_share(design: Design, family: Family, dispersion: float) -> _Value:
    """Give each partition the share of the deviance from which it estimates this dispersion."""
    deviance = dispersion * design.weights.sum()
    return _Value(family.log_likelihood(deviance, design.y, design.weights))


def _saturated(design: Design, family: Tweedie, dispersion: float) -> _Value:
    seen = design.y > 0
    if not seen.any():
        return _Value(0.0)
    densities = family._log_density_at_mean(design.y[seen], dispersion / design.weights[seen])
    return _Value(float(densities.sum()))


class Likelihood:
    """Maps a deviance to what `Family.log_likelihood` would give on all the rows."""

    def __init__(self, partitions: Partitions, moments: Moments) -> None:
        self._partitions, self._moments = partitions, moments
        self._known: dict[float, float] = {}
        if isinstance(partitions.family, Gaussian):
            self._known[moments.nobs] = moments.log_likelihood

    def __call__(self, deviance: float) -> float:
        """Return the log-likelihood, with a pass over the rows where no formula gives it."""
        family, moments = self._partitions.family, self._moments
        if not family.estimates_dispersion:
            return moments.log_likelihood - deviance / 2
        if deviance <= 0:
            return math.inf
        for other, value in self._known.items():
            if isinstance(family, Gaussian) or abs(deviance / other - 1) < NEARBY:
                return value - moments.nobs * math.log(deviance / other) / 2
        if isinstance(family, Tweedie):
            value = self._profiled(deviance)
        else:
            dispersion = deviance / moments.root[0, 0] ** 2
            value = self._partitions.total(_Value, _at_share, dispersion=dispersion).value
        self._known[deviance] = value
        return value

    def _profiled(self, deviance: float) -> float:
        from scipy.optimize import minimize_scalar

        def misfit(log_dispersion: float) -> float:
            dispersion = math.exp(log_dispersion)
            saturated = self._partitions.total(_Value, _saturated, dispersion=dispersion).value
            return deviance / (2 * dispersion) - saturated

        center = math.log(deviance / self._moments.nobs)
        bounds = (center - DISPERSION_SPAN, center + DISPERSION_SPAN)
        options = {"xatol": DISPERSION_ACCURACY}
        return -float(minimize_scalar(misfit, bounds=bounds, options=options).fun)
