"""What the two kinds of least-squares fit in a cone have in common."""

from __future__ import annotations

from dataclasses import dataclass, field

from holiglm_py.arrays import FloatArray
from holiglm_py.errors import ArgumentError
from holiglm_py.inference.mixtures import ConeTest


@dataclass(frozen=True, eq=False)
class ConeRegression:
    """A least-squares fit in a cone, beside the fit in the largest linear space within it."""

    params: FloatArray
    fitted: FloatArray = field(repr=False)
    df: int
    sse: float
    null_fitted: FloatArray = field(repr=False)
    null_sse: float
    test: ConeTest | None

    @property
    def statistic(self) -> float:
        """The E01 statistic, ``(null_sse - sse) / null_sse``."""
        return self._tested().statistic

    @property
    def pvalue(self) -> float:
        """The p-value of the E01 test."""
        return self._tested().pvalue

    def _tested(self) -> ConeTest:
        if self.test is None:
            raise ArgumentError("The E01 test was not run. Fit again with test=True.")
        return self.test
