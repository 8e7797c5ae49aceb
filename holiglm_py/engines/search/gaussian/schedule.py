"""Which trees search a problem, and how they share the time with the heuristics."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from holiglm_py.arrays import FloatArray
from holiglm_py.engines.search.gaussian.candidates import Candidates
from holiglm_py.engines.search.gaussian.downward import DownwardTree
from holiglm_py.engines.search.gaussian.factorization import Factorization
from holiglm_py.engines.search.gaussian.lanes import MAX_LANES, Mapper
from holiglm_py.engines.search.gaussian.least_squares import LeastSquares
from holiglm_py.engines.search.gaussian.scope import FEW_COLUMNS, SMALL_SIZE, downward_roots
from holiglm_py.engines.search.gaussian.seeds import seed
from holiglm_py.engines.search.gaussian.swaps import improve, polish
from holiglm_py.engines.search.gaussian.upward import UpwardTree
from holiglm_py.engines.search.ledger import Ledger
from holiglm_py.engines.search.monitor import Monitor

#: A task that is less likely to help gets this share of the work of the leading one.
MINOR_SHARE = 1 / 8
#: Work that the leading task does before the others start; about 20 ms.
HEAD_START = 20_000_000


@dataclass(eq=False)
class _Task:
    """Steps that yield their work. The task that is furthest behind its ``share`` goes next."""

    steps: Iterator[int]
    share: float = 1.0
    clock: float = 0.0
    proves: bool = False


def run(data: LeastSquares, ledger: Ledger, monitor: Monitor, n_jobs: int) -> None:
    """Search until a tree is finished or the monitor says stop."""
    candidates = Candidates(data, ledger)
    if not candidates.possible:
        return
    with ThreadPoolExecutor(min(n_jobs, MAX_LANES)) as pool:

        def mapper(function: Callable[[Any], Any], items: list[Any]) -> Iterable[Any]:
            return (pool.map if min(n_jobs, len(items)) > 1 else map)(function, items)

        trees, tasks = _plan(candidates, mapper, downward_roots(data, ledger), monitor)
        _alternate(trees, tasks, ledger, monitor)


def _plan(
    candidates: Candidates, mapper: Mapper, roots: list[Factorization], monitor: Monitor
) -> tuple[list[DownwardTree | UpwardTree], list[_Task]]:
    """Choose the trees. Where it is unclear which is faster, both run and the first to end wins."""
    restarts = _Task(improve(candidates), MINOR_SHARE, HEAD_START)
    if roots and candidates.data.n_columns <= FEW_COLUMNS:
        tree = DownwardTree(candidates, mapper, roots)
        steps = _seeded_after_one(tree.steps(), candidates, monitor)
        return [tree], [_Task(steps, proves=True), restarts]
    seed(candidates, monitor.stopped)
    upward = UpwardTree(candidates, mapper)
    climb, root_bounds = (
        _Task(upward.steps(), proves=True),
        _Task(upward.root_steps(), 1.0, HEAD_START),
    )
    tasks = [_Task(polish(candidates, set()), 1.0, -HEAD_START / 4), climb, root_bounds, restarts]
    downward = DownwardTree(candidates, mapper, roots) if roots else None
    if downward is None or not downward.fits_in_memory:
        restarts.share = 1.0
        return [upward] if downward is None else [downward, upward], tasks
    downward.closed = upward.closed
    climb.share = root_bounds.share = 1.0 if candidates.largest_size <= SMALL_SIZE else MINOR_SHARE
    climb.clock = root_bounds.clock = HEAD_START / climb.share
    return [downward, upward], [*tasks, _Task(downward.steps(), proves=True)]


def _seeded_after_one(
    steps: Iterator[int], candidates: Candidates, monitor: Monitor
) -> Iterator[int]:
    """Seed after the first round, in which a small tree ends sooner than the seeding would."""
    for work in steps:
        seed(candidates, monitor.stopped)
        yield work
        yield from steps


def _alternate(
    trees: list[DownwardTree | UpwardTree], tasks: list[_Task], ledger: Ledger, monitor: Monitor
) -> None:
    def bounds() -> FloatArray:
        return np.asarray(np.max([tree.bounds() for tree in trees], axis=0))

    while True:
        task = min(tasks, key=lambda task: task.clock)
        work = next(task.steps, None)
        n_nodes = sum(tree.take_node_count() for tree in trees)
        if work is None and task.proves:
            monitor.advance(n_nodes)
            return
        task.clock += np.inf if work is None else work / task.share
        monitor.advance(n_nodes, bounds() if monitor.wants_bounds else None)
        if monitor.stopped():
            ledger.abandon(bounds())
            return
