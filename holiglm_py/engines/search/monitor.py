"""The clock, Ctrl-C, the progress bar, and a word to whoever waits for a long search."""

from __future__ import annotations

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType, TracebackType
from typing import Any

import numpy as np

from holiglm_py.arrays import FloatArray
from holiglm_py.engines.search.ledger import Ledger
from holiglm_py.problem import Status

#: Seconds before an unrequested bar appears, and between its updates.
_PATIENCE, _REFRESH = 2.0, 0.25
#: Seconds before a search that is still open says so.
LONG_WAIT = 20.0
#: Seconds past its limit for which a search goes on fitting its first models.
_GRACE = 0.15


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


class Monitor:
    """Tells a search when to stop. Inside ``with``, a first Ctrl-C asks and a second one raises.

    Attributes
    ----------
    reason : str or None
        The status that a stop gives, once `stopped` has returned True.
    deadline : float
        The end of the time limit, less the seconds that ``finishing`` asks for.
    idle : float
        Seconds spent waiting for kernels, which say nothing of how long the search will take.
    """

    def __init__(
        self,
        ledger: Ledger,
        time_limit: float | None = None,
        progress: bool | None = False,
        loss_factor: float = 1.0,
        finishing: Callable[[float], float] = lambda now: 0.0,
    ) -> None:
        now = time.monotonic()
        self.reason: Status | None = None
        self.nodes, self.idle = 0, 0.0
        self.deadline = now + (np.inf if time_limit is None else time_limit)
        self._end, self._finishing = self.deadline, finishing
        self._ledger, self._loss_factor = ledger, loss_factor
        self._next_report = now if progress else np.inf
        if progress is None and _someone_is_watching():
            self._next_report = now + _PATIENCE
        self._started, self._notice = now, np.inf if progress is False else now + LONG_WAIT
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
            self._draw(self._ledger.abandoned)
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

    def overdue(self) -> bool:
        """Return whether a stop has come so long ago that even first models must wait."""
        now = self._read_clock()
        return self.reason == "interrupted" or now >= self.deadline + _GRACE

    def _read_clock(self) -> float:
        """Return the time, and bring the deadline up to date."""
        now = time.monotonic()
        if self.reason is None and self._end < np.inf:
            self.deadline = self._end - self._finishing(now)
        return now

    def report(self, bounds: Callable[[], FloatArray], ahead: Callable[[], float]) -> None:
        """Show the progress, if that is due.

        ``bounds`` gives lower bounds, by size, on all that is unexplored, and ``ahead`` the work
        that is left as a multiple of the work done.
        """
        now = self._read_clock()
        if now >= self._next_report:
            self._draw(bounds())
            self._next_report = time.monotonic() + _REFRESH
        if now >= self._notice and self.deadline - now > LONG_WAIT / 4:
            self._notice = np.inf
            left = ahead()
            if not self.stopped():
                self._say(bounds(), left, now - self._started)

    def _say(self, bounds: FloatArray, ahead: float, elapsed: float) -> None:
        loss, gap = self._ledger.progress(bounds)
        found = "It has found no model yet."
        if np.isfinite(loss):
            found = (
                f"Its best model has a deviance of {2 * loss * self._loss_factor:.6g}, and is "
                f"proven to be within {gap:.3g} of the optimum, in log-likelihood."
            )
        limit = "Set time_limit= or gap= to limit it"
        if np.isfinite(self.deadline):
            limit = f"Its time_limit ends it in {self.deadline - time.monotonic():.0f} s"
        left = _roughly(ahead * max(elapsed - self.idle, 0.0))
        if sys.stderr is not None:
            print(
                f"{chr(10) * (self._bar is not None)}holiglm-py: the search is still open after "
                f"{elapsed:.0f} s. {found} The proof may need {left}. Ctrl-C "
                f"stops it and returns the best model so far. {limit}; solver='local' skips the "
                "proof, and progress=False this message.",
                file=sys.stderr,
            )

    def _draw(self, bounds: FloatArray) -> None:
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(desc="search", unit=" nodes", unit_scale=True, mininterval=0)
        loss, gap = self._ledger.progress(bounds)
        note = f"incumbent deviance {2 * loss * self._loss_factor:.6g}, gap {gap:.3g}"
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update(self.nodes - self._bar.n)


def _roughly(seconds: float) -> str:
    """Say a time that is known only to within a factor of ten or so."""
    spans = {60: "under a minute", 3600: "minutes", 86_400: "hours", 3e6: "days"}
    span = next((name for end, name in spans.items() if seconds < end), "months or")
    return f"{span} more, by a rough estimate"
