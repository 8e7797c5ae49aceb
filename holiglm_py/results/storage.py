"""Fits without their rows, in versioned JSON files."""

from __future__ import annotations

import hashlib
import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from holiglm_py.atomic import as_path, write_lines
from holiglm_py.design import Encoder
from holiglm_py.errors import HoliglmError, StorageError
from holiglm_py.families import family_from_dict, family_to_dict
from holiglm_py.inference.wald import Wald
from holiglm_py.results.binding import BindingRow, Restrictions
from holiglm_py.results.record import Baseline, LazyRecord, Outcome, Record

FORMAT_NAME = "holiglm-py fit"
#: Raise this whenever a field of a record changes, and keep reading every earlier format.
FORMAT_VERSION = 1

# JSON has no infinity or NaN, so such a number is an object with this one key.
_NON_FINITE = "__float__"


def write(records: Sequence[Record | LazyRecord], path: str | os.PathLike[str]) -> None:
    """Write a fit and its runners-up, so that ``path`` holds either all of them or what it did."""
    fits = _plain([_to_dict(record) for record in records])
    document = {
        "format": FORMAT_NAME,
        "format_version": FORMAT_VERSION,
        "sha256": _digest(fits),
        "fits": fits,
    }
    write_lines(path, [json.dumps(document, allow_nan=False)])


def read(path: str | os.PathLike[str]) -> list[Record]:
    """Return the records of a fit and its runners-up."""
    damaged = f"{path} is damaged. Restore it from a copy, or fit and save the model again."
    try:
        document = json.loads(as_path(path).read_bytes())
    except OSError as error:
        raise StorageError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except (ValueError, RecursionError) as error:
        raise StorageError(f"{damaged} It is not complete JSON.") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT_NAME:
        raise StorageError(f"{path} is not a saved fit. Give a file that Fit.save wrote.")
    version, fits = document.get("format_version"), document.get("fits")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise StorageError(
            f"{path} has format {version}, newer than the format {FORMAT_VERSION} that this "
            "release reads. Upgrade holiglm-py."
        )
    if version != FORMAT_VERSION or not fits or document.get("sha256") != _digest(fits):
        raise StorageError(damaged)
    try:
        return [_from_dict(saved) for saved in _restore(fits)]
    except StorageError:
        raise
    except (HoliglmError, LookupError, TypeError, ValueError) as error:
        raise StorageError(damaged) from error


def _digest(fits: object) -> str:
    return hashlib.sha256(json.dumps(fits, sort_keys=True).encode()).hexdigest()


def _fields(instance: Any) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in fields(instance)}


def _to_dict(record: Record | LazyRecord) -> dict[str, Any]:
    outcome, restrictions = record.outcome, record.restrictions
    model = {"encoder": outcome.encoder.to_dict(), "family": family_to_dict(outcome.family)}
    return {
        "outcome": _fields(outcome) | model,
        "wald": _fields(record.wald),
        "restrictions": _fields(restrictions) | {"rows": [_fields(r) for r in restrictions.rows]},
        "baseline": _fields(record.baseline),
    }


def _from_dict(saved: Mapping[str, Any]) -> Record:
    def arrays(part: str, dtype: type, *names: str) -> dict[str, Any]:
        present = (name for name in names if saved[part].get(name) is not None)
        return {name: np.array(saved[part][name], dtype=dtype) for name in present}

    model = {
        "encoder": Encoder.from_dict(saved["outcome"]["encoder"]),
        "family": family_from_dict(saved["outcome"]["family"]),
    }
    model |= arrays("outcome", float, "coef") | arrays("outcome", bool, "active", "aliased")
    rows = tuple(BindingRow(**row) for row in saved["restrictions"]["rows"])
    return Record(
        Outcome(**saved["outcome"] | model),
        Wald(**saved["wald"] | arrays("wald", float, "root", "flat")),
        Restrictions(**saved["restrictions"] | {"rows": rows}),
        Baseline(**saved["baseline"] | arrays("baseline", float, "means", "aliases")),
    )


def _plain(value: Any) -> Any:
    """Return the value in the types that strict JSON has."""
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return {_NON_FINITE: repr(value)}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _restore(value: Any) -> Any:
    """Undo `_plain`, but for arrays and tuples."""
    if isinstance(value, dict):
        if list(value) == [_NON_FINITE] and isinstance(value[_NON_FINITE], str):
            return float(value[_NON_FINITE])
        return {key: _restore(item) for key, item in value.items()}
    return [_restore(item) for item in value] if isinstance(value, list) else value
