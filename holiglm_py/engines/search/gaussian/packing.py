"""Rows that cap a weighted count of columns or terms, and what they force a model to give up.

Propagation sees such a row only once it is nearly full. Read as a knapsack, it tells from the
start how many columns must go, and how much of their worth. Rows on disjoint columns add up.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from holiglm_py.arrays import FloatArray, IntArray
from holiglm_py.engines.search.gaussian.propagation import FREE, IN, OUT, Rows, State
from holiglm_py.engines.search.kernels import step

#: A count of lost columns is rounded up only where it exceeds a whole number by this much.
COUNT_TOLERANCE = 1e-6


class Packing(NamedTuple):
    """Rows ``weights @ z <= capacity`` with positive weights, of which no two share a column.

    Attributes
    ----------
    member_starts, members : ndarray
        The columns of each entry: one column, or those of a group.
    group_of : ndarray
        For each column, the variable of a group that has it, or else its own.
    worth, entry_worth : ndarray
        One thread's scratch space, by column and by entry.
    """

    row_starts: IntArray
    variables: IntArray
    weights: FloatArray
    capacities: FloatArray
    member_starts: IntArray
    members: IntArray
    group_of: IntArray
    worth: FloatArray
    entry_worth: FloatArray

    def for_thread(self) -> Packing:
        """Return the same rows with scratch space of their own."""
        return self._replace(worth=self.worth.copy(), entry_worth=self.entry_worth.copy())


def pack(rows: Rows, groups: Sequence[IntArray]) -> tuple[Packing, int]:
    """Choose rows greedily by the columns they cost; also return the largest size they allow."""
    n_columns = len(rows.trial) - len(groups)
    members = [*np.arange(n_columns)[:, None], *groups]
    # In SciPy 1.15 `maximum` shares its indices, which removing the zeros then rewrites.
    parts = rows.values, rows.variables, rows.row_starts
    matrix = sparse.csr_array(parts, (len(rows.limits), len(members)), copy=True)
    capacities, matrix = rows.limits - matrix.minimum(0).sum(axis=1), matrix.maximum(0)
    matrix.eliminate_zeros()
    sizes, losses = np.array([len(columns) for columns in members]), np.zeros(len(capacities))
    for row in np.flatnonzero(matrix.sum(axis=1) > capacities):
        entries = slice(*matrix.indptr[row : row + 2])
        losses[row] = _columns_lost(
            matrix.data[entries], sizes[matrix.indices[entries]], capacities[row]
        )
    taken, chosen = np.zeros(n_columns, dtype=bool), []
    for row in np.argsort(-losses, kind="stable")[: np.count_nonzero(losses)]:
        variables = matrix.indices[slice(*matrix.indptr[row : row + 2])]
        columns = np.concatenate([members[variable] for variable in variables])
        if not taken[columns].any() and len(np.unique(columns)) == len(columns):
            taken[columns] = True
            chosen.append(row)
    matrix, group_of = matrix[np.array(chosen, dtype=np.intp)], np.arange(n_columns)
    for variable, group in enumerate(groups, start=n_columns):
        group_of[group] = variable
    packing = Packing(
        matrix.indptr.astype(np.intp),
        matrix.indices.astype(np.intp),
        matrix.data,
        capacities[chosen],
        np.append(0, sizes[matrix.indices].cumsum()),
        np.array([column for entry in matrix.indices for column in members[entry]], dtype=np.intp),
        group_of,
        np.empty(n_columns),
        np.empty(matrix.nnz),
    )
    return packing, n_columns - int(losses[chosen].sum())


def _columns_lost(weights: FloatArray, sizes: IntArray, capacity: float) -> float:
    """Return a lower bound on the number of columns that do not fit in a row."""
    order = np.argsort(weights / np.maximum(sizes, 1))
    beyond = np.clip((weights[order].cumsum() - capacity) / weights[order], 0, 1)
    return float(np.ceil(beyond @ sizes[order] - COUNT_TOLERANCE))


@step
def _overflow(packing: Packing, first: int, last: int, room: float) -> float:
    """Fill a row with its entries, the best for their weight first; return the worth left over."""
    worth, weights = packing.entry_worth, packing.weights
    while room > 0:
        best, best_ratio = -1, 0.0
        for entry in range(first, last):
            if worth[entry] > best_ratio * weights[entry]:
                best, best_ratio = entry, worth[entry] / weights[entry]
        if best < 0:
            return 0.0
        worth[best] = best_ratio * (weights[best] - room) if weights[best] > room else 0.0
        room -= weights[best]
    left = 0.0
    for entry in range(first, last):
        left += worth[entry]
    return left


@step
def least_lost(packing: Packing, state: State) -> float:
    """Return a lower bound on the ``worth`` of the columns that any completion leaves out."""
    lost = 0.0
    for column in range(packing.worth.shape[0]):
        if state[column] == OUT:
            lost += packing.worth[column]
            packing.worth[column] = 0.0
    for row in range(packing.capacities.shape[0]):
        room, first, last = (
            packing.capacities[row],
            packing.row_starts[row],
            packing.row_starts[row + 1],
        )
        for entry in range(first, last):
            held, worth = state[packing.variables[entry]], 0.0
            if held == IN:
                room -= packing.weights[entry]
            elif held == FREE:
                for member in range(packing.member_starts[entry], packing.member_starts[entry + 1]):
                    worth += packing.worth[packing.members[member]]
            packing.entry_worth[entry] = worth
        lost += _overflow(packing, first, last, room)
    return lost
