"""From a specification to its estimate: compile, solve, diagnose."""

from holiglm_py.fitting.building import build_problem
from holiglm_py.fitting.conflicts import infeasibility
from holiglm_py.fitting.estimation import estimate, estimate_best, estimate_sizes
from holiglm_py.fitting.options import specify
from holiglm_py.fitting.specification import Estimate, Specification

__all__ = [
    "Estimate",
    "Specification",
    "build_problem",
    "estimate",
    "estimate_best",
    "estimate_sizes",
    "infeasibility",
    "specify",
]
