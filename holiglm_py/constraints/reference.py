"""The fit with no constraints, to which a constraint may be stated as relative."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from holiglm_py import engines
from holiglm_py.arrays import FloatArray
from holiglm_py.problem import Problem


@dataclass(frozen=True, eq=False)
class Reference:
    """The coefficients of the fit with no constraints."""

    coef: FloatArray


def reference_fit(problem: Problem, names: Sequence[str]) -> Reference:
    """Return the fit of a problem that has no rows."""
    return Reference(engines.solve(problem, engines.Settings()).coef)
