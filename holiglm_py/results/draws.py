"""From a method's name and options to the spread of a fit's coefficients."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import Any

from holiglm_py.errors import ArgumentError
from holiglm_py.fitting.options import whole_number
from holiglm_py.inference.bootstrap import bootstrap
from holiglm_py.inference.simulation import simulate_coefficients
from holiglm_py.results.record import LazyRecord, Record, with_rows
from holiglm_py.results.uncertainty import DrawnSpread, NormalSpread, Spread, check_choice

#: The options of each method, with their defaults. Wald's takes a seed for prediction intervals.
DEFAULTS: dict[str, dict[str, Any]] = {
    "wald": {"seed": 0},
    "truncated": {"n": 10_000, "seed": 0},
    "bootstrap": {"n": 1000, "seed": 0, "n_jobs": None, "progress": None},
}


class Spreads:
    """Gives the spreads of one fit, and keeps the last seeded draws of each method."""

    def __init__(self, record: Record | LazyRecord) -> None:
        self._record = record
        self._kept: dict[str, tuple[tuple[int, int], DrawnSpread]] = {}

    def get(self, method: str, options: Mapping[str, Any]) -> Spread:
        """Return the spread by this method."""
        check_choice("method", method, tuple(DEFAULTS))
        if unknown := [name for name in options if name not in DEFAULTS[method]]:
            raise ArgumentError(
                f"{unknown[0]!r} is not an option of method={method!r}. Remove it; that method "
                f"takes {', '.join(DEFAULTS[method])}."
            )
        if method == "wald":
            return NormalSpread(self._record.outcome.coef, self._record.wald)
        chosen = DEFAULTS[method] | dict(options)
        key = (whole_number(chosen["n"], "n", least=2), chosen["seed"])
        if not isinstance(chosen["seed"], Integral):
            return self._draw(method, chosen)
        if method not in self._kept or self._kept[method][0] != key:
            self._kept[method] = (key, self._draw(method, chosen))
        return self._kept[method][1]

    def _draw(self, method: str, options: Mapping[str, Any]) -> DrawnSpread:
        record = with_rows(self._record, f"method={method!r}")
        if method == "truncated":
            draws = simulate_coefficients(record.estimate, **options)
            return DrawnSpread(draws, record.wald, "truncated")
        fits = bootstrap(record.estimate, **options)
        return DrawnSpread(fits.draws.to_numpy(), record.wald, "bootstrap", fits.active.to_numpy())
