"""Independent tasks through joblib, with a progress bar."""

import pickle
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from holiglm_py.design import Design
from holiglm_py.errors import StorageError
from holiglm_py.fitting.options import worker_count

Result = TypeVar("Result")

# Unless it was asked for, the bar appears only once the work has lasted this many seconds.
BAR_DELAY = 1.0


def run_tasks(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    *,
    n_jobs: int | None,
    progress: bool | None,
    description: str,
    sizes: Sequence[int] | None = None,
    design: Design | None = None,
) -> list[Result]:
    """Return ``function(*task)`` for each task, in order.

    With ``n_jobs=None`` an enclosing `joblib.parallel_config` decides, so that any joblib backend
    can carry the work. ``sizes`` is how far each task advances the bar. If the tasks hold a
    ``design`` that cannot be sent to another process, threads carry them.
    """
    import joblib

    if n_jobs is not None:
        worker_count(n_jobs)
    require = None if design is None or _can_be_sent(design) else "sharedmem"
    backend, _ = joblib.parallel.get_active_backend(require=require)
    form = "generator" if backend.supports_return_generator else "list"
    runner = joblib.Parallel(n_jobs=n_jobs, require=require, return_as=form)
    sizes = [1] * len(tasks) if sizes is None else sizes
    results = []
    with progress_bar(sum(sizes), description, progress) as bar:
        calls = (joblib.delayed(function)(*task) for task in tasks)
        for result, size in zip(runner(calls), sizes, strict=True):
            results.append(result)
            bar.update(size)
    return results


def progress_bar(total: int, description: str, progress: bool | None) -> Any:
    """Return a bar; with ``progress=None`` it shows only for long work at a terminal."""
    from tqdm.auto import tqdm

    if progress is None:
        return tqdm(total=total, desc=description, disable=None, delay=BAR_DELAY, leave=False)
    return tqdm(total=total, desc=description, disable=not progress)


def _can_be_sent(design: Design) -> bool:
    try:
        pickle.dumps(design.encoder)
    except StorageError:
        return False
    return True
