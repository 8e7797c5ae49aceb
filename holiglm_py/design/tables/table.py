"""The user's data, whatever their container, as plain pandas columns read on demand."""

from __future__ import annotations

import difflib
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from holiglm_py.arrays import BoolArray, FloatArray, IntArray
from holiglm_py.design.tables.limits import MAX_REPEATED_ROWS
from holiglm_py.errors import DataError, SizeError

_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}


@dataclass(frozen=True, eq=False)
class Table:
    """Some rows of a frame, with further columns that the user gave apart from it."""

    frame: pd.DataFrame
    extra: Mapping[str, pd.Series] = field(default_factory=dict)
    rows: IntArray | None = None
    #: Whether the frame's index is the user's own, rather than the positions of unlabelled rows.
    labelled: bool = True
    #: The column that says how many times each row occurs.
    counted_by: str | None = None
    #: What a level that training did not see gives: an error, "nan" or the "reference".
    unseen: str = "raise"
    #: Whether values are checked, which they are not in rows of weight zero.
    checked: bool = True
    #: Whether a formula reads it, so that a remedy may be a change to that.
    has_formula: bool = True

    @classmethod
    def of(cls, data: Any) -> Table:
        """Wrap a pandas, polars or Arrow frame, a mapping of columns or a record array."""
        frame = _as_frame(data)
        if isinstance(frame.columns, pd.MultiIndex):
            raise DataError("The data's columns have several levels. Give each column one name.")
        parts = data.values() if isinstance(data, Mapping) else [data]
        return cls(frame, labelled=any(isinstance(p, pd.DataFrame | pd.Series) for p in parts))

    def __len__(self) -> int:
        return len(self.frame if self.rows is None else self.rows)

    def __contains__(self, name: object) -> bool:
        return name in self._positions or name in self.extra

    @cached_property
    def names(self) -> list[str]:
        """The frame's column labels, as text."""
        return [str(label) for label in self.frame.columns.tolist()]

    @cached_property
    def _positions(self) -> dict[str, int | None]:
        counts = Counter(self.names)
        return {name: j if counts[name] == 1 else None for j, name in enumerate(self.names)}

    @cached_property
    def index(self) -> pd.Index:
        """The labels of the rows."""
        return self.frame.index if self.rows is None else self.frame.index[self.rows]

    @cached_property
    def _read(self) -> dict[str, pd.Series]:
        return {}

    def column(self, name: str) -> pd.Series:
        """Return a column in a NumPy or categorical type, indexed by position."""
        if name not in self._read:
            column = self.extra[name] if name in self.extra else self._frame_column(name)
            if self.rows is not None:
                column = column.take(self.rows)
            self._read[name] = plain(column, name)
        return self._read[name]

    def _frame_column(self, name: str) -> pd.Series:
        if name not in self._positions:
            raise DataError(f"The data have no column {name!r}. {suggest(name, self.names)}")
        position = self._positions[name]
        if position is None:
            raise DataError(f"The data have several columns named {name!r}. Rename or drop them.")
        # By label is several times as quick as by position, which counts in a wide frame.
        return self.frame[name] if name in self.frame.columns else self.frame.iloc[:, position]

    def take(self, rows: IntArray | BoolArray) -> Table:
        """Return some of the rows, by position."""
        index: Any = np.asarray(rows)
        if index.dtype == bool and len(index) == len(self) and index.all():
            return self
        return replace(self, rows=self.positions[index])

    @property
    def positions(self) -> IntArray:
        """Where the rows are in the frame."""
        return np.arange(len(self)) if self.rows is None else self.rows

    @property
    def whole(self) -> Table:
        """All the rows of the frame, once each and in its order."""
        return self if self.rows is None and self.counted_by is None else self._all_rows

    @cached_property
    def _all_rows(self) -> Table:
        return replace(self, rows=None, counted_by=None)

    @property
    def frequencies(self) -> FloatArray | None:
        """How many times each row occurs, where not once."""
        if self.counted_by is None:
            return None
        return np.asarray(self.column(self.counted_by).to_numpy(dtype=float).round())

    def repeated(self) -> Table:
        """Return each row as many times as it occurs."""
        if (counts := self.frequencies) is None:
            return self
        if counts.sum() > MAX_REPEATED_ROWS:
            raise SizeError(
                f"A summary in the formula would be taken of {counts.sum():,.0f} repeated rows; "
                f"the limit is {MAX_REPEATED_ROWS:,}. Write it as a number, or use center() or "
                "scale()."
            )
        rows = np.repeat(np.arange(len(self)), counts.astype(np.intp))
        return replace(self.take(rows), counted_by=None)

    def with_column(self, name: str, values: Any, role: str) -> Table:
        """Add a vector with one value for each row of the frame."""
        return replace(self, extra={**self.extra, name: self._aligned(values, role)})

    def _aligned(self, values: Any, role: str) -> pd.Series:
        """Match a Series to the rows by label where that is possible, all else by position."""
        column, index = as_series(values, role), self.frame.index
        if self.labelled and isinstance(values, pd.Series) and not column.index.equals(index):
            if column.index.is_unique and index.is_unique and index.isin(column.index).all():
                return column.reindex(index)
            unlabelled = is_default(index) or is_default(column.index)
            if len(column) == len(index) and not unlabelled:
                raise DataError(
                    f"The index of {role} does not match that of the data. Align the two, or pass "
                    ".to_numpy() to match the rows by position."
                )
        if len(column) != len(index):
            raise DataError(
                f"There are {len(column)} values in {role} but {len(index)} rows in the data. "
                "Give one value for each row."
            )
        return column

    def incomplete(self, names: Iterable[str]) -> BoolArray:
        """Return which rows lack a value in any of these columns."""
        lacking = np.zeros(len(self), dtype=bool)
        for column in map(self.column, names):
            if column.dtype.kind not in "biu":
                lacking |= np.asarray(pd.isna(column.array))
        return lacking

    def describe(self, rows: BoolArray) -> str:
        """Name the first of some rows, and count the others."""
        label, others = self.index[[int(rows.argmax())]].tolist()[0], int(rows.sum()) - 1
        return f"row {label!r}" + (f" and {others} more" if others else "")

    def require_finite(self, values: FloatArray, name: str) -> None:
        """Refuse values that are infinite, or undefined though their inputs are present."""
        finite = np.isfinite(values)
        if finite.all() or not self.checked:
            return
        rows = np.asarray(~finite.reshape(len(self), -1).all(axis=1))
        value = values[~finite][0]
        raise DataError(
            f"{name} is {'undefined' if np.isnan(value) else f'infinite ({value})'} in "
            f"{self.describe(rows)}. Correct or remove those rows, or use a transform that is "
            "finite on all of them."
        )


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence with the known names that are closest to a misspelt one."""
    folded = {candidate.strip().casefold(): candidate for candidate in known}
    first = next(iter(folded.values()), "")
    for separator in ";\t,":
        if len(folded) == 1 and name in first.replace('"', "").split(separator):
            return f"There is only the column {first!r}: read the file with sep={separator!r}."
    if (padded := folded.get(name.casefold(), name)) != padded.strip():
        return f"There is {padded!r}: remove the spaces, with data.rename(columns=str.strip)."
    close = difflib.get_close_matches(name.strip().casefold(), folded, n=3)
    if close:
        return f"Did you mean {' or '.join(repr(folded[match]) for match in close)}?"
    return f"Use one of {listing(folded.values())}." if folded else "Check the name."


def listing(values: Iterable[Any], limit: int = 8) -> str:
    """Quote the first few of some values."""
    quoted = [repr(value) for value in values]
    return ", ".join(quoted[:limit]) + (", ..." if len(quoted) > limit else "")


def is_frame(data: Any) -> bool:
    """Whether the data carry column names."""
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    return isinstance(data, Mapping) or hasattr(type(data), "columns")


def as_series(values: Any, role: str) -> pd.Series:
    """Return any one-dimensional container as a Series."""
    if isinstance(values, pd.Series):
        return values.copy(deep=False)
    if _library(values) == "polars" and not is_frame(values):
        return _from_polars(values)
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray | np.ma.MaskedArray):
        return pd.Series(values)
    array = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise DataError(f"The shape of {role} is {array.shape}. Give one value for each row.")
    return pd.Series(array, copy=False)


def plain(column: pd.Series, name: str | None = None) -> pd.Series:
    """Turn nullable, Arrow-backed, sparse and boxed numbers into NumPy ones."""
    dtype = column.dtype
    is_plain = isinstance(dtype, np.dtype) and dtype.kind != "O"
    index = column.index
    if is_plain and column.name == name and isinstance(index, pd.RangeIndex) and is_default(index):
        return column
    values: Any = column.array
    if isinstance(dtype, pd.CategoricalDtype) or dtype.kind in "mM":
        pass
    elif is_plain:
        values = column.to_numpy()
    elif dtype.kind in "biuf":
        exact = {"b": bool, "f": float}.get(dtype.kind, np.int64)
        lacking = column.isna().any()
        values = column.to_numpy(float, na_value=np.nan) if lacking else column.to_numpy(exact)
    elif not isinstance(dtype, pd.StringDtype):
        values = _unboxed(column, name)
    return pd.Series(values, name=name, copy=False)


def _unboxed(column: pd.Series, name: str | None) -> Any:
    if str(column.dtype).startswith("dictionary"):
        return column.array.__arrow_array__().to_pandas().array
    boxed = column.to_numpy(dtype=object)
    if pd.api.types.infer_dtype(boxed) == "string":
        return boxed
    lacking = pd.isna(boxed)
    kind = pd.api.types.infer_dtype(boxed[~lacking])
    if kind.startswith("mixed") and not all(map(pd.api.types.is_hashable, boxed)):
        raise DataError(
            f"{name or 'A term'} holds lists or the like in its cells. Give each value a column."
        )
    if kind not in _NUMBER_KINDS:
        return boxed
    if kind in ("boolean", "integer") and not lacking.any():
        return np.array(boxed.tolist())
    return np.where(lacking, np.nan, boxed).astype(float)


def is_default(index: pd.Index) -> bool:
    """Whether the labels are the positions."""
    if isinstance(index, pd.RangeIndex):
        return index.start == 0 and index.step == 1
    return index.equals(pd.RangeIndex(len(index)))


def _library(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def _as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=False)
    if _library(data) == "polars" and hasattr(data, "get_columns"):
        return pd.DataFrame({c.name: _from_polars(c) for c in data.get_columns()}, copy=False)
    if _library(data) == "pyarrow" and is_frame(data):
        return pd.DataFrame(data.to_pandas())
    if isinstance(data, pd.Series) and data.index.inferred_type == "string":
        data = data.to_dict()
    records = isinstance(data, list) and data and isinstance(data[0], Mapping)
    if isinstance(data, Mapping) and all(map(pd.api.types.is_scalar, data.values())):
        return pd.DataFrame([data])
    if records or (isinstance(data, Mapping | np.ndarray) and is_frame(data)):
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise DataError(
                f"The data do not form a table ({error}). Give columns of one length."
            ) from error
    if hasattr(type(data), "compute"):
        raise DataError(
            "This needs the data in memory, not in a Dask frame. Call .compute() first."
        )
    lazy = hasattr(type(data), "collect")
    raise DataError(
        f"The data are a {type(data).__name__}, not a table in memory with named columns. "
        + ("Collect them first." if lazy else "Pass a pandas or polars data frame.")
    )


def _from_polars(column: Any) -> pd.Series:
    """Convert through NumPy, because polars' own conversion needs pyarrow."""
    if type(column.dtype).__name__ == "Enum":
        levels = column.dtype.categories.to_list()
        codes = column.to_physical().cast(int).fill_null(-1).to_numpy()
        return pd.Series(pd.Categorical.from_codes(codes, levels, ordered=True))
    return pd.Series(column.to_list() if column.dtype.is_nested() else column.to_numpy())
