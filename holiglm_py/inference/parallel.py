"""Independent tasks through joblib, with a progress bar."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from holiglm_py.fitting.options import worker_count

Result = TypeVar("Result")


def run_tasks(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    *,
    n_jobs: int | None,
    progress: bool | None,
    description: str,
    sizes: Sequence[int] | None = None,
) -> list[Result]:
    """Return ``function(*task)`` for each task, in order.

    With ``n_jobs=None`` an enclosing `joblib.parallel_config` decides, so that any joblib backend
    can carry the work. ``sizes`` is how far each task advances the bar.
    """
    import joblib
    from tqdm.auto import tqdm

    if n_jobs is not None:
        worker_count(n_jobs)
    sizes = [1] * len(tasks) if sizes is None else sizes
    backend, _ = joblib.parallel.get_active_backend()
    streaming = getattr(backend, "supports_return_generator", False)
    runner = joblib.Parallel(n_jobs=n_jobs, return_as="generator" if streaming else "list")
    results = []
    hidden = None if progress is None else not progress
    with tqdm(
        total=sum(sizes), desc=description, disable=hidden, delay=0 if progress else 1
    ) as bar:
        calls = (joblib.delayed(function)(*task) for task in tasks)
        for result, size in zip(runner(calls), sizes, strict=True):
            results.append(result)
            bar.update(size)
    return results
