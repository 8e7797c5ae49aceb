"""The user's options, checked and turned into a specification."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from numbers import Real
from typing import Any, TypedDict

import numpy as np

from holiglm_py.arrays import FloatArray
from holiglm_py.constraints import Constraint, Constraints, as_constraints
from holiglm_py.constraints.names import NameTable
from holiglm_py.design import Design, caller_context, from_formula
from holiglm_py.engines.conic.capabilities import SOLVERS
from holiglm_py.engines.settings import Settings
from holiglm_py.errors import ArgumentError
from holiglm_py.families import Family, resolve_family
from holiglm_py.fitting.specification import Specification
from holiglm_py.problem import SCALERS


class SolverOptions(TypedDict, total=False):
    """The options that say how to solve, and leave the model as it is."""

    solver: str
    scaler: str
    scale_response: bool | None
    big_m: float | None
    approx: bool
    start: Any
    control: Mapping[str, Any] | None
    time_limit: float | None
    gap: float
    n_jobs: int | None
    progress: bool | None


SOLVER_OPTIONS = tuple(SolverOptions.__annotations__)
_SOLVER_NAMES = ("auto", "search", "cirls", "conic", *SOLVERS)


def specify(
    formula: str,
    data: Any,
    family: Family | str = "gaussian",
    constraints: Constraints = None,
    *,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    ridge: float = 0.0,
    reserved: Sequence[str] = (),
    **options: Any,
) -> Specification:
    """Return the specification of a formula, whose free names are those of the user's frame."""
    if isinstance(data, Family | str) and hasattr(family, "columns"):
        raise ArgumentError("The data come before the family. Write (formula, data, family).")
    family, constraints = checked_family(family), as_constraints(constraints)
    design = from_formula(
        formula,
        data,
        family,
        weights=weights,
        offset=offset,
        missing=missing,
        context=caller_context(),
        reserved=reserved,
    )
    return specify_design(design, family, constraints, ridge=ridge, **options)


def checked_family(family: object) -> Family:
    """Return the family, with a hint where the constraints were passed in its place."""
    first = family[0] if isinstance(family, list | tuple) and family else family
    if isinstance(first, Constraint):
        raise ArgumentError(
            f"{first!r} stands where the family should be. Pass it by name, as constraints=..."
        )
    return resolve_family(family)


def specify_design(
    design: Design, family: Family, constraints: Constraints, *, ridge: float = 0.0, **options: Any
) -> Specification:
    """Return the specification of a design; ``options`` are `SolverOptions`."""
    spec = Specification(design, family, as_constraints(constraints), number(ridge, "ridge"))
    return with_options(spec, {"n_jobs": None, **options})


def with_options(spec: Specification, options: Mapping[str, Any]) -> Specification:
    """Return the specification with some of its `SolverOptions` changed."""
    checked = {name: _checked(name, value, spec.design) for name, value in options.items()}
    settings: Settings = replace(spec.settings, **checked)
    return replace(spec, settings=settings)


def _checked(name: str, value: Any, design: Design) -> Any:
    optional = ("scale_response", "big_m", "start", "time_limit", "progress")
    if value is None and name in optional:
        return None
    match name:
        case "solver" if isinstance(value, str) and value.lower() in _SOLVER_NAMES:
            return value.lower()
        case "solver":
            known = ", ".join(map(repr, _SOLVER_NAMES))
            raise ArgumentError(f"solver is {value!r}. Use one of {known}.")
        case "scaler" if isinstance(value, str) and value in SCALERS:
            return value
        case "scaler":
            raise ArgumentError(f"scaler is {value!r}. Use one of {', '.join(map(repr, SCALERS))}.")
        case "scale_response" | "approx" | "progress":
            return flag(value, name)
        case "big_m":
            return number(value, name, positive=True)
        case "time_limit":
            return None if isinstance(value, Real) and value == math.inf else number(value, name)
        case "gap":
            return number(value, name)
        case "n_jobs":
            return worker_count(value)
        case "start":
            return _start(value, design)
        case "control" if value is None or isinstance(value, Mapping):
            return dict(value or {})
        case "control":
            raise ArgumentError(f"control is {value!r}. Give a dict of the solver's own options.")
    raise ArgumentError(f"{name!r} is not an option here. Use {', '.join(SOLVER_OPTIONS)}.")


def flag(value: object, name: str) -> bool:
    """Return a yes-or-no argument, or refuse it."""
    if not isinstance(value, bool | np.bool_):
        raise ArgumentError(f"{name} is {value!r}. Give True or False.")
    return bool(value)


def number(value: object, name: str, *, positive: bool = False) -> float:
    """Return a finite argument that is not negative, or refuse it."""
    if isinstance(value, Real) and not isinstance(value, bool):
        checked = float(value)
        if math.isfinite(checked) and (checked > 0 if positive else checked >= 0):
            return checked
    least = "above 0" if positive else "of 0 or more"
    raise ArgumentError(f"{name} is {value!r}. Give a finite number {least}.")


def whole_number(value: object, name: str, least: int) -> int:
    """Return a whole-number argument of at least ``least``, or refuse it."""
    if isinstance(value, Real) and not isinstance(value, bool):
        checked = float(value)
        if checked.is_integer() and checked >= least:
            return int(checked)
    raise ArgumentError(f"{name} is {value!r}. Give a whole number, {least} or more.")


def worker_count(n_jobs: object) -> int:
    """Return the number of workers: None and -1 mean every core, and -2 all but one."""
    if n_jobs is not None and (
        isinstance(n_jobs, bool) or not isinstance(n_jobs, int | np.integer) or n_jobs == 0
    ):
        raise ArgumentError(f"n_jobs is {n_jobs!r}. Give a number of workers, or -1 for all cores.")
    count = -1 if n_jobs is None else int(n_jobs)
    return count if count > 0 else max(_cores() + 1 + count, 1)


@cache
def _cores() -> int:
    # joblib respects container quotas and CPU affinity, which os.cpu_count does not.
    from joblib import cpu_count

    return int(cpu_count())


def size_list(k: int | Iterable[int] | None, design: Design) -> list[int]:
    """Return the sizes of a sequence in ascending order; one number means from 1 up to it."""
    p = len(design.columns) - int(design.intercept)
    if k is None or not isinstance(k, Iterable) or isinstance(k, str):
        largest = p if k is None else min(whole_number(k, "k", 0), p)
        return list(range(min(1, largest), largest + 1))
    sizes = sorted({whole_number(size, "A size in k", 0) for size in k})
    if not sizes or sizes[-1] > p:
        found = f"holds {sizes[-1]}" if sizes else "is empty"
        raise ArgumentError(f"k {found}, and the model has {p} columns. Give sizes from 0 to {p}.")
    return sizes


def _start(value: Any, design: Design) -> FloatArray:
    start = np.zeros(len(design.columns))
    try:
        if hasattr(value, "items") and all(isinstance(name, str) for name, _ in value.items()):
            table = NameTable(design)
            for name, entry in value.items():
                if (columns := table.find(name)) is None:
                    raise ArgumentError(f"start names {name!r}. {table.suggestion(name)}")
                start[list(columns)] = entry
        else:
            start = np.array(value, dtype=float)
    except ArgumentError:
        raise
    except (TypeError, ValueError):
        start[:] = np.nan
    if start.shape != (len(design.columns),) or not np.isfinite(start).all():
        raise ArgumentError(
            f"start must hold {len(design.columns)} finite numbers in the order of params. "
            "Give that many, or a dict by name."
        )
    return start
