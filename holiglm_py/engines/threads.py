"""Keeps BLAS to one thread while an engine works.

The engines multiply small matrices, on which BLAS threads only contend with the search's own.
It also makes the rounding, and so the choice among tied models, the same on any number of cores.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController


class _Limit:
    """The limit is the whole process's, so the first user sets it and the last lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._libraries: Any = None
        self._original: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._libraries is None:
                self._libraries = ThreadpoolController().select(user_api="blas")
            if self._users == 0:
                self._original = self._libraries.limit(limits=1)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._original.restore_original_limits()


single_threaded_blas = _Limit()
