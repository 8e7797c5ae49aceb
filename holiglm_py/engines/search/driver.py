"""Prepares a problem for the search, runs that, and restates the answers."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from holiglm_py.engines.search import cluster
from holiglm_py.engines.search.finishing import Finishing
from holiglm_py.engines.search.ledger import NAME, CriterionLedger, Ledger, SizeLedger
from holiglm_py.engines.search.monitor import Monitor
from holiglm_py.engines.search.penalties import Penalties
from holiglm_py.engines.search.schedule import Search
from holiglm_py.engines.search.space import Space
from holiglm_py.engines.settings import Criterion, Settings
from holiglm_py.errors import ArgumentError
from holiglm_py.problem import (
    LikelihoodScale,
    Problem,
    Solution,
    compress,
    rescale,
    twins,
    with_separated_rows,
)

#: The solver that stops after the local search.
LOCAL = "local"


def refusal(problem: Problem, settings: Settings) -> str | None:
    """Return None: the search takes every problem."""
    return None


def solve(problem: Problem, settings: Settings) -> Solution:
    """Return the best model."""
    job = _Job(problem, settings, only_loss=True)
    ledger = SizeLedger(job.space, job.scale, settings.gap, [problem.n_columns])
    monitor = job.run(ledger)
    return job.restore(ledger.solutions(monitor.reason, monitor.nodes)[problem.n_columns])


def solve_sizes(problem: Problem, sizes: Sequence[int], settings: Settings) -> dict[int, Solution]:
    """Return the best model with at most k columns, or terms, for each k, all from one tree."""
    job = _Job(problem, settings)
    ledger = SizeLedger(job.space, job.scale, settings.gap, sizes)
    monitor = job.run(ledger)
    solutions = ledger.solutions(monitor.reason, monitor.nodes)
    return {size: job.restore(solution) for size, solution in solutions.items()}


def solve_criterion(problem: Problem, criterion: Criterion, settings: Settings) -> list[Solution]:
    """Return the best models by an information criterion."""
    job = _Job(problem, settings, keep_twins=criterion.n_best > 1)
    ledger = CriterionLedger(job.space, job.scale, settings.gap, criterion)
    monitor = job.run(ledger)
    return [job.restore(s) for s in ledger.solutions(monitor.reason, monitor.nodes)]


def find_any(problem: Problem, time_limit: float | None = None) -> Solution:
    """Return the first feasible model that the search meets."""
    return solve(problem, Settings(solver=LOCAL, gap=np.inf, time_limit=time_limit, progress=False))


def size_sets_penalty(problem: Problem) -> bool:
    """Return whether its size settles the penalty of any model that a criterion may pick."""
    space = Space.of(rescale(problem)[0])
    penalties = Penalties(space, Criterion(0.0, np.zeros(problem.n_columns + 1)), np.inf)
    return not (penalties.depend_on_node or problem.linear.is_equality.any())


def choose_among(
    problem: Problem, criterion: Criterion, by_size: Mapping[int, Solution]
) -> Solution:
    """Return the best by a criterion of another engine's best models of each size."""
    ledger = CriterionLedger(Space.of(problem), LikelihoodScale(problem), 0.0, criterion)
    unproven = [s for s in by_size.values() if s.status not in ("optimal", "infeasible")]
    for size, solution in by_size.items():
        if solution.found:
            ledger.offer(solution.support, solution.coef, solution.loss)
        if solution in unproven:
            ledger.abandon(np.append(np.full(size, np.inf), solution.lower_bound))
    best = ledger.solutions(unproven[0].status if unproven else None, 0)[0]
    if any(solution.status == "approximate" for solution in unproven):
        best = replace(best, status="approximate")
    return replace(best, engine=by_size[max(by_size)].engine)


class _Job:
    """A problem standardised and compressed, and without the columns that repeat others."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        *,
        only_loss: bool = False,
        keep_twins: bool = False,
    ) -> None:
        if settings.control:
            raise ArgumentError(
                f"The {NAME} engine has no control option {next(iter(settings.control))!r}. "
                "Use time_limit and gap, or name the solver that the option is for with solver=."
            )
        self._started, self._settings, self._given = time.monotonic(), settings, problem
        scaled, self._scaling = rescale(with_separated_rows(problem), scale_response=True)
        self.scale = LikelihoodScale(scaled)
        self.space = Space.of(compress(scaled), only_loss=only_loss)
        small = self.space.problem
        self._kept = twins.distinct_columns(small) | keep_twins
        if not self._kept.any():
            self._kept[:] = True
        if not self._kept.all():
            fewer = Space.of(twins.on_columns(small, self._kept), only_loss=only_loss)
            self.space = replace(fewer, max_size=min(fewer.max_size, self.space.max_size))

    def run(self, ledger: Ledger) -> Monitor:
        settings, limit, start = self._settings, self._settings.time_limit, self._settings.start
        if limit is not None:
            limit -= time.monotonic() - self._started
        if start is not None:
            start = self._scaling.to_scaled(start)[self._kept]
        finishing = Finishing(self._given, self.space.problem, ledger, self.restore)
        factor = self._scaling.loss_factor
        with Monitor(ledger, limit, settings.progress, factor, finishing.seconds) as monitor:
            search = Search(self.space, ledger, monitor)
            if self.space.max_size < 0:
                return monitor
            if settings.solver == LOCAL:
                search.find(start)
            elif cluster.is_active():
                cluster.prove(search, start)
            else:
                search.prove(settings.n_jobs, start)
        return monitor

    def restore(self, solution: Solution) -> Solution:
        """Return an answer for the problem as it was given."""
        if self._settings.solver == LOCAL:
            status = "feasible" if solution.status == "gap_limit" else solution.status
            solution = replace(solution, status=status, engine=LOCAL)
        return self._scaling.restore(twins.on_all_columns(solution, self._kept))
