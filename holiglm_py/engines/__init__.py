"""The engines, each a map from a problem to checked solutions."""

from holiglm_py.engines.dispatch import (
    independent_solver,
    is_feasible,
    solve,
    solve_criterion,
    solve_sizes,
)
from holiglm_py.engines.settings import Criterion, Settings

__all__ = [
    "Criterion",
    "Settings",
    "independent_solver",
    "is_feasible",
    "solve",
    "solve_criterion",
    "solve_sizes",
]
