"""Chooses an engine for each goal, and has its answers checked."""

import time
from collections.abc import Sequence
from dataclasses import replace
from types import ModuleType

import numpy as np

from holiglm_py.engines import cirls, conic, search, slsqp
from holiglm_py.engines.answers import checked, rows_can_hold
from holiglm_py.engines.settings import Criterion, Settings
from holiglm_py.engines.threads import single_threaded_blas
from holiglm_py.errors import SizeError, SolverError
from holiglm_py.families import gaussian
from holiglm_py.problem import (
    Problem,
    Solution,
)

#: An engine is a module with `refusal` and `solve`. Any other name is a cvxpy solver's.
_ENGINES: dict[str, ModuleType] = {"cirls": cirls, "search": search, "conic": conic}


def _choose(problem: Problem, settings: Settings) -> ModuleType:
    def able() -> list[str]:
        return [
            name
            for name, engine in _ENGINES.items()
            if engine.refusal(problem, replace(settings, solver=name)) is None
        ]

    if settings.solver in ("auto", search.LOCAL):
        return search if cirls.refusal(problem, settings) else cirls
    engine = slsqp if settings.solver == slsqp.NAME else _ENGINES.get(settings.solver, conic)
    if reason := engine.refusal(problem, settings):
        raise SolverError(
            f"solver={settings.solver!r} cannot take this model: {reason}. "
            f"Use solver={' or '.join(map(repr, ['auto', *able()]))}."
        )
    return engine


def solve(problem: Problem, settings: Settings) -> Solution:
    """Return the best model. If CIRLS was not asked for and stalls, the conic engine takes over."""
    engine = _choose(problem, settings)
    with single_threaded_blas():
        try:
            return checked(problem, _run(engine, problem, settings), problem.has_integers)
        except SolverError as stall:
            if (
                settings.solver == "cirls"
                or engine is not cirls
                or conic.refusal(problem, settings)
            ):
                raise
            try:
                fallback = replace(settings, solver="conic", control={})
                return checked(problem, conic.solve(problem, fallback), selecting=False)
            except SizeError:
                raise stall from None


def _run(engine: ModuleType, problem: Problem, settings: Settings) -> Solution:
    """Solve. An outside solver starts from our own first answer; "conic" stays independent."""
    if engine is conic and problem.has_integers and settings.solver != "conic":
        started, limit = time.monotonic(), settings.time_limit
        first = search.solve(problem, replace(settings, solver=search.LOCAL, control={}, gap=0.0))
        if first.status == "interrupted":
            return first
        left = None if limit is None else max(limit - (time.monotonic() - started), 1e-3)
        start = first.coef if first.found else settings.start
        settings = replace(settings, start=start, time_limit=left)
    solution: Solution = engine.solve(problem, settings)
    return solution


def solve_sizes(problem: Problem, sizes: Sequence[int], settings: Settings) -> dict[int, Solution]:
    """Return the best model with at most k columns, for each k; ``time_limit`` covers them all."""
    engine = search if settings.solver == "auto" else _choose(problem.with_max_size(0), settings)
    with single_threaded_blas():
        if engine is search:
            solutions = search.solve_sizes(problem, sizes, settings)
        else:
            solutions = _one_size_at_a_time(engine, problem, sizes, settings)
        # A stopped search gives many sizes the same model, each with a bound of its own.
        distinct = {(each.model_key, each.status): each for each in solutions.values()}
        answers = {key: checked(problem, each, selecting=True) for key, each in distinct.items()}
    for size, own in solutions.items():
        answer = answers[own.model_key, own.status]
        is_open = answer.status not in ("optimal", "infeasible")
        solutions[size] = replace(answer, lower_bound=own.lower_bound) if is_open else answer
    return {size: solutions[size] for size in sizes}


def solve_criterion(problem: Problem, criterion: Criterion, settings: Settings) -> list[Solution]:
    """Return the ``n_best`` models by an information criterion, best first."""
    if settings.solver in ("auto", "search", search.LOCAL):
        with single_threaded_blas():
            ranking = search.solve_criterion(problem, criterion, settings)
            return [checked(problem, solution, selecting=True) for solution in ranking]
    _choose(problem.with_max_size(0), settings)
    never_falls = (np.diff(criterion.by_size) + criterion.per_parameter >= 0).all()
    if criterion.n_best > 1 or not never_falls or not search.size_sets_penalty(problem):
        raise SolverError(
            f"solver={settings.solver!r} finds the best model of each size, which settles a "
            "criterion only without runners-up, equalities, whole terms or aliased columns that a "
            "constraint can hold in, and with a penalty that grows with the size. "
            "Use solver='search'."
        )
    solutions = solve_sizes(problem, range(len(criterion.by_size)), settings)
    return [search.choose_among(problem, criterion, solutions)]


def _one_size_at_a_time(
    engine: ModuleType, problem: Problem, sizes: Sequence[int], settings: Settings
) -> dict[int, Solution]:
    started, limit = time.monotonic(), settings.time_limit
    solutions: dict[int, Solution] = {}
    interrupted = False
    for done, size in enumerate(sizes):
        if interrupted:
            solutions[size] = Solution.without_point(problem.n_columns, "conic", "interrupted", 0.0)
            continue
        if limit is not None:
            share = (limit - (time.monotonic() - started)) / (len(sizes) - done)
            settings = replace(settings, time_limit=max(share, 1e-3))
        solutions[size] = _run(engine, problem.with_max_size(size), settings)
        interrupted = solutions[size].status == "interrupted"
    return solutions


def is_feasible(problem: Problem, time_limit: float | None = None) -> bool | None:
    """Return whether any model satisfies all the rows and the domain; None if time ran out."""
    if not rows_can_hold(problem):
        return False
    if np.isinf(problem.family.domain).all():
        # The data then play no part, and any strictly convex loss on the same scale will do.
        size = np.hypot(*problem.moments)
        zeros = np.zeros(problem.n_columns)
        problem = replace(
            problem,
            X=np.diag(np.where(size > 0, size, 1.0)),
            y=zeros,
            weights=zeros + 1,
            offset=zeros,
            family=gaussian(),
            ridge=zeros,
            constant=0.0,
            frequencies=None,
        )
    with single_threaded_blas():
        found = search.find_any(problem, time_limit)
    return found.found if found.found or found.status == "infeasible" else None


def independent_solver(problem: Problem, engine: str) -> str:
    """Return the solver with which to check an answer of ``engine``."""
    if engine.startswith("conic"):
        return "search" if problem.has_integers else "cirls"
    usable = problem.family.cones and (conic.is_available() or slsqp.refusal(problem, Settings()))
    return "conic" if usable else slsqp.NAME
