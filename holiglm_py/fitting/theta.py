"""The negative binomial's theta, estimated in turn with the coefficients.

At a fixed theta the problem is convex and is solved exactly; at fixed means theta has its own
maximum. Alternating never lowers the likelihood, and ends at a model that is proven best for a
theta that is best for it. The likelihood is not concave in the two jointly, so nothing is proven
about other values of theta.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from holiglm_py import engines
from holiglm_py.arrays import FloatArray
from holiglm_py.engines.settings import Settings
from holiglm_py.errors import SolverError
from holiglm_py.families import negative_binomial
from holiglm_py.families.negative_binomial_family import estimate_theta
from holiglm_py.problem import Problem, Solution, sign_directions

Solve: TypeAlias = Callable[[Problem, Settings], list[Solution]]

#: Theta has settled when an update changes the variance at the mean count by this share.
THETA_TOLERANCE = 1e-8
#: The same, for accepting an exact solve; looser, so that an engine's rounding cannot cycle.
THETA_ACCEPTANCE = 1e-6
_MOST_UPDATES = 200
_MOST_SOLVES = 25
STOPPED = ("time_limit", "interrupted")


def with_theta(problem: Problem, theta: float) -> Problem:
    """Return the problem at another theta."""
    return replace(problem, family=negative_binomial(theta))


def theta_of(problem: Problem) -> float:
    """Return the theta at which a problem is stated."""
    return float(problem.family.parameters()["theta"])


def null_theta(problem: Problem) -> float:
    """Return the theta of a constant rate, which needs no solver."""
    exposure = np.exp(problem.offset - problem.offset.max())
    rate = (problem.weights @ problem.y) / (problem.weights @ exposure)
    return estimate_theta(problem.y, rate * exposure, problem.weights)


def settle(problem: Problem, start: FloatArray | None = None) -> tuple[Problem, Solution]:
    """Return a problem without integers at its estimated theta, with its solution."""
    for _ in range(_MOST_UPDATES):
        solution = engines.solve(problem, Settings(start=start))
        if not solution.found:
            return problem, solution
        theta, change = _update(problem, solution)
        if change <= THETA_TOLERANCE:
            return problem, solution
        problem, start = with_theta(problem, theta), solution.coef
    raise _unsettled()


def alternate(
    problem: Problem, solve: Solve, settings: Settings, deadline: float | None
) -> tuple[Problem, list[Solution]]:
    """Return the problem at the estimated theta, and what ``solve`` gives for it.

    Between exact solves, theta settles on the winner's columns alone, which is cheap.
    """
    incumbent = None
    for _ in range(_MOST_SOLVES):
        left = None if deadline is None else max(deadline - time.monotonic(), 0.0)
        solutions = solve(problem, replace(settings, time_limit=left))
        best = solutions[0]
        if not best.found:
            if incumbent is not None and best.status in STOPPED:
                return problem, [replace(incumbent, status=best.status)]
            return problem, solutions
        if _update(problem, best)[1] <= THETA_ACCEPTANCE:
            return problem, solutions
        problem, incumbent = _settle_on(problem, best)
        if best.status in STOPPED:
            return problem, [incumbent]
        settings = replace(settings, start=incumbent.coef)
    raise _unsettled()


def _settle_on(problem: Problem, solution: Solution) -> tuple[Problem, Solution]:
    """The search's bound does not carry over to another theta, so the trivial one replaces it."""
    support, coef = solution.support, solution.coef.copy()
    sides = np.where(sign_directions(problem, coef) < 0, -1.0, 1.0)
    settled, part = settle(problem.restricted(support, sides), coef[support])
    coef[support] = part.coef
    refitted = replace(solution, coef=coef, loss=part.loss, lower_bound=0.0)
    return with_theta(problem, theta_of(settled)), refitted


def _update(problem: Problem, solution: Solution) -> tuple[float, float]:
    mean = problem.family.mean(problem.predictor(solution.coef))
    old, new = theta_of(problem), estimate_theta(problem.y, mean, problem.weights)
    typical = float(np.average(mean, weights=problem.weights))
    return new, abs((1 + typical / new) / (1 + typical / old) - 1)


def _unsettled() -> SolverError:
    return SolverError(
        "The estimate of theta does not settle. Fix it, as in negative_binomial(theta=2)."
    )
