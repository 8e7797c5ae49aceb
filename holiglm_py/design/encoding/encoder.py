"""The row-free recipe that turns data into the columns of one design."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import accumulate, pairwise
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from holiglm_py.arrays import BoolArray, FloatArray
from holiglm_py.design.encoding.factors import Factor
from holiglm_py.design.encoding.numeric import Numeric, row_products
from holiglm_py.design.encoding.response import Response
from holiglm_py.design.encoding.terms import Block, Predictor, Term, column_names, monomials
from holiglm_py.design.expressions.expression import Expression
from holiglm_py.design.tables.limits import check_size, sized
from holiglm_py.design.tables.table import Table, is_frame
from holiglm_py.design.tables.values import (
    CHUNK_CELLS,
    as_matrix,
    copy_numbers,
    holds_numbers,
)
from holiglm_py.design.tables.vectors import (
    EXPOSURE,
    FREQUENCIES,
    OFFSET,
    WEIGHTS,
    attach,
    read_amounts,
    read_frequencies,
    with_vector,
)
from holiglm_py.errors import ArgumentError, DataError, StorageError


@dataclass(frozen=True, eq=False)
class Encoder:
    """Everything learnt from the training data that is needed to encode other data.

    Attributes
    ----------
    offsets : tuple of Expression
        Summed. One that reads the column `OFFSET` was given as an array.
    weights, frequencies, groups : str or None
        The column that holds each; one such as `WEIGHTS` was given as an array.
    spans : dict
        The least and greatest training value of each numeric column that the predictors read.
    positional : bool
        Whether the columns had no names of their own.
    """

    formula: str | None
    outcome: Response
    intercept: bool
    predictors: tuple[Predictor, ...]
    terms: tuple[Term, ...]
    offsets: tuple[Expression, ...]
    weights: str | None
    spans: dict[str, list[float]]
    positional: bool = False
    frequencies: str | None = None
    groups: str | None = None

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The names of the design's columns."""
        return ("Intercept",) * self.intercept + tuple(column_names(self.terms, self.predictors))

    @property
    def response_name(self) -> str:
        """The name of the response."""
        return self.outcome.name

    @property
    def event(self) -> str | None:
        """The level of a two-level response that is coded as one."""
        return None if self.outcome.levels is None else str(self.outcome.levels[1])

    @property
    def exposure(self) -> str | None:
        """The column of exposures; `EXPOSURE` where they were given as an array."""
        return next((o.columns["_x0"] for o in self.offsets if o.text == EXPOSURE), None)

    @cached_property
    def variables(self) -> list[str]:
        """The columns of the data that the predictors read."""
        return columns_read(self.arguments)

    @property
    def arguments(self) -> list[Expression]:
        """The expressions that the predictors evaluate."""
        return [argument for predictor in self.predictors for argument in predictor.arguments]

    def reads(self, used: BoolArray | None = None) -> list[Expression]:
        """Return the expressions behind some columns of the design, or behind all."""
        members = dict.fromkeys(i for block, _ in self._blocks(used) for i, _ in block)
        chosen = self.predictors if used is None else [self.predictors[i] for i in members]
        return [argument for predictor in chosen for argument in predictor.arguments]

    def _blocks(self, used: BoolArray | None) -> list[tuple[Block, slice]]:
        return [(b, at) for b, at in self._placed if used is None or used[at].any()]

    @cached_property
    def _placed(self) -> list[tuple[Block, slice]]:
        widths = [(len(p.names(False)), len(p.names(True))) for p in self.predictors]
        blocks = [block for term in self.terms for block in term.blocks]
        sizes = (prod(widths[i][reduced] for i, reduced in block) for block in blocks)
        ends = pairwise(accumulate(sizes, initial=int(self.intercept)))
        return [(block, slice(*at)) for block, at in zip(blocks, ends, strict=True)]

    def read(
        self, data: Any, used: BoolArray | None, unseen: str, **vectors: Any
    ) -> tuple[Table, Encoder]:
        """Return new data with the vectors given, and the encoder that reads those instead."""
        if unseen not in ("raise", "nan", "reference"):
            raise ArgumentError(f"unseen is {unseen!r}. Use 'raise', 'nan' or 'reference'.")
        table, given = attach(replace(self.table(data, used), unseen=unseen), **vectors)
        offsets = (*(o for o in self.offsets if o.text not in given), *given_offsets(given))
        for role in sorted({OFFSET, EXPOSURE}.intersection(columns_read(offsets)) - given.keys()):
            raise DataError(
                f"The fit's {role[:-1]} was given as a vector. Pass {role} for these rows."
            )
        if not given:
            return table, self
        weights, counts = given.get(WEIGHTS, self.weights), given.get(FREQUENCIES, self.frequencies)
        return table, replace(self, offsets=offsets, weights=weights, frequencies=counts)

    def transform(
        self,
        data: Any,
        offset: Any = None,
        *,
        exposure: Any = None,
        used: BoolArray | None = None,
        unseen: str = "raise",
    ) -> tuple[FloatArray, FloatArray, pd.Index]:
        """Return the design matrix, offset and row labels of new data, NaN in incomplete rows.

        ``offset`` (a column name, a vector or a number) replaces the ``offset`` argument of the
        fit, and is required where that was a vector. The formula's own offsets are added to it.
        The same holds for ``exposure``. Only the variables of the ``used`` columns are read, and
        other columns may be left at zero.
        """
        table, encoder = self.read(data, used, unseen, offset=offset, exposure=exposure)
        offsets, X = encoder.offsets, self._copied(table)
        expressions = [*(self.reads(used) if X is None else ()), *offsets]
        lacking = lacking_rows(expressions, table)
        complete = table.take(~lacking)
        for expression in expressions:
            expression.warn_unless_replayable(complete)
        if not len(complete):
            rows = len(table)
            return np.full((rows, len(self.columns)), np.nan), np.full(rows, np.nan), table.index
        if X is None or lacking.any():
            X = _spread(self.matrix(complete, used), lacking)
        return X, _spread(sum_offsets(offsets, complete), lacking), table.index

    def response(self, data: Any, weights: Any = None) -> tuple[FloatArray, FloatArray]:
        """Return the response and weights of new data, NaN where a value is missing.

        Without ``weights`` they come from the column that the fit named, or else are one. They
        are multiplied by the fit's column of frequencies, where the data have it.
        """
        table = Table.of(data)
        if weights is None:
            weights = 1.0 if self.weights in (None, WEIGHTS) else self.weights
        table = with_vector(table, WEIGHTS, weights)
        counts = self.frequencies if self.frequencies in table else None
        lacking = table.incomplete(filter(None, [WEIGHTS, counts]))
        lacking |= lacking_rows(self.outcome.arguments, table)
        complete = table.take(~lacking)
        y, trials = self.outcome.evaluate(complete)
        prior = read_amounts(WEIGHTS, complete) * read_frequencies(counts, complete)
        return _spread(y, lacking), _spread(prior if trials is None else prior * trials, lacking)

    def matrix(self, table: Table, used: BoolArray | None = None) -> FloatArray:
        """Return the design matrix of complete rows, with at least the ``used`` columns."""
        blocks = self._blocks(used)
        members = dict.fromkeys(i for block, _ in blocks for i, _ in block)
        with sized(len(table), len(self.columns)):
            values = {i: self.predictors[i].evaluate(table) for i in members}
            X = np.zeros((len(table), len(self.columns)))
            X[:, : self.intercept] = 1.0
            step = max(CHUNK_CELLS // max(len(self.columns), 1), 1024)
            for rows in (slice(first, first + step) for first in range(0, len(table), step)):
                for block, columns in blocks:
                    parts = [self.predictors[i].expand(values[i][rows], flag) for i, flag in block]
                    with np.errstate(over="ignore", invalid="ignore"):
                        X[rows, columns] = reduce(row_products, parts)
        for i in (i for i in members if isinstance(self.predictors[i], Factor)):
            X[values[i] < 0] = np.nan
        return X

    def _copied(self, table: Table) -> FloatArray | None:
        """Return the design matrix at once, where it is just the table's finite numbers."""
        if table.names != list(self.columns[self.intercept :]) or self.formula is not None:
            return None
        if not holds_numbers(table.frame) or table.names != self.variables:
            return None
        check_size(len(table), len(self.columns))
        X = copy_numbers(table.frame, self.intercept)
        return X if np.isfinite(X).all() else None

    def table(self, data: Any, used: BoolArray | None = None) -> Table:
        """Read new data, by position where they or the training data have no names."""
        if isinstance(data, Table):
            return data
        if self.formula is not None:
            return Table.of(data)
        if is_frame(data):
            table = Table.of(data)
            if not self.positional or all(name in table for name in self.variables):
                return table
            if table.frame.shape[1] < len(self.variables) and all(
                name in table for name in columns_read(self.reads(used))
            ):
                return table
            frame = table.frame
        else:
            frame = pd.DataFrame(as_matrix(data, len(self.variables)), copy=False)
        if frame.shape[1] != len(self.variables):
            raise DataError(
                f"X has {frame.shape[1]} columns, but the model was fitted on "
                f"{len(self.variables)}. Give the same columns, without one for the intercept."
            )
        return Table(
            frame.set_axis(self.variables, axis=1), labelled=isinstance(data, pd.DataFrame)
        )

    def lower_order(self, column: int) -> tuple[int, ...]:
        """Return the columns that an interaction or a power needs under a hierarchy."""
        if column < self.intercept:
            return ()
        own = self._monomials[column - self.intercept]
        if own.total() < 2:
            return ()
        others = enumerate(self._monomials, start=self.intercept)
        # Comparing the variables first is many times quicker than comparing their powers.
        return tuple(
            j for j, other in others if other and own.keys() >= other.keys() and other < own
        )

    @cached_property
    def _monomials(self) -> list[Counter[str]]:
        return monomials(self.terms, self.predictors)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON form, or raise `StorageError` if the formula uses a local function."""
        return {
            "formula": self.formula,
            "response": self.outcome.to_dict(),
            "intercept": self.intercept,
            "predictors": [predictor.to_dict() for predictor in self.predictors],
            "terms": [
                {
                    "name": term.name,
                    "columns": list(term.columns),
                    "predictors": list(term.predictors),
                    "blocks": [[list(part) for part in block] for block in term.blocks],
                }
                for term in self.terms
            ],
            "offsets": [offset.to_dict() for offset in self.offsets],
            "weights": self.weights,
            "spans": self.spans,
            "positional": self.positional,
            "frequencies": self.frequencies,
            "groups": self.groups,
        }

    @classmethod
    def from_dict(cls, record: dict[str, Any]) -> Encoder:
        """Read the JSON form."""
        kinds: dict[str, type[Predictor]] = {"numeric": Numeric, "factor": Factor}
        try:
            encoder = cls(
                record["formula"],
                Response.from_dict(record["response"]),
                bool(record["intercept"]),
                tuple(kinds[p["kind"]].from_dict(p) for p in record["predictors"]),
                tuple(map(_term_from_dict, record["terms"])),
                tuple(map(Expression.from_dict, record["offsets"])),
                record["weights"],
                dict(record["spans"]),
                record["positional"],
                record.get("frequencies"),
                record.get("groups"),
            )
            placed = [j for term in encoder.terms for j in term.columns]
            if placed != list(range(encoder.intercept, len(encoder.columns))):
                raise ValueError("its terms and columns disagree")
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise StorageError(
                f"The saved formula is damaged ({error!r}). Fit and save the model again."
            ) from error
        return encoder

    def __reduce__(self) -> tuple[Any, ...]:
        return Encoder.from_dict, (self.to_dict(),)

    def __deepcopy__(self, memo: Any) -> Encoder:
        return self


def _term_from_dict(record: dict[str, Any]) -> Term:
    blocks = tuple(tuple((i, bool(flag)) for i, flag in block) for block in record["blocks"])
    return Term(record["name"], tuple(record["columns"]), tuple(record["predictors"]), blocks)


def columns_read(expressions: Iterable[Expression]) -> list[str]:
    """Return the distinct columns that some expressions read."""
    return list(dict.fromkeys(name for e in expressions for name in e.columns.values()))


def lacking_rows(expressions: Sequence[Expression], table: Table) -> BoolArray:
    """Return the rows in which any of some expressions is missing."""
    lacking = table.incomplete(dict.fromkeys(name for e in expressions for name in e.required))
    rest = table.take(~lacking)
    undefined = np.zeros(len(rest), dtype=bool)
    for expression in expressions:
        undefined |= expression.undefined(rest)
    lacking[~lacking] = undefined
    return lacking


def given_offsets(columns: Mapping[str, str]) -> tuple[Expression, ...]:
    """Return ``offset=`` and ``exposure=`` as expressions, named so that they can be replaced."""
    codes = {OFFSET: "_x0", EXPOSURE: "log(_x0)"}
    return tuple(Expression(k, codes[k], {"_x0": columns[k]}) for k in codes if k in columns)


def sum_offsets(offsets: Iterable[Expression], table: Table) -> FloatArray:
    """Return the total offset."""
    total = np.zeros(len(table))
    for offset in offsets:
        if offset.text == EXPOSURE:
            # No exposure gives a mean of zero.
            with np.errstate(divide="ignore", invalid="ignore"):
                total += np.log(read_amounts(offset.columns["_x0"], table, "exposure"))
        else:
            total += offset.numbers(table)
    return total


def _spread(values: FloatArray, lacking: BoolArray) -> FloatArray:
    if not lacking.any():
        return values
    spread = np.full((len(lacking), *values.shape[1:]), np.nan)
    spread[~lacking] = values
    return spread
