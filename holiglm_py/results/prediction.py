"""Predictions, a term's curve, and the intervals around them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from holiglm_py.arrays import FloatArray
from holiglm_py.constraints.names import listing
from holiglm_py.design.curves import curve_rows, effect_rows
from holiglm_py.errors import AliasingWarning, ArgumentError, DataWarning, warn
from holiglm_py.families import Family, Gaussian
from holiglm_py.inference.arguments import Seed, generator
from holiglm_py.inference.wald import ESTIMABLE_TOLERANCE
from holiglm_py.problem import FEASIBILITY_TOLERANCE
from holiglm_py.results.record import LazyRecord, Outcome, Record, with_rows
from holiglm_py.results.uncertainty import NormalSpread, Spread, blocks, check_choice

#: How many new responses are drawn for each row of a prediction interval.
N_RESPONSES = 4000
#: How many points a curve has.
N_GRID = 200


def new_rows(
    record: Record | LazyRecord, data: object, offset: object
) -> tuple[FloatArray, FloatArray, pd.Index]:
    """Return the design, offset and labels of ``data``, or else of the training rows."""
    if data is not None:
        X, shift, index = record.outcome.encoder.transform(data, offset=offset)
        if record.outcome.aliased.any():
            _warn_if_undetermined(record, X, index)
        return X, shift, index
    if offset is not None:
        raise ArgumentError("An offset is for new rows. Pass them as data.")
    design = with_rows(record, "predict() without data").estimate.spec.design
    return design.X, design.offset, design.index


def _warn_if_undetermined(record: Record | LazyRecord, X: FloatArray, index: pd.Index) -> None:
    """Warn of rows that break a dependency of the fitted ones, as an empty cell of a table does."""
    aliases, outcome = record.baseline.aliases, record.outcome
    if aliases is None:
        return
    broken = np.abs(X @ aliases) > ESTIMABLE_TOLERANCE * (1 + np.abs(X) @ np.abs(aliases))
    if broken.any():
        names = np.array(outcome.encoder.columns)[outcome.aliased][broken.any(axis=0)]
        warn(
            f"The data do not determine the prediction for row {listing(index[broken.any(axis=1)])}"
            f": it is arbitrary, since it rests on the aliased {listing(names)}. Leave those rows "
            "out, or fit a model without aliased columns.",
            AliasingWarning,
        )


def mean_at(family: Family, eta: FloatArray) -> FloatArray:
    """Return the mean, at the nearest edge of its range where ``eta`` is beyond the domain."""
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        return np.where(np.isnan(eta), np.nan, family.mean(np.clip(eta, *family.domain)))


def point(outcome: Outcome, X: FloatArray, offset: FloatArray, on_link: bool) -> FloatArray:
    """Return the linear predictor or the mean of each row."""
    eta: FloatArray = X @ outcome.coef + offset
    if on_link:
        return eta
    excess = np.abs(eta - np.clip(eta, *outcome.family.domain))
    beyond = np.flatnonzero(excess > 0)
    size = np.abs(X[beyond]) @ np.abs(outcome.coef) + np.abs(offset[beyond])
    if count := np.count_nonzero(excess[beyond] > FEASIBILITY_TOLERANCE * (1 + size)):
        warn(
            f"In {count} of the rows the linear predictor is beyond what {outcome.family!r} "
            "allows, so the mean is set to the edge of its range. Use type='link' to see them.",
            DataWarning,
        )
    return mean_at(outcome.family, eta)


def confidence_band(
    outcome: Outcome, spread: Spread, X: FloatArray, offset: FloatArray, alpha: float, on_link: bool
) -> pd.DataFrame:
    """Return the predictions with the interval of the linear predictor, carried to their scale."""
    ends = spread.bands(X, alpha)[1:] + offset
    if not on_link:
        ends = np.sort(mean_at(outcome.family, ends), axis=0)
    return _band(point(outcome, X, offset, on_link), ends)


def prediction_band(
    outcome: Outcome, spread: Spread, X: FloatArray, offset: FloatArray, alpha: float, seed: Seed
) -> pd.DataFrame:
    """Return the means with an interval for a new response of weight one.

    It is exact for a Gaussian fit under Wald's method. Otherwise coefficients are drawn, and then
    a response for each.
    """
    mean, normal = point(outcome, X, offset, on_link=False), spread.wald
    errors = spread.bands(X, alpha)[0]
    if isinstance(outcome.family, Gaussian) and isinstance(spread, NormalSpread):
        reach = normal.critical_value(alpha) * np.sqrt(errors**2 + normal.dispersion)
        return _band(mean, np.array([mean - reach, mean + reach]))
    rng = generator(seed)
    draws = spread.sample(N_RESPONSES, rng)
    ends = np.full((2, len(X)), np.nan)
    known = np.flatnonzero(np.isfinite(errors + mean))
    for block in blocks(len(known), N_RESPONSES):
        rows = known[block]
        means = mean_at(outcome.family, X[rows] @ draws.T + offset[rows, None])
        responses = draw_responses(outcome.family, means, rng, normal.dispersion)
        levels = [alpha / 2, 1 - alpha / 2]
        ends[:, rows] = np.quantile(responses, levels, axis=1, method="inverted_cdf")
    return _band(mean, ends)


def curve(
    record: Record | LazyRecord, spread: Spread, term: str, scale: str, alpha: float
) -> pd.DataFrame:
    """Return a term's curve with its band; see `Fit.curve`."""
    check_choice("type", scale, ("response", "link", "term"))
    outcome = record.outcome
    if scale == "term":
        grid, rows = curve_rows(outcome.encoder, term, N_GRID)
    else:
        grid, rows = effect_rows(outcome.encoder, term, _typical_row(record), N_GRID)
    band = confidence_band(outcome, spread, rows, np.zeros(len(rows)), alpha, scale != "response")
    return band.set_axis(grid)


def _typical_row(record: Record | LazyRecord) -> FloatArray:
    """Return the columns' means, moved to the nearest row whose prediction does not diverge.

    Otherwise the share of a level with no event would drag a whole curve off.
    """
    means, flat = record.baseline.means, record.wald.flat
    free = np.asarray(flat.any(axis=1))
    free[: record.outcome.encoder.intercept] = False
    moved = means.copy()
    moved[free] -= np.linalg.lstsq(flat[free].T, means @ flat)[0]
    moved[np.abs(moved) <= ESTIMABLE_TOLERANCE * np.abs(means)] = 0.0
    return moved if record.wald.estimable(moved[None])[0] else means


def draw_responses(
    family: Family, means: FloatArray, rng: np.random.Generator, dispersion: float
) -> FloatArray:
    """Draw a response for each mean; one beyond the integers of a float stands for itself."""
    responses = means.copy()
    drawable = np.abs(means) < 2.0**53
    responses[drawable] = family.sample(means[drawable], rng, dispersion)
    return responses


def _band(center: FloatArray, ends: FloatArray) -> pd.DataFrame:
    return pd.DataFrame({"estimate": center, "lower": ends[0], "upper": ends[1]})
