"""The user's arrays as finite floats of the right shape."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from holiglm_py.arrays import FloatArray
from holiglm_py.errors import DataError


def as_vector(value: ArrayLike, name: str, length: int | None = None, per: str = "") -> FloatArray:
    """Return a vector; a single column counts as one. ``per`` says what its length must match."""
    array = _as_floats(value, name)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1 or (length is None and not len(array)):
        raise DataError(f"{name} has shape {array.shape}. Give a vector with at least one value.")
    if length is not None and len(array) != length:
        raise DataError(f"{name} has {len(array)} values. Give {length}, one for each {per}.")
    return array


def as_rows(value: ArrayLike, name: str, width: int | None = None, per: str = "") -> FloatArray:
    """Return a matrix of ``width`` columns; a vector is one row."""
    array = np.atleast_2d(_as_floats(value, name))
    if array.ndim != 2 or not array.shape[1]:
        raise DataError(f"{name} has shape {array.shape}. Give a matrix with at least one column.")
    if width is not None and array.shape[1] != width:
        raise DataError(f"{name} has {array.shape[1]} columns. Give {width}, one for each {per}.")
    return array


def as_columns(value: ArrayLike | None, name: str, length: int) -> FloatArray:
    """Return a matrix with a row for each value of ``y``; a vector is one column, None is none."""
    array = np.zeros((length, 0)) if value is None else _as_floats(value, name)
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or len(array) != length:
        raise DataError(
            f"{name} has shape {array.shape}. Give a matrix of {length} rows, one for each value "
            "of y."
        )
    return array


def as_weights(value: ArrayLike | None, length: int) -> FloatArray:
    """Return positive weights, all one if none are given."""
    if value is None:
        return np.ones(length)
    weights = as_vector(value, "weights", length, "value of y")
    if weights.min() <= 0:
        raise DataError(
            f"weights is {weights.min():g} at position {weights.argmin()}. Give positive weights, "
            "and leave out the points that should not count."
        )
    return weights


def _as_floats(value: object, name: str) -> FloatArray:
    try:
        array = np.asarray(
            value.toarray() if isinstance(value, sparse.sparray | sparse.spmatrix) else value
        )
        if array.dtype.kind in "cMm":
            raise TypeError(f"it has type {array.dtype}")
        array = array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{name} is not an array of real numbers ({error}). Convert it to numbers, coding "
            "categories as 0/1 columns and leaving out missing values."
        ) from error
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]
        raise DataError(
            f"{name} has a missing or infinite value at position {', '.join(map(str, where))}. "
            "Remove or replace it."
        )
    return array
