"""The best model of each size."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from holiglm_py.constraints.names import listing
from holiglm_py.design import row_facts
from holiglm_py.errors import ArgumentError, InfeasibleError, SolverError
from holiglm_py.families import negative_binomial
from holiglm_py.fitting import Estimate
from holiglm_py.fitting.criteria import CRITERIA, criterion_name
from holiglm_py.fitting.quasi import require_scale
from holiglm_py.fitting.specification import Choice
from holiglm_py.results import plots, storage
from holiglm_py.results.cautions import give_warnings, warn_if_interpolating
from holiglm_py.results.fit import Fit
from holiglm_py.results.record import LazyRecord, Outcome
from holiglm_py.results.summary import model_title
from holiglm_py.results.tables import Summary, Table, facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class UnknownSizeError(ArgumentError, KeyError):
    """A sequence was asked for a size that it does not hold."""

    __str__ = ArgumentError.__str__


@dataclass(frozen=True, eq=False, repr=False)
class FitSequence:
    """The best model with at most k columns or terms, for each k, as `hglm_seq` returns it.

    ``sequence[k]`` is the `Fit` of that size. Iteration gives the fits that exist, smallest first.

    Examples
    --------
    >>> import holiglm_py as hg
    >>> data = {"y": [1.1, 2.9, 5.2, 6.8, 9.0], "x": [0, 1, 2, 3, 4], "noise": [3, 1, 4, 1, 5]}
    >>> path = hg.hglm_seq("y ~ x + noise", pd.DataFrame(data))
    >>> path.table["n_active"].to_dict()
    {1: 1, 2: 2}
    >>> path[1].params.round(2).to_dict()
    {'Intercept': 1.06, 'x': 1.97, 'noise': 0.0}
    """

    _statuses: dict[int, str]
    _fits: dict[int, Fit]
    #: The names of the columns, for when no size has a fit to tell them.
    _columns: tuple[str, ...] = ()
    #: What k counts: "columns" or "terms".
    _count: str = "columns"

    @classmethod
    def from_estimates(cls, estimates: Mapping[int, Estimate]) -> FitSequence:
        """Wrap an estimate for each size, and warn once for all. This serves the package only."""
        ordered = {int(k): estimates[k] for k in sorted(estimates)}
        records = {k: LazyRecord(e) for k, e in ordered.items() if e.solution.found}
        give_warnings(list(records.values()), ordered)
        spec = next(iter(ordered.values())).spec
        return cls(
            {k: estimate.solution.status for k, estimate in ordered.items()},
            {k: Fit(record) for k, record in records.items()},
            spec.design.columns,
            spec.count,
        )

    def __getitem__(self, k: int) -> Fit:
        if k not in self._statuses:
            raise UnknownSizeError(f"There is no k = {k!r}. Choose from {listing(self._statuses)}.")
        if k in self._fits:
            return self._fits[k]
        remedy = f"Choose k from {listing(self._fits)}." if self._fits else "Raise k or time_limit."
        if self._statuses[k] == "infeasible":
            raise InfeasibleError(f"No model with at most {k} {self._count} is feasible. {remedy}")
        raise SolverError(f"The search stopped before it found a model for k = {k}. {remedy}")

    def __contains__(self, k: object) -> bool:
        return k in self._fits

    def __iter__(self) -> Iterator[Fit]:
        return iter(self._fits.values())

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().to_html()

    @property
    def table(self) -> pd.DataFrame:
        """For each k, ``n_active``, ``llf``, ``deviance``, the criteria, ``status`` and ``gap``.

        ``n_active`` counts columns, without the intercept; where k counts terms, so does a further
        column ``n_terms``. A size with no model has NaN beside its status.
        """
        return self._table.copy()

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients, with a row for each k and a column for each column of the design."""
        return self._by_size("coef").reindex(self._index)

    @property
    def active(self) -> pd.DataFrame:
        """Which columns are active at each k, laid out as `params`."""
        return self._by_size("active").reindex(self._index).eq(True)

    def best(self, criterion: str = "bic") -> Fit:
        """Return the smallest fit with the least "aic", "bic", "ebic" or "sic".

        As in `hglm_select`, a fit that leaves no row to estimate the dispersion does not compete.
        The fit equals the sequence's own, but is a copy that remembers the choice, so that its
        bootstrap chooses the size anew in each resample.
        """
        name = criterion_name(criterion)
        values = self._competing[name].dropna()
        fit = self[int(values.index[int(values.argmin())]) if len(values) else max(self._statuses)]
        require_scale(fit.family)
        if not isinstance(fit._record, LazyRecord):
            return fit
        estimate = fit._record.estimate
        warn_if_interpolating(estimate)
        spec = replace(estimate.spec, choice=Choice(name, tuple(self._statuses)))
        return Fit(LazyRecord(replace(estimate, spec=spec)), _member=fit)

    def summary(self) -> Summary:
        """Return the table, with the columns that enter and leave at each size."""
        if not self._fits:
            return Summary("No size has a model", (Table(self._table[["status"]]),))
        table = self.table.drop(columns=["n_active", "deviance", "ebic", "sic"])
        if self._count == "terms":
            table = table.drop(columns="n_terms")
            table.insert(0, "columns", self._table["n_active"].astype("Int64"))
        if table["status"].isin(["optimal", "infeasible"]).all():
            table = table.drop(columns="gap")
        outcome = next(iter(self))._record.outcome
        active = self._signs.notna().astype(int)
        steps = active - active.shift(fill_value=0)
        table["change"] = pd.Series({k: _change(step) for k, step in steps.iterrows()})
        family = negative_binomial() if outcome.estimates_theta else outcome.family
        about = facts({"Family": repr(family), **row_facts(outcome)})
        notes = ("Each size is optimal for its estimated theta, not proven jointly over theta.",)
        formats = dict.fromkeys(["llf", "aic", "bic"], ".2f")
        size = "size" if self._count == "columns" else "number of terms"
        title = f"Best model of each {size}: {model_title(outcome)}"
        return Summary(
            title, (about, Table(table, formats=formats)), notes if outcome.estimates_theta else ()
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write every size, without the rows, to a JSON file that `load` reads."""
        storage.write_sequence(self, path)

    def plot(self, criteria: str | list[str] | None = None, *, ax: Axes | None = None) -> Axes:
        """Plot information criteria against size, each with its least value marked."""
        names = [criteria] if isinstance(criteria, str) else criteria or CRITERIA
        require_scale(self._first().family)
        ax = plots.criteria(self._competing[[criterion_name(name) for name in names]], ax)
        return self._labelled(ax)

    def plot_selection(self, *, ax: Axes | None = None) -> Axes:
        """Plot which columns or terms are in at each size, coloured by their sign."""
        return self._labelled(plots.selection(self._signs.reindex(self._index), ax))

    def _labelled(self, ax: Axes) -> Axes:
        ax.set_xlabel(f"k, the most {self._count} allowed")
        return ax

    @cached_property
    def _signs(self) -> pd.DataFrame:
        """The coefficient of all that k counts: NaN if out, infinite for several columns."""
        encoder = self._first()._record.outcome.encoder
        params = self._by_size("coef").where(self._by_size("active"))
        if self._count == "columns":
            return params.iloc[:, int(encoder.intercept) :]
        terms = {}
        for term in (term for term in encoder.terms if term.columns):
            first = params.iloc[:, term.columns[0]]
            terms[term.name] = (
                first if len(term.columns) == 1 else first.mask(first.notna(), np.inf)
            )
        return pd.DataFrame(terms, params.index)

    @property
    def _index(self) -> pd.Index:
        return pd.Index(list(self._statuses), name="k")

    @cached_property
    def _table(self) -> pd.DataFrame:
        rows = {}
        for k, fit in self._fits.items():
            outcome = fit._record.outcome
            n_active = int(outcome.active.sum()) - int(outcome.encoder.intercept)
            criteria = (outcome.criteria[name] for name in CRITERIA)
            rows[k] = (n_active, outcome.llf, outcome.deviance, *criteria, outcome.gap)
        names = ["n_active", "llf", "deviance", *CRITERIA, "gap"]
        table = pd.DataFrame(list(rows.values()), list(rows), names).reindex(self._index)
        table.insert(len(names) - 1, "status", list(self._statuses.values()))
        if self._count == "terms":
            table.insert(0, "n_terms", self._signs.count(axis=1) if self._fits else np.nan)
        return table

    @property
    def _competing(self) -> pd.DataFrame:
        saturated = [k for k, fit in self._fits.items() if _is_saturated(fit._record.outcome)]
        return self._table.drop(saturated) if len(saturated) < len(self) else self._table

    def _first(self) -> Fit:
        """Return the smallest fit, or raise the error that says why there is none."""
        return self[min(self._fits, default=max(self._statuses))]

    def _by_size(self, attribute: str) -> pd.DataFrame:
        outcomes = [fit._record.outcome for fit in self]
        columns = outcomes[0].encoder.columns if outcomes else self._columns
        values = np.array([getattr(outcome, attribute) for outcome in outcomes])
        values = values.reshape(len(outcomes), len(columns))
        return pd.DataFrame(values, list(self._fits), list(columns))


def _is_saturated(outcome: Outcome) -> bool:
    unbounded = outcome.family.profiles_dispersion and not outcome.ridge
    return unbounded and int(outcome.active.sum()) >= outcome.nobs


def _change(step: pd.Series) -> str:
    ordered = step[step != 0].sort_values(ascending=False, kind="stable")
    return " ".join(f"{'+' if way > 0 else '-'}{name}" for name, way in ordered.items())
