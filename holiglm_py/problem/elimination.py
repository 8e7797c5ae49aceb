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

#: Entries that span less than this factor are of like size.
_LIKE_SIZE = 1e4
#: In rows with entries of like size, a difference below this share of the largest is rounding.
_CANCELLED = 1e-9
#: The most implied inequalities that are added, for each row that there is.
_IMPLIED_PER_ROW = 20


def with_separated_rows(problem: Problem) -> Problem:
    """Return the problem with the same feasible set, in rows that survive standardising."""
    rows = problem.linear
    if len(rows) < 2 or np.count_nonzero(rows.matrix, axis=1).max() < 2:
        return problem
    units = 1 / Scaling.of(problem).spread
    # Only rows that are even on the user's scale can tell a small remainder from rounding.
    even = _spans(rows.matrix) <= _LIKE_SIZE
    plain = rows.take(even)
    if not (_spans(plain.matrix * units) > _LIKE_SIZE).any():
        return problem
    plain = _eliminate_equalities(plain, units)
    implied = _implied_inequalities(plain, units)
    return replace(problem, linear=rows.take(~even).stack(plain, implied))


def _spans(matrix: FloatArray) -> FloatArray:
    """Return each row's largest entry over its smallest that is not zero."""
    sizes = np.abs(matrix)
    return np.asarray(sizes.max(axis=1) / np.where(sizes > 0, sizes, np.inf).min(axis=1))


def _difference(first: FloatArray, second: FloatArray, n_columns: int) -> FloatArray:
    """Subtract rows, followed by their sides, and clear what is left of a cancellation."""
    result, terms = first - second, np.abs(second) + np.zeros_like(first)
    terms[..., :n_columns] = terms[..., :n_columns].max(axis=-1, keepdims=True)
    return np.where(np.abs(result) <= _CANCELLED * terms, 0.0, result)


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
        table = _difference(table, np.outer(factors, table[pivot]), len(units))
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
        sums = _difference(rising[:, None], -falling[None], len(units)).reshape(-1, table.shape[1])
        sums = np.unique(sums[sums[:, :-1].any(axis=1)], axis=0)
        found.append(sums)
        table = np.vstack([table[entries[:, 0] == 0], sums])
    implied = np.vstack(found)
    return LinearRows(implied[:, :-1], implied[:, -1], np.full(len(implied), np.inf))
