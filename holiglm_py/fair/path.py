"""The fits along a sweep of alpha, with their realised disparities."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from holiglm_py.constraints.names import listing
from holiglm_py.design import Design
from holiglm_py.errors import ArgumentError
from holiglm_py.fair.metrics import Scores
from holiglm_py.fair.plot import plot_trade_off
from holiglm_py.fair.population import Grouping, Population
from holiglm_py.fitting import Estimate
from holiglm_py.fitting.estimation import require_point
from holiglm_py.results import Fit, Summary
from holiglm_py.results.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Alphas are rounded to this many decimals, so that 0.15 finds the fourth of linspace(0, 1, 21).
ALPHA_DECIMALS = 12


class UnknownAlphaError(ArgumentError, KeyError):
    """A path was asked for an alpha that it does not hold."""

    __str__ = ArgumentError.__str__


@dataclass(frozen=True, eq=False, repr=False)
class FairnessPath:
    """One fit for each alpha, as `fairness_path` returns it.

    ``path[alpha]`` is that `Fit`, and iteration gives the fits that exist, by ascending alpha.
    """

    _estimates: Mapping[float, Estimate]
    _grouping: Grouping
    _threshold: float

    def __getitem__(self, alpha: float) -> Fit:
        key = round(float(alpha), ALPHA_DECIMALS) if isinstance(alpha, Real) else np.nan
        if key not in self._estimates:
            known = listing([f"{value:.{ALPHA_DECIMALS}g}" for value in self._estimates])
            raise UnknownAlphaError(f"There is no alpha = {alpha!r}. Choose from {known}.")
        require_point(self._estimates[key])
        return self._fits[key]

    def __iter__(self) -> Iterator[Fit]:
        return iter(self._fits.values())

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().to_html()

    @property
    def privileged(self) -> dict[str, Any]:
        """The levels of the group to which ``disparate_impact`` compares everyone else."""
        return dict(self._grouping.privileged)

    @property
    def table(self) -> pd.DataFrame:
        """For each alpha, the fit's quality and its realised disparity on the fitted rows.

        ``disparate_impact`` is the positive rate of everyone else over that of the privileged
        group. ``parity_gap`` and ``tpr_gap`` are the largest difference between two groups in the
        positive rate and in the true-positive rate. An alpha with no model has NaN beside its
        ``status``. Outside the binomial family the predicted mean stands in for the positive
        rate, and ``accuracy``, ``auc`` and ``tpr_gap`` are NaN.
        """
        return self._table.copy()

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients, with a row for each alpha."""
        values = [estimate.solution.coef for estimate in self._estimates.values()]
        return pd.DataFrame(np.array(values), self._index, list(self._design.columns))

    def score(self, data: Any, *, weights: Any = None, offset: Any = None) -> pd.DataFrame:
        """Return `table` for held-out rows, without refitting.

        ``data`` needs the response and the sensitive columns too; rows that lack a model column
        are left out. ``weights`` and ``offset`` default to the columns that the fit named.
        """
        return self._overall(self._grouping.held_out(self._design, data, weights, offset))

    def rates(self, data: Any = None, *, weights: Any = None, offset: Any = None) -> pd.DataFrame:
        """Return each group's rates, indexed by alpha and group, on the fitted rows or on ``data``.

        The columns are ``weight`` (the number of rows, if there are no weights), ``base_rate``,
        ``positive_rate``, ``tpr``, ``fpr`` and ``accuracy``; outside the binomial family they are
        ``weight``, ``observed_mean`` and ``predicted_mean``. A continuous sensitive column is cut
        at its median in the fitted rows into "low" and "high".
        """
        rows = self._population(data, weights, offset)
        parts = {a: pd.DataFrame(s.by_group(), rows.groups) for a, s in self._scores(rows)}
        return pd.concat(parts, names=["alpha"])

    def summary(self) -> Summary:
        """Return the table with its key, which prints and exports as a fit's summary does."""
        privileged = ", ".join(f"{name}={level}" for name, level in self.privileged.items())
        notes = (
            f"Disparate impact compares everyone else with {privileged}; the gaps are the largest "
            "between two groups.",
            "Alpha bounds a covariance, which is only a proxy: judge by the realised disparities.",
        )
        title = f"Fairness path for {self._design.formula}"
        return Summary(title, (Table(self._table.dropna(axis=1, how="all")),), notes)

    def plot(self, data: Any = None, *, weights: Any = None, offset: Any = None) -> Figure:
        """Plot the disparities, each group's rate and the fit's quality against alpha.

        They are those of the fitted rows, or of ``data`` as in `score`.
        """
        table = self._overall(self._population(data, weights, offset))
        return plot_trade_off(table, self.rates(data, weights=weights, offset=offset))

    @property
    def _design(self) -> Design:
        return next(iter(self._estimates.values())).spec.design

    @property
    def _index(self) -> pd.Index:
        return pd.Index(list(self._estimates), name="alpha")

    @cached_property
    def _fits(self) -> dict[float, Fit]:
        found = ((alpha, e) for alpha, e in self._estimates.items() if e.solution.found)
        return {alpha: Fit.from_estimate(estimate, quiet=True) for alpha, estimate in found}

    @cached_property
    def _table(self) -> pd.DataFrame:
        return self._overall(self._grouping.fitted(self._design))

    def _population(self, data: Any, weights: Any, offset: Any) -> Population:
        if data is not None:
            return self._grouping.held_out(self._design, data, weights, offset)
        if weights is not None or offset is not None:
            raise ArgumentError("weights and offset belong to new rows. Pass data with them.")
        return self._grouping.fitted(self._design)

    def _scores(self, rows: Population) -> Iterator[tuple[float, Scores]]:
        for alpha, estimate in self._estimates.items():
            if estimate.solution.found:
                yield alpha, Scores(rows, estimate.family, estimate.solution.coef, self._threshold)

    def _overall(self, rows: Population) -> pd.DataFrame:
        figures = {alpha: scores.overall() for alpha, scores in self._scores(rows)}
        table = pd.DataFrame(list(figures.values()), list(figures)).reindex(self._index)
        return table.assign(status=[e.solution.status for e in self._estimates.values()])
