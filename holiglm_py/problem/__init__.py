"""The problem and its solution, in arrays alone, with rewrites and checks of them."""

from holiglm_py.problem.problem import Problem
from holiglm_py.problem.rows import InclusionRows, LinearRows, SignGroup
from holiglm_py.problem.solution import Solution, Status

__all__ = ["InclusionRows", "LinearRows", "Problem", "SignGroup", "Solution", "Status"]
