"""Checks each engine's answer against the problem as the user stated it."""

from dataclasses import replace

import numpy as np

from holiglm_py.arrays import BoolArray, FloatArray
from holiglm_py.engines.cirls.qp import solve_qp, solve_whitened
from holiglm_py.errors import SolverError
from holiglm_py.problem import (
    FEASIBILITY_TOLERANCE,
    OPTIMALITY_TOLERANCE,
    LinearRows,
    Problem,
    Solution,
    check_optimality,
    minimal_support,
    settle,
    violation,
    with_separated_rows,
)
from holiglm_py.problem.feasibility import coefficient_units, rows_at

#: In a repair, no coefficient moves more than this many times as readily as the stiffest.
_WIDEST_REACH = 1e5


def checked(problem: Problem, solution: Solution, selecting: bool) -> Solution:
    """Remove the rounding from an answer, and refuse one that breaks a row or is not stationary."""
    if not solution.found:
        return solution
    if not selecting:
        solution = replace(solution, support=np.ones(problem.n_columns, dtype=bool))
    coef = settle(problem, solution.coef, solution.support)
    if len(problem.linear) and violation(problem, coef, solution.support) > FEASIBILITY_TOLERANCE:
        coef = _absorb_in_small_columns(problem, solution.coef, solution.support)
    support = minimal_support(problem, coef, solution.support) if selecting else solution.support
    excess = violation(problem, coef, support)
    if not excess <= FEASIBILITY_TOLERANCE:
        if not rows_can_hold(problem):
            return Solution.without_point(problem.n_columns, solution.engine)
        raise SolverError(
            f"The answer of the {solution.engine} engine breaks a constraint (relative excess "
            f"{excess:.1e}). Rescale the columns that share a constraint, or try another solver."
        )
    if solution.status != "optimal":
        return replace(solution, coef=coef, support=support)
    if not selecting:
        residual = check_optimality(with_separated_rows(problem), coef, support).residual
        if not residual <= OPTIMALITY_TOLERANCE:
            raise SolverError(
                f"The answer of the {solution.engine} engine fails the optimality conditions "
                f"(relative residual {residual:.1e}). Remove nearly collinear columns, or try "
                "another solver."
            )
    return replace(solution, coef=coef, support=support, lower_bound=solution.loss)


def _absorb_in_small_columns(problem: Problem, coef: FloatArray, support: BoolArray) -> FloatArray:
    """Meet the rows by moving coefficients whose columns are too small for the loss to notice."""
    units, rows = coefficient_units(problem)[support], rows_at(problem, coef)
    reach = np.minimum(units, _WIDEST_REACH * units.min(initial=np.inf))
    values = rows.matrix @ coef
    shifted = LinearRows(rows.matrix[:, support] * reach, rows.lower - values, rows.upper - values)
    rounding = 1e-14 * np.abs(rows.matrix) @ np.abs(coef)
    found = solve_whitened(np.eye(len(reach)), np.zeros(len(reach)), shifted, rounding)
    if found is None or (np.abs(found[0]) * reach > FEASIBILITY_TOLERANCE * units).any():
        return coef
    moved = coef.copy()
    moved[support] += found[0] * reach
    return np.clip(moved, *rows.bounds()) * support + 0.0


def rows_can_hold(problem: Problem) -> bool:
    """Judge the linear rows on the user's scale, where no column's size can hide a conflict."""
    p = problem.n_columns
    return solve_qp(np.eye(p), np.zeros(p), problem.linear) is not None
