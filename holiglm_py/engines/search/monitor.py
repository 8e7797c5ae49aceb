"""The clock, Ctrl-C and the progress bar of a search."""

from __future__ import annotations

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType, TracebackType
from typing import Any

import numpy as np

from holiglm_py.arrays import FloatArray
from holiglm_py.engines.search.ledger import Ledger
from holiglm_py.problem import Status

#: Seconds before an unrequested bar appears, and between its updates.
_PATIENCE, _REFRESH = 2.0, 0.25


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


class Monitor:
    """Tells a search when to stop. Inside ``with``, a first Ctrl-C asks and a second one raises.

    Attributes
    ----------
    reason : str or None
        The status that a stop gives, once `stopped` has returned True.
    """

    def __init__(
        self,
        ledger: Ledger,
        time_limit: float | None = None,
        progress: bool | None = False,
        loss_factor: float = 1.0,
    ) -> None:
        now = time.monotonic()
        self.reason: Status | None = None
        self.nodes = 0
        self.deadline = now + (np.inf if time_limit is None else time_limit)
        self._ledger, self._loss_factor = ledger, loss_factor
        self._next_report = now if progress else np.inf
        if progress is None and _someone_is_watching():
            self._next_report = now + _PATIENCE
        self._bar: Any = None
        self._patient = True
        self._previous_handler: Any = None

    def __enter__(self) -> Monitor:
        # Only the main thread may handle signals, and a program's own handler is left alone.
        main = threading.current_thread() is threading.main_thread()
        if main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            self._previous_handler = signal.signal(signal.SIGINT, self._interrupt)
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if self._previous_handler is not None:
            signal.signal(signal.SIGINT, self._previous_handler)
        if self._bar is not None:
            self._report(self._ledger.abandoned)
            self._bar.close()

    @contextmanager
    def raising(self) -> Iterator[None]:
        """Let a first Ctrl-C raise, around a wait that cannot look at `stopped`."""
        self._patient = False
        try:
            yield
        finally:
            self._patient = True

    def _interrupt(self, number: int, frame: FrameType | None) -> None:
        if self.reason == "interrupted" or not self._patient:
            raise KeyboardInterrupt
        self.reason = "interrupted"

    def stopped(self) -> bool:
        """Return whether the time is up or the user has interrupted."""
        if self.reason is None and time.monotonic() >= self.deadline:
            self.reason = "time_limit"
        return self.reason is not None

    @property
    def wants_bounds(self) -> bool:
        """Whether the next `advance` will show its bounds, so that they are worth computing."""
        return time.monotonic() >= self._next_report

    def advance(self, nodes: int, bounds: FloatArray | None = None) -> None:
        """Count further nodes; ``bounds`` are lower bounds, by size, on all that is unexplored."""
        self.nodes += nodes
        if bounds is not None and self.wants_bounds:
            self._report(bounds)
            self._next_report = time.monotonic() + _REFRESH

    def _report(self, bounds: FloatArray) -> None:
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(desc="search", unit=" nodes", unit_scale=True, mininterval=0)
        loss, gap = self._ledger.progress(bounds)
        note = f"incumbent deviance {2 * loss * self._loss_factor:.6g}, gap {gap:.3g}"
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update(self.nodes - self._bar.n)
