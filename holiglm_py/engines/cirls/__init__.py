"""Constrained iteratively reweighted least squares, for problems without integers."""

import time
from dataclasses import replace

import numpy as np

from holiglm_py.arrays import FloatArray
from holiglm_py.engines.cirls.basis import optimum
from holiglm_py.engines.cirls.newton import MAX_ITERATIONS
from holiglm_py.engines.cirls.outliers import hiding_rows
from holiglm_py.engines.settings import Settings
from holiglm_py.errors import ArgumentError
from holiglm_py.problem import Problem, Solution, compress, rescale, with_separated_rows

__all__ = ["MAX_ITERATIONS", "hiding_rows", "minimize", "optimum", "refusal", "solve"]

NAME = "cirls"


def refusal(problem: Problem, settings: Settings) -> str | None:
    """Return why this engine cannot take the problem, if it cannot."""
    return (
        "CIRLS takes no selection or sign-coherence constraints" if problem.has_integers else None
    )


def most_steps(settings: Settings, *, strict: bool = False) -> int:
    """Return the limit on Newton steps; if ``strict``, refuse any other control option."""
    if strict and (unknown := sorted(set(settings.control) - {"max_iter"})):
        raise ArgumentError(
            f"CIRLS has no control option {unknown[0]!r}; it takes only 'max_iter'. "
            "Name the solver that the option is meant for with solver=."
        )
    return int(settings.control.get("max_iter", MAX_ITERATIONS))


def minimize(
    problem: Problem, start: FloatArray | None = None, settings: Settings | None = None
) -> Solution:
    """Solve the problem on its own scale, ignoring its integer rows; a stall is a SolverError."""
    settings = settings or Settings()
    if not problem.weights.all():
        problem = compress(problem, one_fit=True)
    deadline = time.monotonic() + (np.inf if settings.time_limit is None else settings.time_limit)
    found = optimum(
        problem,
        None if start is None else problem.X @ start + problem.offset,
        max_iterations=most_steps(settings),
        stopped=lambda: time.monotonic() > deadline,
    )
    if found is None:
        return Solution.without_point(problem.n_columns, NAME)
    everything = np.ones(problem.n_columns, dtype=bool)
    bound = max(found.loss - found.uncertainty, 0.0)
    solution = Solution(
        "optimal", found.coef, everything, found.loss, bound, NAME, found.iterations
    )
    return solution if np.isfinite(found.uncertainty) else replace(solution, status="time_limit")


def solve(problem: Problem, settings: Settings) -> Solution:
    """Standardise, compress, minimise and return to the problem's scale."""
    most_steps(settings, strict=True)
    scaled, scaling = rescale(with_separated_rows(problem), scale_response=True)
    start = None if settings.start is None else scaling.to_scaled(settings.start)
    return scaling.restore(minimize(compress(scaled, one_fit=True), start, settings))
