"""Which of the two trees search a problem, and the wait for their kernels."""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from concurrent.futures import Future, wait
from typing import TYPE_CHECKING

import numpy as np

from holiglm_py.arrays import FloatArray
from holiglm_py.engines.search import loading
from holiglm_py.engines.search.gaussian.scope import FEW_COLUMNS, SMALL_SIZE, Plan
from holiglm_py.engines.search.ledger import Ledger
from holiglm_py.engines.search.monitor import Monitor
from holiglm_py.engines.search.work import HEAD_START, Task, alternate
from holiglm_py.engines.threads import Workers

if TYPE_CHECKING:
    from holiglm_py.engines.search.gaussian.lanes import Tree

#: Seconds between two looks at the clock while a kernel loads.
_GLANCE = 0.02
#: The upward tree's share of the work, where large models make it unlikely to finish first.
_UNLIKELY_SHARE = 1 / 8


class Kernels:
    """One or both trees. Where either may be faster, both run and the first to end wins."""

    def __init__(self, plan: Plan, ledger: Ledger, monitor: Monitor, workers: Workers) -> None:
        self._data, self._ledger, self._monitor = plan.data, ledger, monitor
        self._workers, self._roots = workers, plan.roots
        self._trees: list[Tree] = []

    def steps(self) -> Iterator[float]:
        """Search, and yield the work done after each round."""
        yield from self._await(loading.load(__name__, _import_kernels))
        from holiglm_py.engines.search.gaussian.candidates import Candidates
        from holiglm_py.engines.search.gaussian.downward import DownwardTree
        from holiglm_py.engines.search.gaussian.upward import UpwardTree

        candidates, each = Candidates(self._data, self._ledger), self._workers.each
        if not candidates.possible:
            return
        downward = DownwardTree(candidates, each, self._roots) if self._roots else None
        trees: list[Tree] = []
        tasks = []
        if downward is not None and downward.fits_in_memory:
            trees, tasks = [downward], [Task(downward.steps(), proves=True)]
        if not trees or self._data.n_columns > FEW_COLUMNS:
            upward = UpwardTree(candidates, each)
            share = _UNLIKELY_SHARE if trees and candidates.largest_size > SMALL_SIZE else 1.0
            clock = HEAD_START / share * len(trees)
            tasks.append(Task(upward.steps(), share, clock, proves=True))
            tasks.append(Task(upward.root_steps(), share, max(clock, HEAD_START)))
            trees.append(upward)
            if downward is not None:
                downward.closed = upward.closed
        for tree in trees:
            yield from self._await(tree.load())
        self._trees = trees
        for work, _ in alternate(tasks):
            self._count_nodes()
            yield work
        self._count_nodes()

    def _count_nodes(self) -> None:
        self._monitor.nodes += sum(tree.take_node_count() for tree in self._trees)

    def _await(self, future: Future[None]) -> Iterator[float]:
        """Under a time limit the wait counts as work, so that other tasks use that time."""
        limited = bool(np.isfinite(self._monitor.deadline))
        while not wait([future], _GLANCE).done:
            if limited or self._monitor.reason == "interrupted":
                yield _GLANCE * 1e9
            else:
                self._monitor.idle += _GLANCE
        future.result()

    def bounds(self) -> FloatArray:
        """Return lower bounds, by size, on the loss of all that is unexplored."""
        nothing = np.zeros(len(self._ledger.cutoff))
        root = min((float(root.losses(nothing[:1])[0]) for root in self._roots), default=0.0)
        return np.asarray(
            np.max([nothing + root, *(tree.bounds() for tree in self._trees)], axis=0)
        )

    def work_left(self) -> float:
        """Return a rough estimate of the work that the first tree still needs."""
        return self._trees[0].work_left() if self._trees else np.inf


def _import_kernels() -> None:
    """Import numba, which takes about half a second."""
    for name in ("downward", "upward"):
        importlib.import_module(f"{__package__}.{name}")
