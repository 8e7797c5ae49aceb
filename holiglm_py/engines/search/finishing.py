"""The time that a path's models will need once the search has stopped, so that it stops in time."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress

from holiglm_py.engines.answers import checked
from holiglm_py.engines.search.ledger import NAME, Incumbent, Ledger
from holiglm_py.errors import SolverError
from holiglm_py.problem import Problem, Solution, aliased_columns, check_optimality, find_separation

#: Seconds before the first look at the ledger, and between looks.
_FIRST_LOOK, _LOOK = 0.1, 0.005
#: The overrun that a limit allows is enough for fewer models than this.
_FEW_MODELS = 3
#: Later models are larger, and a result does a little more with each than a trial does.
_MARGIN = 1.5


class Finishing:
    """Times the checks of a few models whenever the number of models has grown by half.

    ``restore`` restates a solution of the ``searched`` problem as one of the given ``problem``.
    """

    def __init__(
        self,
        problem: Problem,
        searched: Problem,
        ledger: Ledger,
        restore: Callable[[Solution], Solution],
    ) -> None:
        self._problem, self._searched = problem, searched
        self._ledger, self._restore = ledger, restore
        self._next_look, self._next_count = time.monotonic() + _FIRST_LOOK, _FEW_MODELS
        self._each = self._all = 0.0

    def seconds(self, now: float) -> float:
        """Return about how long the models held will take; ``now`` is the monotonic clock."""
        if now >= self._next_look:
            models = self._ledger.incumbents()
            if len(models) >= self._next_count:
                sample = [models[len(models) * sixths // 6] for sixths in (1, 3, 5)]
                # A first trial also pays for imports, and for what the problem then keeps.
                self._each = sum(min(self._trial(m), self._trial(m)) for m in sample) / len(sample)
                self._next_count = 3 * len(models) // 2
            self._all, self._next_look = self._each * len(models), now + _LOOK
        return self._all

    def _trial(self, model: Incumbent) -> float:
        started, problem = time.perf_counter(), self._problem
        found = Solution("time_limit", model.coef, model.support, model.loss, 0.0, NAME)
        aliased_columns(self._searched, model.support)
        with suppress(SolverError):
            found = checked(problem, self._restore(found), selecting=True)
            if found.found:
                find_separation(problem, found.coef, found.support)
            if found.found and (len(problem.linear) or problem.signs):
                check_optimality(problem, found.coef, found.support)
        return _MARGIN * (time.perf_counter() - started)
