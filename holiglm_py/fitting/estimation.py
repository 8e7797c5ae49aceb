"""Solving a specification: one fit, a sequence of sizes, or the best by a criterion.

Nothing here warns, so a bootstrap can repeat any of it. ``built`` is the result of
`build_problem`, where the caller has it already.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from holiglm_py import engines
from holiglm_py.arrays import BoolArray
from holiglm_py.constraints import CompiledConstraints
from holiglm_py.constraints.compiled import bare_problem
from holiglm_py.engines.settings import Settings
from holiglm_py.errors import ArgumentError, SolverError
from holiglm_py.fitting import theta
from holiglm_py.fitting.building import Built, build_problem
from holiglm_py.fitting.conflicts import infeasibility
from holiglm_py.fitting.criteria import information_criterion, make_criterion, penalised_llf
from holiglm_py.fitting.specification import Estimate, Specification
from holiglm_py.problem import Problem, Solution, aliased_columns, find_separation


def estimate(spec: Specification, built: Built | None = None) -> Estimate:
    """Return the best model for the specification's goal."""
    return estimate_best(spec, 1, built)[0]


def estimate_best(spec: Specification, n_best: int, built: Built | None = None) -> list[Estimate]:
    """Return up to ``n_best`` models, best first, if the goal is a criterion; otherwise one."""
    found = attempt(spec, n_best, built)
    require_point(found[0])
    return found


def attempt(spec: Specification, n_best: int, built: Built | None = None) -> list[Estimate]:
    """As `estimate_best`, but where no model is found, return one estimate with no point."""
    if spec.extra:
        raise ArgumentError(
            "A fit with extra cvxpy constraints or a penalty cannot be repeated from its "
            "specification. Build the model again and call fit(extra=...) on it."
        )
    problem, compiled = built or build_problem(spec)

    def solve(problem: Problem, settings: Settings) -> list[Solution]:
        if spec.criterion is None:
            return _solve_once(problem, settings)
        criterion = make_criterion(spec.criterion, spec, n_best)
        none = Solution.without_point(problem.n_columns, settings.solver)
        return engines.solve_criterion(problem, criterion, settings) or [none]

    if spec.estimates_theta:
        selects = problem.has_integers or spec.criterion is not None
        starts = [theta.theta_of(problem), *(_full_theta(spec, problem) if selects else [])]
        return _over_theta(spec, (problem, compiled), solve, starts, _deadline(spec))
    return [diagnose(spec, problem, compiled, found) for found in solve(problem, spec.settings)]


def estimate_sizes(
    spec: Specification, sizes: Sequence[int], built: Built | None = None
) -> dict[int, Estimate]:
    """Return the best model of at most each size; one that was not found has no point.

    Constraints that no model of any size satisfies are an error.
    """
    problem, compiled = built or build_problem(replace(spec, size=None))
    members = {
        k: (replace(spec, size=k), replace(problem, inclusion=rows.inclusion), rows)
        for k, rows in zip(sizes, compiled.with_sizes(problem.counted, sizes), strict=True)
    }
    if spec.estimates_theta:
        found = _sizes_over_theta(spec, problem, members)
    else:
        solutions = engines.solve_sizes(problem, list(sizes), spec.settings)
        used = np.any([solution.support for solution in solutions.values()], axis=0)
        # No subset of independent columns is aliased, so one test usually serves every size.
        independent = not used.any() or not aliased_columns(problem, used).any()
        found = {k: diagnose(*members[k], solutions[k], independent=independent) for k in sizes}
    all_infeasible = all(member.solution.status == "infeasible" for member in found.values())
    if all_infeasible and not engines.is_feasible(problem):
        raise infeasibility(problem, compiled)
    return found


def diagnose(
    spec: Specification,
    problem: Problem,
    compiled: CompiledConstraints,
    solution: Solution,
    *,
    independent: bool = False,
) -> Estimate:
    """Return the estimate of a solution, with its separation and its aliased columns."""
    separation = None
    aliased: BoolArray = np.zeros(problem.n_columns, dtype=bool)
    if solution.found and not independent:
        aliased = aliased_columns(problem, solution.support)
    if solution.found and not spec.extra:
        separation = find_separation(problem, solution.coef, solution.support)
    return Estimate(spec, problem, compiled, solution, problem.family, separation, aliased)


def require_point(found: Estimate) -> None:
    """Raise the error that explains an estimate with no feasible point."""
    status = found.solution.status
    if found.solution.found:
        return
    if status == "infeasible":
        raise infeasibility(found.problem, found.compiled)
    stopped = "was interrupted" if status == "interrupted" else "reached its time limit"
    raise SolverError(
        f"The search {stopped} before it found any model that satisfies the constraints; one may "
        "still exist. Allow it more time, or relax the constraints."
    )


def _deadline(spec: Specification) -> float | None:
    limit = spec.settings.time_limit
    return None if limit is None else time.monotonic() + limit


def _full_theta(spec: Specification, problem: Problem) -> list[float]:
    """A small theta makes every column look weak and a large one strong, so try both ends."""
    if 2 * problem.n_columns > np.count_nonzero(problem.weights):
        return []
    return [theta.theta_of(theta.settle(bare_problem(spec.design, problem.family, spec.ridge))[0])]


def _over_theta(
    spec: Specification,
    built: Built,
    solve: theta.Solve,
    starts: Sequence[float],
    deadline: float | None,
) -> list[Estimate]:
    """Alternate from each start, and keep the best end."""

    def score(found: list[Estimate]) -> float:
        if not found[0].solution.found:
            return np.inf
        if spec.criterion is None:
            return -penalised_llf(found[0])
        return information_criterion(found[0], spec.criterion)

    ends = []
    for start in starts:
        at_start = theta.with_theta(built[0], start)
        problem, solutions = theta.alternate(at_start, solve, spec.settings, deadline)
        ends.append([diagnose(spec, problem, built[1], solution) for solution in solutions])
        status = solutions[0].status
        if status == "infeasible" or status in theta.STOPPED:
            best, *others = min(ends, key=score)
            return [replace(best, solution=replace(best.solution, status=status)), *others]
    return min(ends, key=score)


def _sizes_over_theta(
    spec: Specification,
    problem: Problem,
    members: dict[int, tuple[Specification, Problem, CompiledConstraints]],
) -> dict[int, Estimate]:
    """Each size also starts from the theta of the last, so the likelihood never falls with k."""
    deadline, previous, full = _deadline(spec), theta.theta_of(problem), _full_theta(spec, problem)
    found: dict[int, Estimate] = {}
    interrupted = None
    for done, (k, (member, sized, compiled)) in enumerate(members.items()):
        if interrupted is not None:
            found[k] = diagnose(member, sized, compiled, interrupted)
            continue
        now = time.monotonic()
        share = None if deadline is None else now + (deadline - now) / (len(members) - done)
        found[k], *_ = _over_theta(member, (sized, compiled), _solve_once, [previous, *full], share)
        previous = theta.theta_of(found[k].problem)
        if (last := found[k].solution).status == "interrupted":
            interrupted = Solution.without_point(problem.n_columns, last.engine, last.status, 0.0)
    return found


def _solve_once(problem: Problem, settings: Settings) -> list[Solution]:
    return [engines.solve(problem, settings)]
