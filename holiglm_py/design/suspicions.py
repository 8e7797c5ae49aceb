"""Data that can be fitted, but hardly as their owner means: totals, and offsets not logged."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
from scipy.special import logsumexp, xlogy

from holiglm_py.arrays import BoolArray, FloatArray, IntArray
from holiglm_py.design.design import Design
from holiglm_py.design.encoding.encoder import columns_read
from holiglm_py.design.tables.table import Table, listing
from holiglm_py.design.tables.values import is_numeric
from holiglm_py.design.tables.vectors import EXPOSURE, OFFSET
from holiglm_py.errors import DataWarning, warn
from holiglm_py.families.base import Family

#: How many columns are searched for a total.
_MAX_COLUMNS = 12
#: How closely a total matches its sum: one that was computed, and one of rounded figures.
_EXACT, _ROUNDED = 1e-7, 5e-3
#: A sum of fewer values than this equals another value too easily by chance.
_LEAST_PARTS = 4
_TOTAL = re.compile(
    r"\W*((grand|sub)[\s_-]?)?(totals?|totale|totaal|totalt|sum|summe|gesamt|insgesamt|all|overall)"
    r"\W*",
    re.IGNORECASE,
)
_LOGGED = re.compile(r"log|(?<![a-z])ln", re.IGNORECASE)
#: An offset on the log scale with a wider range than this spans a factor of 10**13.
_WIDEST_OFFSET = 30.0
#: How much better, in units of the dispersion, the logarithm of an offset must fit.
_CLEARLY_BETTER = 10.0


def warn_of_suspicions(design: Design, family: Family) -> None:
    """Give the warnings of this module."""
    counted = design.weights > 0
    _warn_of_totals(design, counted)
    if family.link.name in ("log", "cloglog"):
        _warn_of_raw_offsets(design, counted)


def _warn_of_totals(design: Design, counted: BoolArray) -> None:
    """Warn of a row, or of all the rows at a level such as "Total", that sum up the others."""
    encoder, table = design.encoder, design.table.whole
    read = [*columns_read([*encoder.outcome.arguments, *encoder.offsets]), *encoder.variables]
    names = list(dict.fromkeys(read))[:_MAX_COLUMNS]
    numeric = [name for name in names if is_numeric(table.column(name))]
    kept = design.table.positions[counted]
    suspects = [
        rows
        for name in names
        if name not in numeric and len(rows := kept[_at_total_level(table.column(name))[kept]])
    ]
    peaks = (kept[_finite(table, name)[kept].argmax()] for name in numeric)
    suspects += [np.array([row]) for row in dict.fromkeys([kept[-1], kept[0], *peaks])]
    matches = {name: _matches(_finite(table, name), suspects) for name in numeric}
    for k, rows in enumerate(suspects):
        close = {name: found[k] for name, found in matches.items() if k in found}
        sure = [error for error, parts in close.values() if parts >= _LEAST_PARTS]
        at_an_end = rows[0] in (0, kept[-1])
        alone = at_an_end and min(sure, default=1.0) <= _EXACT
        if alone or len(sure) > 1 or (close and _is_labelled_total(table, int(rows[0]))):
            warn(
                f"In {listing(close)}, {table.describe(np.isin(np.arange(len(table)), rows))} "
                f"{'is' if len(rows) == 1 else 'add up to'} the total of the other rows. A total "
                "is no observation: remove it before fitting.",
                DataWarning,
            )
            return


def _finite(table: Table, name: str) -> FloatArray:
    values = table.column(name).to_numpy(dtype=float)
    return np.where(np.isfinite(values), values, 0.0)


def _matches(values: FloatArray, suspects: list[IntArray]) -> dict[int, tuple[float, int]]:
    """Return for each suspect that is about the sum of the rest its error, and how many add up."""
    total, count, found = values.sum(), np.count_nonzero(values), {}
    # With both signs a sum is no larger than its parts, and whole numbers often match by chance.
    signed = values.min() < 0
    telling = not signed or bool((values[:1000] % 1).any())
    for k, rows in enumerate(suspects):
        own, parts = values[rows].sum(), int(count) - len(rows)
        if (
            own
            and parts >= 2
            and (error := abs(total / own - 2)) <= (_EXACT if signed else _ROUNDED)
            # Two huge values that are equal, such as codes for missing, are each the other's sum.
            and not np.isclose(np.delete(values, rows), own, rtol=_EXACT, atol=0).any()
        ):
            found[k] = error, parts * telling
    return found


def _at_total_level(column: pd.Series) -> BoolArray:
    levels = [level for level in column.unique() if _is_total(level)]
    return np.asarray(column.isin(levels)) if levels else np.zeros(len(column), dtype=bool)


def _is_total(cell: object) -> bool:
    return isinstance(cell, str) and _TOTAL.fullmatch(cell) is not None


def _is_labelled_total(table: Table, row: int) -> bool:
    label = table.frame.index[row]
    labels = label if isinstance(label, tuple) else [label]
    return any(map(_is_total, [*labels, *table.frame.iloc[row]]))


def _warn_of_raw_offsets(design: Design, counted: BoolArray) -> None:
    table = design.table.take(counted)
    for offset in design.encoder.offsets:
        name = offset.column if offset.text == OFFSET else offset.text
        if offset.text == EXPOSURE or _LOGGED.search(f"{name} {offset.code}"):
            continue
        values = offset.numbers(table)
        if values.min() < 0 or not np.ptp(values):
            continue
        rest = design.offset[counted] - values
        if np.ptp(values) > _WIDEST_OFFSET or _log_fits_better(
            values, rest, design.y[counted], design.weights[counted], design.nobs
        ):
            what = "The offset" if name == OFFSET else f"The offset {name}"
            option = repr(name) if offset.column not in (None, OFFSET) else "..."
            warn(
                f"{what} runs from {values.min():g} to {values.max():g}, and looks like an "
                "exposure that was not logged: an offset is added to the logarithm of the mean. "
                f"If it is one, pass exposure={option} instead, which takes the logarithm.",
                DataWarning,
            )


def _log_fits_better(
    values: FloatArray, rest: FloatArray, y: FloatArray, weights: FloatArray, nobs: int
) -> bool:
    """Compare the Poisson deviances of one common rate, with the offset as it is and logged."""
    exposures = np.exp(values) if values.max() < 20 else None
    # Logarithms of round numbers have been taken by someone.
    if exposures is not None and np.allclose(exposures, exposures.round(3), rtol=1e-9, atol=0):
        return False
    some = values > 0
    if y.min() < 0 or not y[some].any() or y[~some].any():
        return False
    values, rest, y, weights = values[some], rest[some], y[some], weights[some]
    deviances = []
    for offset in (values + rest, np.log(values) + rest):
        log_means = offset + np.log(weights @ y) - logsumexp(offset, b=weights)
        deviances.append(2 * weights @ (xlogy(y, y) - y * log_means))
    return bool(deviances[0] - deviances[1] > _CLEARLY_BETTER * max(deviances[1] / nobs, 1e-12))
