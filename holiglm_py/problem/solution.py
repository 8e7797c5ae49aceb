"""The one type of answer that every engine returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from holiglm_py.arrays import BoolArray, FloatArray

Status: TypeAlias = Literal[
    "optimal", "feasible", "gap_limit", "time_limit", "interrupted", "infeasible", "approximate"
]


@dataclass(frozen=True, eq=False)
class Solution:
    """A feasible point with a proven bound, or the news that none was found.

    Attributes
    ----------
    coef : ndarray
        Exactly zero outside ``support``. All NaN when no point was found.
    support : ndarray of bool
        The inclusion variables. In a solution from `holiglm_py.engines` of a problem with
        integers they are the intercept, the non-zero columns and those that a row holds in.
    loss, lower_bound : float
        The objective at ``coef``, and a value that no feasible point is below. Under a criterion
        it is the loss at which this model would be proven, and can be negative.
    engine : str
        "cirls", "search", or "conic (NAME)" with the solver's name.
    iterations : int
        Newton steps, nodes or solver iterations.
    """

    status: Status
    coef: FloatArray
    support: BoolArray
    loss: float
    lower_bound: float
    engine: str
    iterations: int = 0

    @property
    def model_key(self) -> bytes:
        """What is equal for two solutions with the same model."""
        return self.coef.tobytes() + self.support.tobytes()

    @classmethod
    def without_point(
        cls, n_columns: int, engine: str, status: Status = "infeasible", lower_bound: float = np.inf
    ) -> Solution:
        """Return the answer for an infeasible problem, or a search stopped empty-handed."""
        nothing = np.zeros(n_columns, dtype=bool)
        return cls(status, np.full(n_columns, np.nan), nothing, np.inf, lower_bound, engine)

    @property
    def found(self) -> bool:
        """Whether it holds a feasible point."""
        return bool(np.isfinite(self.loss))
