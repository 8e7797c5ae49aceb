"""Solving a specification: one fit, a sequence of sizes, or the best by a criterion.

Nothing here warns, so a bootstrap can repeat any of it. ``built`` is the result of
`build_problem`, where the caller has it already, and ``started`` the `time.monotonic` from which
the time limit runs, where that is earlier.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from holiglm_py import engines
from holiglm_py.arrays import BoolArray
from holiglm_py.constraints import CompiledConstraints
from holiglm_py.engines.settings import Criterion
from holiglm_py.engines.threads import single_threaded_blas
from holiglm_py.errors import ArgumentError, SolverError
from holiglm_py.fitting import parity, theta
from holiglm_py.fitting.building import Built, build_problem, sized, without_constraints
from holiglm_py.fitting.conflicts import infeasibility, is_feasible
from holiglm_py.fitting.criteria import (
    information_criterion,
    make_criterion,
    penalised_llf,
    solve_goal,
)
from holiglm_py.fitting.deadline import Deadline
from holiglm_py.fitting.directions import best_directed, directed, sizes_directed
from holiglm_py.fitting.quasi import require_scale, with_scale
from holiglm_py.fitting.specification import Choice, Estimate, Specification
from holiglm_py.problem import Problem, Solution, aliased_columns, find_separation
from holiglm_py.problem.aliasing import aliased_in_each
from holiglm_py.problem.solution import Status

#: Shares of the time left that may go to the theta of the full model, and to local searches.
_PREPARATION, _SCOUTING = 0.2, 0.5


def estimate(spec: Specification, built: Built | None = None) -> Estimate:
    """Return the best model for the specification's goal."""
    return estimate_best(spec, 1, built)[0]


def estimate_best(
    spec: Specification, n_best: int, built: Built | None = None, started: float | None = None
) -> list[Estimate]:
    """Return up to ``n_best`` models, best first, if the goal is a criterion; otherwise one."""
    started = time.monotonic() if started is None else started
    found = attempt(spec, n_best, built, started)
    require_point(found[0], Deadline.of(spec.settings, started))
    return found


def attempt(
    spec: Specification, n_best: int, built: Built | None = None, started: float | None = None
) -> list[Estimate]:
    """As `estimate_best`, but where no model is found, return one estimate with no point."""
    if spec.extra:
        raise ArgumentError(
            "A fit with extra cvxpy constraints or a penalty cannot be repeated from its "
            "specification. Build the model again and call fit(extra=...) on it."
        )
    if spec.choice is not None:
        return [_choose_again(spec, spec.choice, started)]
    deadline = Deadline.of(spec.settings, started)
    if len(directed(spec)) > 1:
        return best_directed(spec, n_best, lambda way: attempt(way, n_best), deadline)
    problem, compiled = built or build_problem(spec)
    criterion = None if spec.criterion is None else make_criterion(spec.criterion, spec, n_best)
    if len(problem.inclusion) or criterion is not None:
        problem = with_scale(spec, problem)
    if criterion is not None:
        require_scale(problem.family)
    if compiled.rates:
        return parity.estimates((spec, problem, compiled), criterion, deadline, diagnose)
    if spec.estimates_theta:
        selects = problem.has_integers or criterion is not None
        starts = [theta.theta_of(problem), *(_full_theta(problem, deadline) if selects else [])]
        return _over_theta(spec, (problem, compiled), criterion, starts, deadline)
    solutions = solve_goal(problem, criterion, deadline.limit(spec.settings))
    return [diagnose(spec, problem, compiled, found) for found in solutions]


def estimate_sizes(
    spec: Specification,
    sizes: Sequence[int],
    built: Built | None = None,
    started: float | None = None,
) -> dict[int, Estimate]:
    """Return the best model of at most each size; one that was not found has no point.

    Constraints that no model of any size satisfies are an error.
    """
    deadline = Deadline.of(spec.settings, started)
    spec = replace(spec, size=None, choice=None)
    if len(directed(spec)) > 1:
        return sizes_directed(spec, lambda way: estimate_sizes(way, sizes), deadline)
    problem, compiled = built or build_problem(spec)
    problem = with_scale(spec, problem)
    members = {
        k: (replace(spec, size=k), *member)
        for k, member in zip(sizes, sized(spec, (problem, compiled), sizes), strict=True)
    }
    if spec.estimates_theta:
        found = _sizes_over_theta(problem, members, deadline)
    elif compiled.rates:
        found = parity.estimates_by_size(problem, members, deadline, diagnose)
    else:
        solutions = engines.solve_sizes(problem, list(sizes), deadline.limit(spec.settings))
        with single_threaded_blas():
            found = _diagnose_sizes(problem, members, solutions)
    all_infeasible = all(member.solution.status == "infeasible" for member in found.values())
    if all_infeasible and is_feasible(problem, deadline) is False:
        raise infeasibility(problem, compiled, deadline)
    return found


def _diagnose_sizes(
    problem: Problem,
    members: dict[int, tuple[Specification, Problem, CompiledConstraints]],
    solutions: dict[int, Solution],
) -> dict[int, Estimate]:
    """Diagnose each distinct model once: a stopped search gives many sizes the same one."""
    sizes = {solution.model_key: k for k, solution in solutions.items()}
    supports = np.array([solutions[k].support & solutions[k].found for k in sizes.values()])
    # The sizes' own problems differ only in a limit, and would each compute their moments again.
    seen = {
        key: diagnose(members[k][0], problem, members[k][2], solutions[k], aliased)
        for (key, k), aliased in zip(sizes.items(), aliased_in_each(problem, supports), strict=True)
    }
    found = {}
    for k, (spec, limited, compiled) in members.items():
        same, solution = seen[solutions[k].model_key], solutions[k]
        found[k] = replace(same, spec=spec, problem=limited, compiled=compiled, solution=solution)
    return found


def _choose_again(spec: Specification, choice: Choice, started: float | None) -> Estimate:
    """Pick a size as `FitSequence.best` does. The pick is proven only if every size is."""
    members = list(estimate_sizes(spec, choice.sizes, started=started).values())
    found = [member for member in members if member.solution.found]
    if not found:
        return members[-1]
    require_scale(found[0].family)
    competing = [member for member in found if not member.saturated] or found
    best = min(competing, key=lambda member: information_criterion(member, choice.criterion))
    statuses = [member.solution.status for member in members]
    unproven = [status for status in statuses if status not in ("optimal", "infeasible")]
    status = "interrupted" if "interrupted" in unproven else [*unproven, best.solution.status][0]
    solution = replace(best.solution, status=status)
    return replace(best, spec=replace(best.spec, choice=choice), solution=solution)


def as_selection(found: Estimate) -> Estimate:
    """Restate a sequence's chosen member as the best by its criterion in a range of sizes."""
    if (choice := found.spec.choice) is None:
        return found
    least, most = min(choice.sizes), max(choice.sizes)
    if len(choice.sizes) <= most - least:
        raise ArgumentError(
            "The sizes of this sequence have gaps, so its choice is not that of one search. Fit "
            "every size in a range, or use hglm_select."
        )
    rows = found.problem.inclusion
    lower, upper = rows.lower.copy(), rows.upper.copy()
    least = min(least, int(np.count_nonzero(found.solution.support & found.problem.leaders)))
    lower[-1], upper[-1] = least or -np.inf, most
    problem = replace(found.problem, inclusion=replace(rows, lower=lower, upper=upper))
    spec = replace(found.spec, size=most, criterion=choice.criterion, choice=None)
    return replace(found, spec=spec, problem=problem)


def diagnose(
    spec: Specification,
    problem: Problem,
    compiled: CompiledConstraints,
    solution: Solution,
    aliased: BoolArray | None = None,
) -> Estimate:
    """Return the estimate of a solution, with its separation and its aliased columns."""
    separation = None
    if aliased is None:
        aliased = aliased_columns(problem, solution.support & solution.found)
    if solution.found and not spec.extra:
        separation = find_separation(problem, solution.coef, solution.support)
    return Estimate(spec, problem, compiled, solution, problem.family, separation, aliased)


def require_point(found: Estimate, deadline: Deadline | None = None) -> None:
    """Raise the error that explains an estimate with no feasible point."""
    status = found.solution.status
    if found.solution.found:
        return
    if status == "infeasible":
        deadline = deadline or Deadline.of(found.spec.settings)
        raise infeasibility(found.problem, found.compiled, deadline)
    stopped, remedy = {
        "interrupted": ("was interrupted", "Allow it more time"),
        "time_limit": ("reached its time limit", "Allow it more time"),
    }.get(status, ("ended", "Use solver='auto'"))
    raise SolverError(
        f"The search {stopped} before it found any model that satisfies the constraints; one may "
        f"still exist. {remedy}, or relax the constraints."
    )


def _full_theta(problem: Problem, deadline: Deadline) -> list[float]:
    """A small theta makes every column look weak and a large one strong, so try both ends."""
    if 2 * problem.n_columns > problem.nobs or deadline.passed:
        return []
    full = without_constraints(problem)
    return [theta.theta_of(theta.settle(full, deadline=deadline.share(_PREPARATION))[0])]


def _over_theta(
    spec: Specification,
    built: Built,
    criterion: Criterion | None,
    starts: Sequence[float],
    deadline: Deadline,
) -> list[Estimate]:
    """Alternate from each start, and keep the best end."""

    def score(found: list[Estimate]) -> float:
        if not found[0].solution.found:
            return np.inf
        if spec.criterion is None:
            return -penalised_llf(found[0])
        return information_criterion(found[0], spec.criterion)

    settings, selects = spec.settings, built[0].has_integers or criterion is not None
    if selects and settings.time_limit is not None and settings.solver in ("auto", "search"):
        # The time may serve only one search, so that had better be at the right theta.
        local = replace(spec, settings=replace(settings, solver="local", progress=False))
        scout, *_ = _over_theta(local, built, criterion, starts, deadline.share(_SCOUTING))
        if scout.solution.status == "interrupted":
            return [replace(scout, spec=spec)]
        if scout.solution.found:
            starts = [theta.theta_of(scout.problem)]
            settings = replace(settings, start=scout.solution.coef)
    ends = []
    for start in starts:
        at_start = theta.with_theta(built[0], start)
        problem, solutions = theta.alternate(at_start, criterion, settings, deadline)
        ends.append([diagnose(spec, problem, built[1], solution) for solution in solutions])
        status = solutions[0].status
        if status == "infeasible" or status in theta.STOPPED:
            best, *others = min(ends, key=score)
            return [replace(best, solution=replace(best.solution, status=status)), *others]
    return min(ends, key=score)


def _sizes_over_theta(
    problem: Problem,
    members: dict[int, tuple[Specification, Problem, CompiledConstraints]],
    deadline: Deadline,
) -> dict[int, Estimate]:
    """Each size also starts from the theta of the last, so the likelihood never falls with k."""
    previous, full = theta.theta_of(problem), _full_theta(problem, deadline)
    found: dict[int, Estimate] = {}
    stopped = None
    for done, (k, (member, limited, compiled)) in enumerate(sorted(members.items())):
        if stopped is not None:
            found[k] = diagnose(member, theta.with_theta(limited, previous), compiled, stopped)
            continue
        share = deadline.share(1 / (len(members) - done))
        found[k], *_ = _over_theta(member, (limited, compiled), None, [previous, *full], share)
        previous, last = theta.theta_of(found[k].problem), found[k].solution
        if last.status == "interrupted" or deadline.extended().passed:
            # The last model is within every larger size too.
            status: Status = "interrupted" if last.status == "interrupted" else "time_limit"
            stopped = replace(last, status=status, lower_bound=0.0)
    return found
