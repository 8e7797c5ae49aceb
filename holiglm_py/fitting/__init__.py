"""From a specification to its estimate: compile, solve, diagnose."""

from holiglm_py.fitting.specification import Estimate, Specification

__all__ = ["Estimate", "Specification"]
