"""Splitting the rows into folds."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from holiglm_py.arrays import IntArray
from holiglm_py.design import Design
from holiglm_py.errors import ArgumentError
from holiglm_py.fitting.options import whole_number
from holiglm_py.inference.arguments import Seed, generator

#: The positions of the rows to fit, and of those to score.
Split: TypeAlias = tuple[IntArray, IntArray]


def make_splits(design: Design, folds: Any, seed: Seed) -> list[Split]:
    """Return the splits for a number of folds, a column of fold labels, or those labels."""
    used = np.flatnonzero(design.weights > 0)
    if isinstance(folds, str):
        labels = design.column(folds).to_numpy()[used]
    elif isinstance(folds, Iterable):
        labels = _given_labels(design, folds)[used]
    else:
        labels = _random_labels(design, used, whole_number(folds, "folds", 2), seed)
    codes, distinct = pd.factorize(labels)
    if len(distinct) < 2 or (codes < 0).any():
        raise ArgumentError(
            "The folds' labels have a missing value, or only one value. Give every row one of two "
            "or more labels."
        )
    return [(used[codes != fold], used[codes == fold]) for fold in range(len(distinct))]


def _given_labels(design: Design, folds: Iterable[Any]) -> np.ndarray:
    """Match labels to the rows of the data, as weights are, and keep those of the complete rows."""
    if not isinstance(folds, pd.Series):
        folds = np.fromiter(folds, dtype=object)
    if not all(map(pd.api.types.is_scalar, folds)):
        raise ArgumentError("folds must hold one label for each row. Give labels, not splits.")
    return design.table.with_column("folds=", folds, "folds").column("folds=").to_numpy()


def _random_labels(design: Design, used: IntArray, count: int, seed: Seed) -> IntArray:
    """Deal the shuffled rows in turn; a 0/1 response is dealt one class after the other."""
    if count > len(used):
        raise ArgumentError(f"folds is {count}, and there are {len(used)} rows. Use fewer folds.")
    order, y = generator(seed).permutation(len(used)), design.y[used]
    if np.isin(y, (0, 1)).all():
        order = order[np.argsort(y[order], kind="stable")]
    return np.argsort(order) % count
