"""Find first, prove second: which parts search a problem, and how they share the time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from holiglm_py.arrays import FloatArray
from holiglm_py.engines.search import gaussian
from holiglm_py.engines.search.batched import BatchedSurveyor
from holiglm_py.engines.search.compiled import takeover
from holiglm_py.engines.search.ledger import Ledger
from holiglm_py.engines.search.local import LocalSearch
from holiglm_py.engines.search.monitor import Monitor
from holiglm_py.engines.search.space import Space
from holiglm_py.engines.search.tree.loop import Tree
from holiglm_py.engines.search.work import HEAD_START, Task, alternate
from holiglm_py.engines.threads import Workers

#: Among this few units, most trees end soon.
_FEW_UNITS = gaussian.FEW_COLUMNS
#: The most work that ``solver="local"`` spends on one answer.
_LOCAL_WORK = 2e9
#: The general tree joins the least-squares kernels on many columns after this much work, and
#: then gets this multiple of theirs: what they do not finish soon, it is likelier to.
_JOINING_WORK, _JOINING_SHARE = 300e6, 4.0


class Prover(Protocol):
    """A tree."""

    def bounds(self) -> FloatArray:
        """Return lower bounds, by size, on the loss of all that it has not explored."""

    def work_left(self) -> float:
        """Return a rough estimate of the work that it still needs."""


@dataclass(frozen=True, eq=False)
class Search:
    """The parts that search one space for one ledger."""

    space: Space
    ledger: Ledger
    monitor: Monitor

    def prove(self, n_jobs: int, start: FloatArray | None = None) -> None:
        """Search until a tree is finished or the monitor says stop."""
        space, ledger, monitor = self.space, self.ledger, self.monitor
        with Workers(n_jobs) as workers:
            least_squares = gaussian.plan(space, ledger)
            # Those kernels mostly finish a small path sooner than its seeds are fitted.
            quick = space.n_units <= _FEW_UNITS and np.isinf(monitor.deadline)
            tree, local = self._plant(start, quick and least_squares is not None)
            provers: list[Prover] = [tree]
            tasks = [Task(takeover.steps(tree, space, ledger, monitor, workers), proves=True)]
            if least_squares is not None:
                kernels = gaussian.Kernels(least_squares, ledger, monitor, workers)
                tasks[0].clock = _JOINING_WORK if gaussian.needs_help(space, ledger) else np.inf
                tasks[0].share = _JOINING_SHARE
                provers.append(kernels)
                tasks.append(Task(kernels.steps(), proves=True))
            stages = _stages(space.n_units, len(ledger.aims()))
            steps = _by_stage(local.restarts(tree.promising), stages)
            self._alternate(provers, [*tasks, Task(steps, clock=HEAD_START / 2)])

    def find(self, start: FloatArray | None = None) -> None:
        """Search locally for a fixed amount of work, and bound the rest by the root's fit.

        The tree goes on only until every answer has a model or is shown to have none.
        """
        ledger, monitor = self.ledger, self.monitor
        tree, local = self._plant(start)
        for _ in tree.steps():
            lowest = np.minimum.accumulate(tree.bounds())
            lacking = [aim for aim, model in ledger.aims().items() if model is None]
            if monitor.stopped() or not np.isfinite(lowest[lacking]).any():
                break
        else:
            return
        for _ in _for_work(local.first(), _LOCAL_WORK * len(ledger.aims()) ** 0.5):
            if monitor.stopped():
                break
        ledger.abandon(tree.bounds())

    def _plant(self, start: FloatArray | None, quick: bool = False) -> tuple[Tree, LocalSearch]:
        """Return a tree and a local search; offer the first models."""
        space, ledger, monitor = self.space, self.ledger, self.monitor
        tree = Tree(space, ledger, monitor, BatchedSurveyor(space, monitor.stopped))
        local = LocalSearch(space, ledger, monitor, tree.offer)
        if start is not None:
            tree.try_support((start != 0) | ~space.problem.counted, start)
        local.seed(only_smallest=quick)
        return tree, local

    def _alternate(self, provers: list[Prover], tasks: list[Task]) -> None:
        monitor, done = self.monitor, dict.fromkeys(tasks, 0.0)

        def bounds() -> FloatArray:
            return np.asarray(np.max([prover.bounds() for prover in provers], axis=0))

        def ahead() -> float:
            started = zip(provers, done.values(), strict=False)
            return min((prover.work_left() / work for prover, work in started if work), default=0.0)

        # The first models may have used up the time, and then no further round begins.
        late = monitor.stopped() and bool(self.ledger.incumbents())
        for work, task in [(0.0, tasks[0])] if late else alternate(tasks):
            done[task] += work
            monitor.report(bounds, ahead)
            if monitor.stopped():
                # Even a search that is stopped at once has the bound of the root.
                if not (done[tasks[0]] or bounds().all()) and next(tasks[0].steps, None) is None:
                    return
                self.ledger.abandon(bounds())
                return


def _for_work(steps: Iterator[float], budget: float) -> Iterator[float]:
    """Yield steps until their work reaches the budget; the rest stay in ``steps``."""
    for work in steps:
        yield work
        budget -= work
        if budget <= 0:
            return


def _stages(n_units: int, n_aims: int) -> list[tuple[float, float]]:
    """Return the multiples of a tree's work that the local search gets, each for how much work.

    It runs on one thread and in NumPy, so it takes several times those shares of the time. Among
    few units it climbs once, and then lets the tree try to finish. On a path the tree leads, since
    it serves all sizes at once.
    """
    lead = max(4 / n_aims, 0.25)
    stages = [(lead, 200e6), (0.25, 200e6), (1 / 48, np.inf)]
    return [(lead, 15e6 / n_aims), (0.02, 6e6), *stages] if n_units <= _FEW_UNITS else stages


def _by_stage(steps: Iterator[float], stages: list[tuple[float, float]]) -> Iterator[float]:
    """Yield each step's work divided by the share of its stage."""
    for share, budget in stages:
        for work in _for_work(steps, budget):
            yield work / share
