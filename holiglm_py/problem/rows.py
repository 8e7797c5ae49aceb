"""The three kinds of row to which every constraint compiles."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from holiglm_py.arrays import BoolArray, FloatArray, IntArray

#: A share of a row's terms that is too large for rounding.
_VISIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class LinearRows:
    """``lower <= matrix @ coef <= upper``; an open side is infinite, a bound has one entry."""

    matrix: FloatArray
    lower: FloatArray
    upper: FloatArray

    @classmethod
    def empty(cls, n_columns: int) -> LinearRows:
        """Return no rows."""
        return cls(np.zeros((0, n_columns)), np.zeros(0), np.zeros(0))

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def is_equality(self) -> BoolArray:
        """Which rows have equal sides."""
        return np.equal(self.lower, self.upper)

    def bounds(self) -> tuple[FloatArray, FloatArray]:
        """Return the limits that the rows with one entry put on each coefficient."""
        low, high = np.full((2, self.matrix.shape[1]), [[-np.inf], [np.inf]])
        single = np.flatnonzero(np.count_nonzero(self.matrix, axis=1) == 1)
        column = np.nonzero(self.matrix[single])[1]
        ends = np.array([self.lower[single], self.upper[single]]) / self.matrix[single, column]
        np.maximum.at(low, column, ends.min(axis=0))
        np.minimum.at(high, column, ends.max(axis=0))
        return low + 0.0, high + 0.0

    def strained_columns(self, coef: FloatArray) -> BoolArray:
        """Return the columns of the rows that are exceeded by a visible share of their own terms.

        Such a row can pass for rounding when its columns differ hugely in size.
        """
        values = self.matrix @ coef
        excess = np.maximum(self.lower - values, values - self.upper)
        return np.asarray(
            self.matrix[excess > _VISIBLE * np.abs(self.matrix) @ np.abs(coef)].any(axis=0)
        )

    def take(self, rows: IntArray | BoolArray) -> LinearRows:
        """Return some of the rows."""
        return LinearRows(self.matrix[rows], self.lower[rows], self.upper[rows])

    def stack(self, *others: LinearRows) -> LinearRows:
        """Return these rows followed by the others."""
        parts = (self, *others)
        return LinearRows(
            np.vstack([part.matrix for part in parts]),
            np.concatenate([part.lower for part in parts]),
            np.concatenate([part.upper for part in parts]),
        )


@dataclass(frozen=True, eq=False)
class InclusionRows:
    """``lower <= matrix @ z <= upper`` on 0/1 variables.

    ``z`` has one entry for each column of the design (the intercept's is always one), then one
    for each of ``groups``, which is one exactly when some column of that group is in.
    """

    matrix: sparse.csr_array
    lower: FloatArray
    upper: FloatArray
    groups: tuple[IntArray, ...] = ()

    @classmethod
    @lru_cache(maxsize=256)
    def empty(cls, n_columns: int) -> InclusionRows:
        """Return no rows."""
        return cls(sparse.csr_array((0, n_columns)), np.zeros(0), np.zeros(0))

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def n_columns(self) -> int:
        """The number of columns of the design."""
        return int(self.matrix.shape[1]) - len(self.groups)

    def take(self, rows: IntArray | BoolArray) -> InclusionRows:
        """Return some of the rows."""
        index = np.arange(len(self))[rows]
        return InclusionRows(self.matrix[index], self.lower[index], self.upper[index], self.groups)

    def extended(self, matrix: FloatArray, lower: FloatArray, upper: FloatArray) -> InclusionRows:
        """Return these rows followed by further ones over the design's columns."""
        padded = np.hstack([matrix, np.zeros((len(matrix), len(self.groups)))])
        return InclusionRows(
            sparse.vstack([self.matrix, sparse.csr_array(padded)], format="csr"),
            np.concatenate([self.lower, lower]),
            np.concatenate([self.upper, upper]),
            self.groups,
        )

    @cached_property
    def linked(self) -> InclusionRows:
        """These rows, then those that tie each group's variable to its columns."""
        if not self.groups:
            return self
        # A group has ``column - variable <= 0`` for each column, then ``variable - sum <= 0``.
        sizes = np.array([len(group) for group in self.groups])
        columns, owner = np.concatenate(self.groups), np.repeat(np.arange(len(sizes)), sizes)
        own, last = np.arange(len(owner)) + owner, np.cumsum(sizes + 1) - 1
        variables, count = self.n_columns + np.arange(len(sizes)), len(own) + len(last)
        rows = np.concatenate([own, last, own, last[owner]])
        places = np.concatenate([columns, variables, variables[owner], columns])
        signs = np.where(np.arange(len(rows)) < count, 1.0, -1.0)
        links = sparse.csr_array((signs, (rows, places)), shape=(count, self.matrix.shape[1]))
        return InclusionRows(
            sparse.vstack([self.matrix, links], format="csr"),
            np.concatenate([self.lower, np.full(count, -np.inf)]),
            np.concatenate([self.upper, np.zeros(count)]),
            self.groups,
        )


@dataclass(frozen=True, eq=False)
class SignGroup:
    """``signs * coef[columns]`` are all non-negative or all non-positive."""

    columns: IntArray
    signs: FloatArray
