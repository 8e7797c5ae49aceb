"""Cuts a design with a few exact dependencies into parts that each have full rank.

A *circuit* is a set of columns whose last is a combination of the others. A support either lacks
one of them, or has them all and then fits as it would without the last. So each circuit of m
columns gives m + 1 parts: the i-th out and those before it in, or all in with the last unfitted.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from holiglm_py.arrays import IntArray
from holiglm_py.engines.search.gaussian.factorization import Factorization, Part
from holiglm_py.engines.search.gaussian.least_squares import LeastSquares
from holiglm_py.problem.linalg import RANK_TOLERANCE

#: A dependency is exact when it leaves at most this many roundings of a column.
EXACT_ROUNDINGS = 100
#: Splitting is given up beyond this many steps, or this many multiplications in their QR.
MAX_STEPS, MAX_WORK = 400, 2_000_000_000


def split(data: LeastSquares, skip_repeats: bool) -> list[Factorization] | None:
    """Return parts that hold every support once, or None if one is ill-conditioned or many arise.

    ``skip_repeats`` leaves out the supports whose fit another, no larger, is known to repeat.
    """
    waiting, roots = [Part.whole(data.n_columns)], []
    for _ in range(max(min(MAX_STEPS, MAX_WORK // data.n_columns**3), 1)):
        part = waiting.pop()
        if (root := Factorization.of(data, part)) is not None:
            roots.append(root)
        elif (circuit := _circuit(data, np.flatnonzero(part.fitted))) is not None:
            waiting += _children(part, circuit, skip_repeats)[::-1]
        else:
            return None
        if not waiting:
            return roots
    return None


def _circuit(data: LeastSquares, index: IntArray) -> IntArray | None:
    """Return the first exact dependency among some columns, the dependent column last."""
    root = data.triangle(index)
    dependent = np.flatnonzero(np.abs(root.diagonal()[:-1]) <= RANK_TOLERANCE)
    if not len(dependent):
        return None
    last = dependent[0]
    coef = lapack.dtrtrs(root[:last, :last], root[:last, last])[0] if last else np.zeros(0)
    circuit = index[np.append(np.flatnonzero(np.abs(coef) > RANK_TOLERANCE), last)]
    left = abs(data.triangle(circuit).diagonal()[-2])
    return circuit if left <= EXACT_ROUNDINGS * data.rounding else None


def _children(part: Part, circuit: IntArray, skip_repeats: bool) -> list[Part]:
    children, held = [], part.held.copy()
    choices = [column for column in circuit[::-1] if not held[column]]
    # Two columns that are multiples of each other, neither held in, can stand in for each other.
    twins = skip_repeats and len(circuit) == len(choices) == 2
    for column in choices[:1] if twins else choices:
        children.append(Part(part.fitted & (np.arange(len(held)) != column), held.copy()))
        held[column] = True
    if not skip_repeats:
        children.append(Part(part.fitted & (np.arange(len(held)) != circuit[-1]), held))
    return children
