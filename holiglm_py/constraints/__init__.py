"""The user's constraints, and their compilation to the labelled rows of a problem."""

from holiglm_py.constraints.base import Constraint, Constraints, as_constraints
from holiglm_py.constraints.compiled import CompiledConstraints, compile_constraints
from holiglm_py.constraints.context import ConstraintContext

__all__ = [
    "CompiledConstraints",
    "Constraint",
    "ConstraintContext",
    "Constraints",
    "as_constraints",
    "compile_constraints",
]
