"""Equivalent rows that stay apart when the columns are standardised.

Standardising shrinks the entries of large columns, so ``a = b`` and ``a = c`` both become nearly
``a = 0`` when b and c are far larger than a, and what they say of b and c is lost in rounding.
Subtracting one from the other first, on the user's scale, keeps it.
"""

from dataclasses import replace

import numpy as np

from holiglm_py.arrays import BoolArray, FloatArray
from holiglm_py.problem.problem import Problem
from holiglm_py.problem.rows import LinearRows
from holiglm_py.problem.scaling import Scaling

#: Rows whose standardised entries span less than this factor are left alone.
_HARMLESS_SPAN = 1e4
#: A difference below this share of its terms is an exact cancellation.
_CANCELLED = 1e-13
#: The most implied inequalities that are added, for each row that there is.
_IMPLIED_PER_ROW = 20


def with_separated_rows(problem: Problem) -> Problem:
    """Return the problem with the same feasible set, in rows that survive standardising."""
    rows = problem.linear
    joint = np.count_nonzero(rows.matrix, axis=1) > 1
    if len(rows) < 2 or not joint.any():
        return problem
    units = 1 / Scaling.of(problem).spread
    involved = units[rows.matrix[joint].any(axis=0)]
    sizes = np.abs(rows.matrix) * units
    smallest = np.where(sizes > 0, sizes, np.inf).min(axis=1)
    uneven = (sizes.max(axis=1) > _HARMLESS_SPAN * smallest).any()
    if not uneven or involved.max() <= _HARMLESS_SPAN * involved.min():
        return problem
    rows = _eliminate_equalities(rows, units)
    return replace(problem, linear=rows.stack(_implied_inequalities(rows, units)))


def _difference(first: FloatArray, second: FloatArray) -> FloatArray:
    result = first - second
    return np.where(np.abs(result) <= _CANCELLED * np.abs(second), 0.0, result)


def _eliminate_equalities(rows: LinearRows, units: FloatArray) -> LinearRows:
    """Remove each equality's dominant column from the other rows that join several columns."""
    table = np.column_stack([rows.matrix, rows.lower, rows.upper])
    waiting: BoolArray = rows.is_equality.copy()
    bound = (np.count_nonzero(rows.matrix, axis=1) == 1) & ~rows.is_equality
    # A bound must stay a bound, to hold exactly, so it is a copy that gets reduced.
    table, waiting = (
        np.vstack([table, table[bound]]),
        np.append(waiting, np.zeros(bound.sum(), bool)),
    )
    fixed = np.append(bound, np.zeros(bound.sum(), dtype=bool))
    while (sizes := np.abs(table[:, :-2]) * units * waiting[:, None]).any():
        column = int(np.where(sizes.any(axis=0), units, 0.0).argmax())
        pivot = int(sizes[:, column].argmax())
        waiting[pivot] = False
        factors = np.where(fixed, 0.0, table[:, column] / table[pivot, column])
        factors[pivot] = 0.0
        table = _difference(table, np.outer(factors, table[pivot]))
    return LinearRows(table[:, :-2], table[:, -2], table[:, -1])


def _implied_inequalities(rows: LinearRows, units: FloatArray) -> LinearRows:
    """Add pairs of inequalities so that their dominant column cancels (Fourier and Motzkin)."""
    sided = rows.take(~rows.is_equality)
    above = np.column_stack([sided.matrix, sided.lower])[np.isfinite(sided.lower)]
    below = np.column_stack([sided.matrix, sided.upper])[np.isfinite(sided.upper)]
    table, found = np.vstack([above, -below]), [np.zeros((0, len(units) + 1))]
    budget = _IMPLIED_PER_ROW * len(rows)
    for column in np.argsort(-units):
        entries = table[:, column, None]
        rising, falling = (
            table[side] / np.abs(entries[side]) for side in (entries[:, 0] > 0, entries[:, 0] < 0)
        )
        budget -= len(rising) * len(falling)
        if budget < 0:
            break
        sums = _difference(rising[:, None], -falling[None]).reshape(-1, table.shape[1])
        sums = np.unique(sums[sums[:, :-1].any(axis=1)], axis=0)
        found.append(sums)
        table = np.vstack([table[entries[:, 0] == 0], sums])
    implied = np.vstack(found)
    return LinearRows(implied[:, :-1], implied[:, -1], np.full(len(implied), np.inf))
