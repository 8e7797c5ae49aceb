"""Sends the subtrees of one search to a Dask cluster, through joblib."""

from __future__ import annotations

import copy
import itertools
import sys
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from holiglm_py.engines.search import seeds, tree
from holiglm_py.engines.search.ledger import Ledger
from holiglm_py.engines.search.monitor import Monitor
from holiglm_py.engines.threads import single_threaded_blas
from holiglm_py.problem import Problem

_Explore = Callable[[Problem, Ledger, Monitor, int], None]

#: Subtrees differ widely in size, so each worker gets several.
_SUBTREES_PER_WORKER = 8


def is_active() -> bool:
    """Return whether joblib's Dask backend is selected, outside any of its own tasks."""
    if "joblib._dask" not in sys.modules:
        return False
    from joblib.parallel import get_active_backend

    backend = get_active_backend()[0]
    return type(backend).__name__ == "DaskDistributedBackend" and not backend.nesting_level


def explore(problem: Problem, ledger: Ledger, monitor: Monitor, explore_part: _Explore) -> None:
    """Fix a few columns in or out in every way, and search each part from the same incumbents."""
    import joblib

    tree.plant(problem, ledger, monitor)
    parts = _SUBTREES_PER_WORKER * max(joblib.effective_n_jobs(-1), 1)
    order = seeds.forward_selection(problem, problem.n_columns)[0]
    # Columns in the middle of the order are the doubtful ones, which split the work evenly.
    depth = min(int(np.ceil(np.log2(parts))), len(order))
    first = (len(order) - depth) // 2
    matrix = np.eye(problem.n_columns)[order[first : first + depth]]
    deadline = time.time() + monitor.deadline - time.monotonic()
    seeded = copy.deepcopy(ledger)
    tasks = [
        joblib.delayed(_search_part)(
            replace(problem, inclusion=problem.inclusion.extended(matrix, choice, choice)),
            seeded,
            deadline,
            explore_part,
        )
        for choice in map(np.array, itertools.product((1.0, 0.0), repeat=depth))
    ]
    try:
        with monitor.raising():
            results = joblib.Parallel(n_jobs=-1, batch_size=1)(tasks)
    except KeyboardInterrupt:
        monitor.reason = "interrupted"
        ledger.abandon(np.zeros_like(ledger.cutoff))
        return
    for part, nodes, timed_out in results:
        for model in part.incumbents():
            ledger.offer(model.support, model.coef, model.loss)
        ledger.abandon(part.abandoned)
        monitor.advance(nodes)
        if timed_out:
            monitor.reason = "time_limit"


def _search_part(
    problem: Problem, seeded: Ledger, deadline: float, explore_part: _Explore
) -> tuple[Ledger, int, bool]:
    ledger = copy.deepcopy(seeded)
    monitor = Monitor(ledger, deadline - time.time())
    with single_threaded_blas():
        explore_part(problem, ledger, monitor, 1)
    return ledger, monitor.nodes, monitor.reason is not None
