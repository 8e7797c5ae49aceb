"""Refuses a column whose ordinary values would be lost in the rounding of its extreme ones."""

import numpy as np

from holiglm_py.design import Design
from holiglm_py.errors import DataError
from holiglm_py.problem import Problem

#: The furthest that a value may lie from the others, in their median distance from their middle.
_WIDEST_RATIO = 1e10
#: Columns of smaller values are spared, since bases and kernels have tails that fall to nothing.
_LARGE = 100.0


def refuse_extremes(problem: Problem, design: Design) -> None:
    """Raise if a row could be fitted perfectly by a column that is lost on all the others."""
    used = problem.weights > 0
    way = problem.family.recession(problem.y) * used
    if not way.any() or max(problem.X.max(initial=0.0), -problem.X.min(initial=0.0)) <= _LARGE:
        return
    peaks = np.maximum(problem.X.max(axis=0), -problem.X.min(axis=0))
    for column in np.flatnonzero(peaks > _LARGE):
        values = problem.X[:, column]
        distinct = np.unique(values[used])
        middle = np.median(distinct)
        typical = np.median(np.abs(distinct - middle))
        extreme = used & (np.abs(values - middle) > _WIDEST_RATIO * typical)
        # An extreme row whose loss cannot vanish holds the coefficient at its own scale.
        if extreme.any() and way[extreme].all():
            row = int(np.argmax(extreme))
            raise DataError(
                f"Column {design.columns[column]!r} is {values[row]:g} in row "
                f"{design.index[row]}, where most of its values are within {typical:g} of "
                f"{middle:g}, so rounding would erase them. If that is a code for a missing "
                "value, replace it with NaN; otherwise take logarithms or cap the column."
            )
