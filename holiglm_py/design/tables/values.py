"""Checks that turn an evaluated expression into numbers, or say why it is none."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from holiglm_py.arrays import FloatArray
from holiglm_py.design.tables.limits import check_size
from holiglm_py.design.tables.table import Table, as_series, is_default, plain
from holiglm_py.design.tables.text import reject_dates, reject_numeric_text
from holiglm_py.errors import DataError

#: Cells handled at a time, so that they stay in the cache and need no second matrix.
CHUNK_CELLS = 1 << 18

Level = str | int | float | bool


def as_level(value: Any) -> Level:
    """Return a level in a form that JSON holds; intervals, dates and the like become text."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    simple = type(value) in (str, int, bool) or (type(value) is float and np.isfinite(value))
    return value if simple else str(value)


def as_vector(value: Any, name: str, table: Table) -> pd.Series:
    """Return an expression's value as a plain column with one entry for each row."""
    if np.ndim(value) == 0 or len(value) != len(table):
        raise DataError(
            f"{name} does not give one value for each row. Build it from columns of the data."
        )
    column = value if isinstance(value, pd.Series) else as_series(value, name)
    if not is_default(column.index):
        return plain(column.sort_index())
    numbers = isinstance(column.dtype, np.dtype) and is_numeric(column)
    levels = isinstance(column.dtype, pd.StringDtype | pd.CategoricalDtype)
    return column if numbers or levels else plain(column)


def is_numeric(column: pd.Series) -> bool:
    """Whether a plain column holds real numbers or booleans."""
    return column.dtype.kind in "biuf"


def as_numbers(value: Any, name: str, table: Table) -> FloatArray:
    """Return one finite number for each row."""
    column = as_vector(value, name, table)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = plain(column.astype(object))
    if not is_numeric(column):
        reject_dates(column, name, may_be_factor=False)
        reject_numeric_text(column, name, table, may_be_factor=False)
        raise DataError(
            f"{name} must be numeric, but holds {column.iloc[:1].tolist()[0]!r}. Convert it to "
            "real numbers."
        )
    numbers = column.to_numpy(dtype=float)
    table.require_finite(numbers, name)
    return numbers


def holds_numbers(frame: pd.DataFrame) -> bool:
    """Whether every column has one of NumPy's real or boolean types."""
    return all(isinstance(d, np.dtype) and d.kind in "biuf" for d in set(frame.dtypes.to_numpy()))


def copy_numbers(frame: pd.DataFrame, intercept: bool) -> FloatArray:
    """Return a frame of numbers as a C-ordered matrix, after a column of ones if asked."""
    X = np.empty((len(frame), frame.shape[1] + intercept))
    X[:, :intercept] = 1.0
    step = max(CHUNK_CELLS // max(frame.shape[1], 1), 1024)
    for first in range(0, len(frame), step):
        chunk = frame if len(frame) <= step else frame.iloc[first : first + step]
        X[first : first + step, intercept:] = chunk.to_numpy(dtype=float)
    return X


def as_matrix(X: Any, n_columns: int | None = None) -> NDArray[Any]:
    """Return an array of two dimensions; a vector is a column, or a row of ``n_columns``."""
    if sparse.issparse(X):
        check_size(*X.shape)
        return np.asarray(X.toarray())
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float), np.nan)
    try:
        matrix = np.asarray(X)
    except ValueError as error:
        raise DataError("The rows of X differ in length. Give a rectangular array.") from error
    if matrix.dtype.kind in "US" and not isinstance(X, np.ndarray):
        matrix = np.asarray(X, dtype=object)
    if matrix.ndim == 1:
        return matrix[None, :] if len(matrix) == n_columns else matrix[:, None]
    if matrix.ndim != 2:
        raise DataError(f"X has the shape {matrix.shape}. Give an array of rows and columns.")
    return matrix
