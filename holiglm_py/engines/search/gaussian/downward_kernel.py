"""The compiled search of the downward tree.

A node has some columns forced in, some dropped and the rest free. Losses are in the units of
`Factorization`: the *rise* of the residual sum of squares above that of the full model.
docs/gaussian-search.md proves the bounds.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from holiglm_py.arrays import BoolArray, FloatArray, IntArray
from holiglm_py.engines.search.gaussian.compilation import kernel, step
from holiglm_py.engines.search.gaussian.nodes import BRANCHED, LARGEST, N_FREE, SMALLEST
from holiglm_py.engines.search.gaussian.propagation import (
    FREE,
    IN,
    OUT,
    Rows,
    State,
    allows,
    decide,
)


class Stack(NamedTuple):
    """The nodes of one depth-first search, by level.

    Index 0 of both matrices is the response, and 1 to ``n_free`` are the free columns.

    Attributes
    ----------
    nodes : ndarray
        The fields named in `nodes`.
    floors : ndarray
        For a node that has branched, a lower bound on what is left of it, by size.
    inverses : ndarray
        ``[[-rise, b'], [b, V]]`` of the fit on the forced and free columns: the free columns'
        coefficients and their block of the inverse Gram matrix.
    grams : ndarray
        ``[[rise, g'], [g, G]]`` of the fit on the forced columns alone: the products of the
        response and the free columns, all with the forced columns projected out.
    columns : ndarray
        The column that each index of the matrices stands for.
    """

    nodes: IntArray
    floors: FloatArray
    inverses: FloatArray
    grams: FloatArray
    columns: IntArray
    states: State


@step
def _eliminate(matrix: FloatArray, last: int, pivot_row: FloatArray) -> None:
    """Replace the block before ``last`` by its Schur complement, as in a Cholesky step."""
    scale = 1.0 / matrix[last, last] ** 0.5
    for j in range(last):
        pivot_row[j] = matrix[last, j] * scale
    for i in range(last):
        factor = pivot_row[i]
        for j in range(last):
            matrix[i, j] -= factor * pivot_row[j]


@step
def _exchange(matrix: FloatArray, index: int, last: int) -> None:
    """Swap an index of a symmetric matrix with the last one."""
    for j in range(last + 1):
        matrix[index, j], matrix[last, j] = matrix[last, j], matrix[index, j]
    for j in range(last + 1):
        matrix[j, index], matrix[j, last] = matrix[j, last], matrix[j, index]


@step
def _can_gain(gram: FloatArray, n_free: int, count: int, need: float, diagonal: FloatArray) -> bool:
    """Tell whether adding ``count`` free columns, at most two, can gain more than ``need``."""
    if need < 0 or count == 0:
        return need < 0
    for i in range(n_free):
        g_i, d_i = gram[0, i + 1], gram[i + 1, i + 1]
        diagonal[i] = d_i
        hits = int(g_i * g_i > need * d_i)
        for j in range(i * (count - 1)):
            g_j, d_j, cross = gram[0, j + 1], diagonal[j], gram[i + 1, j + 1]
            gain = g_i * g_i * d_j + g_j * g_j * d_i - 2 * g_i * g_j * cross
            hits += gain > need * (d_i * d_j - cross * cross)
        if hits:
            return True
    return False


@step
def _additive_bounds(inverse: FloatArray, n_free: int, u: FloatArray, sums: FloatArray) -> int:
    """Bound the cost of dropping any d free columns by ``sums[d]``; return the dearest column."""
    u[0] = sums[0] = highest = 0.0
    dearest = n_free
    for j in range(n_free):
        u[j + 1] = inverse[0, j + 1] / inverse[j + 1, j + 1]
    for j in range(1, n_free + 1):
        cost, twice_positive = u[j] * inverse[0, j], 0.0
        for i in range(n_free + 1):
            term = u[i] * inverse[j, i] * u[j]
            twice_positive += term + abs(term)
        if cost > highest:
            highest, dearest = cost, j
        sums[j] = 2 * cost * cost / twice_positive if twice_positive > 0 else 0.0
    for j in range(2, n_free + 1):
        share, place = sums[j], j
        while sums[place - 1] > share:
            sums[place] = sums[place - 1]
            place -= 1
        sums[place] = share
    for j in range(n_free):
        sums[j + 1] += sums[j]
    return dearest


@step
def _settled_column(state: State, columns: IntArray, n_free: int, otherwise: int) -> int:
    """Return the index of a free column that the rows have settled, those held in first."""
    for j in range(1, n_free + 1):
        if state[columns[j]] == IN:
            return j
        if state[columns[j]] != FREE:
            otherwise = j
    return otherwise


@step
def _branch(
    stack: Stack, level: int, rows: Rows | None, limits: FloatArray, scratch: FloatArray
) -> bool:
    """Narrow a node's sizes by its bounds and, if any is left, move a column last to branch on."""
    node, inverse, gram = stack.nodes[level], stack.inverses[level], stack.grams[level]
    columns, row, sums = stack.columns[level], scratch[0], scratch[1]
    smallest, largest, n_free = node[SMALLEST], node[LARGEST], node[N_FREE]
    while smallest <= largest and smallest <= level + 2:
        if _can_gain(gram, n_free, smallest - level, gram[0, 0] - limits[smallest], row):
            break
        smallest += 1
    if smallest > largest:
        return False
    index = _additive_bounds(inverse, n_free, row, sums)
    rise, size = -inverse[0, 0], level + n_free
    while smallest <= largest and rise + sums[size - smallest] >= limits[smallest]:
        smallest += 1
    while smallest <= largest and rise + sums[size - largest] >= limits[largest]:
        largest -= 1
    if smallest > largest:
        return False
    if rows is not None:
        index = _settled_column(stack.states[level], columns, n_free, index)
    cost = row[index] * inverse[0, index]
    for kept in range(smallest, largest + 1):
        stack.floors[level, kept] = rise + (sums[size - kept] if sums[size - kept] > cost else cost)
    _exchange(inverse, index, n_free)
    _exchange(gram, index, n_free)
    columns[index], columns[n_free] = columns[n_free], columns[index]
    node[SMALLEST], node[LARGEST], node[BRANCHED] = smallest, largest, 1
    return True


@step
def _force(stack: Stack, level: int, rows: Rows | None, pivot_row: FloatArray) -> bool:
    """Put on the next level the child that keeps the last free column, if it is of interest."""
    node, child = stack.nodes[level], stack.nodes[level + 1]
    n_free = node[N_FREE]
    if node[LARGEST] == level:
        return False
    state = stack.states[level + 1]
    for variable in range(state.shape[0]):
        state[variable] = stack.states[level, variable]
    if not decide(rows, state, stack.columns[level, n_free], np.int8(IN)):
        return False
    inverses, grams = stack.inverses, stack.grams
    for i in range(n_free + 1):
        stack.columns[level + 1, i] = stack.columns[level, i]
        for j in range(n_free + 1):
            inverses[level + 1, i, j] = inverses[level, i, j]
        for j in range(n_free + 1):
            grams[level + 1, i, j] = grams[level, i, j]
    _eliminate(grams[level + 1], n_free, pivot_row)
    child[SMALLEST] = node[SMALLEST] + (node[SMALLEST] == level)
    child[LARGEST], child[N_FREE], child[BRANCHED] = node[LARGEST], n_free - 1, 0
    return True


@step
def _drop(
    stack: Stack, level: int, rows: Rows | None, limits: FloatArray, pivot_row: FloatArray
) -> bool:
    """Turn a node into its child without the last free column, if that is of interest."""
    node = stack.nodes[level]
    smallest, n_free = node[SMALLEST], node[N_FREE]
    while smallest <= node[LARGEST] and stack.floors[level, smallest] >= limits[smallest]:
        smallest += 1
    if smallest > node[LARGEST]:
        return False
    if not decide(rows, stack.states[level], stack.columns[level, n_free], np.int8(OUT)):
        return False
    _eliminate(stack.inverses[level], n_free, pivot_row)
    node[SMALLEST], node[N_FREE], node[BRANCHED] = smallest, n_free - 1, 0
    return True


@step
def _is_feasible(state: State, size: int, rows: Rows | None, support: BoolArray) -> bool:
    """Write out the support of a node's fit, of ``size`` columns; tell whether the rows hold."""
    for column in range(support.shape[0]):
        support[column] = state[column] != OUT
        size -= support[column]
    # The count falls short where the rows hold out a column that is still in the fit.
    return size == 0 and allows(rows, support)


@kernel
def search(
    stack: Stack,
    level: int,
    rows: Rows | None,
    limits: FloatArray,
    budget: int,
    supports: BoolArray,
    values: FloatArray,
    scratch: FloatArray,
    slack: float,
) -> tuple[int, int, int, int]:
    """Search from ``level`` until the stack is empty, the budget spent or ``supports`` full.

    Supports whose rise is below the limit of their size go to ``supports`` and ``values``, and
    lower that limit to their rise plus ``slack``. Return the level to resume from (-1 at the
    end), the numbers of supports and of nodes, and the budget left. Every node left has branched.
    """
    n_found = n_nodes = 0
    while level >= 0:
        node = stack.nodes[level]
        if node[BRANCHED]:
            if budget <= 0 or n_found == values.shape[0]:
                break
            if not _drop(stack, level, rows, limits, scratch[0]):
                level -= 1
                continue
        n_nodes += 1
        budget -= (node[N_FREE] + 8) * (node[N_FREE] + 8)
        size, rise = level + node[N_FREE], -stack.inverses[level, 0, 0]
        if node[LARGEST] == size:
            node[LARGEST] -= 1
            if rise < limits[size] and _is_feasible(
                stack.states[level], size, rows, supports[n_found]
            ):
                values[n_found] = rise
                n_found += 1
                if rise + slack < limits[size]:
                    limits[size] = rise + slack
        if not _branch(stack, level, rows, limits, scratch):
            level -= 1
        elif _force(stack, level, rows, scratch[0]):
            level += 1
    return level, n_found, n_nodes, budget
