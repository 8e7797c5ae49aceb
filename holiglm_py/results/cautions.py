"""What a user must be told about a fit, as warnings when it is made and as notes afterwards."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from holiglm_py.constraints.names import listing
from holiglm_py.errors import (
    AliasingWarning,
    BindingConstraintWarning,
    ConvergenceWarning,
    DataWarning,
    HoliglmWarning,
    SeparationWarning,
    warn,
)
from holiglm_py.fitting import Estimate
from holiglm_py.fitting.disparities import disparity_cautions
from holiglm_py.inference.face import is_full
from holiglm_py.results.record import LazyRecord, diverging

#: Why a search ended without its proof, and the remedy.
UNPROVEN = {
    "time_limit": ("reached its time limit", "Raise time_limit to finish the proof."),
    "interrupted": ("was interrupted", "Run it again to finish the proof."),
}

CONSTANT_RESPONSE = (
    "Every row used has the same response, so the data are separated and no coefficient means "
    "anything. Check which rows were left out, as for the missing values of a predictor."
)


def aliasing_note(names: Iterable[str]) -> str:
    """Say which columns are aliased."""
    return (
        f"Aliased with earlier columns, so without a standard error: {listing(names)}. "
        "Drop them from the model, or add a ridge."
    )


def separation_note(directions: Iterable[tuple[str, int]]) -> str:
    """Say which coefficients diverge, and which way."""
    moves = listing(f"{name} goes to {'+' if way > 0 else '-'}inf" for name, way in directions)
    return (
        f"The data are separated: {moves}. These, and any other coefficient that has no standard "
        "error, have arbitrary values; the rest and the likelihood are right. For finite "
        "estimates, bound them, merge the levels or add a ridge."
    )


def binding_note(labels: Sequence[str], n_edge: int) -> str:
    """Say which inequalities bind, and what that does to Wald's standard errors."""
    parts = [f"Binding inequalities: {listing(labels)}."] if labels else []
    if n_edge:
        parts.append(f"The fitted mean is on the edge of its range in {n_edge} of the rows.")
    remedy = "Use method='bootstrap' for intervals."
    if labels:
        remedy = (
            "The default intervals of summary, conf_int and predict allow for the inequalities."
        )
    return (
        f"{' '.join(parts)} bse, pvalues and method='wald' take this as known in advance, and so "
        f"understate the uncertainty. {remedy}"
    )


def give_warnings(
    records: Sequence[LazyRecord], sizes: Mapping[int, Estimate] | None = None
) -> None:
    """Give each kind of warning at most once, for one fit or for all the ``sizes`` of a path."""
    estimates = [record.estimate for record in records]

    def say(message: str, category: type[HoliglmWarning], concerned: list[Estimate]) -> None:
        where = [k for k, estimate in (sizes or {}).items() if estimate in concerned]
        warn(f"At k = {listing(where)}. {message}" if where else message, category)

    for status, (reason, remedy) in UNPROVEN.items():
        every = sizes.values() if sizes else estimates
        if stopped := [e for e in every if e.solution.status == status]:
            message = f"The search {reason}, so the result is not proven optimal; see its gap."
            say(f"{message} {remedy}", ConvergenceWarning, stopped)
    if aliased := [e for e in estimates if e.aliased.any()]:
        names = (e.spec.design.columns[j] for e in aliased for j in np.flatnonzero(e.aliased))
        say(aliasing_note(names), AliasingWarning, aliased)
    if separated := [e for e in estimates if e.separation is not None]:
        moves = (move for e in separated for move in diverging(e).items())
        constant = records[0].baseline.deviance == 0
        say(CONSTANT_RESPONSE if constant else separation_note(moves), SeparationWarning, separated)
    if found := [(e, messages) for e in estimates if (messages := disparity_cautions(e))]:
        for message in found[-1][1]:
            say(message, DataWarning, [found[-1][0]])
    alike: dict[tuple[bytes, bool], list[LazyRecord]] = {}
    for record, found_at in zip(records, estimates, strict=True):
        alike.setdefault((found_at.solution.model_key, is_full(found_at)), []).append(record)
    if bound := [same for same in alike.values() if _inequality_binds(same[0])]:
        labels = [label for same in bound for label in same[0].binding.inequalities]
        n_edge = max(same[0].binding.n_edge for same in bound)
        concerned = [record.estimate for same in bound for record in same]
        say(binding_note(labels, n_edge), BindingConstraintWarning, concerned)


def warn_if_interpolating(chosen: Estimate) -> None:
    """Warn where a criterion chose a model of wide data that could fit any response as well."""
    size, nobs = int(chosen.estimated.sum()), chosen.spec.design.nobs
    if chosen.family.estimates_dispersion and min(chosen.problem.n_columns, 2 * size - 1) >= nobs:
        warn(
            f"The chosen model has {size} coefficients for {nobs} rows. With as many columns as "
            "rows, some such model fits any response almost exactly, and the criteria prefer it. "
            "Limit the size with k_max, or choose it with hglm_cv.",
            DataWarning,
        )


def _inequality_binds(record: LazyRecord) -> bool:
    at, equality = record.face, record.estimate.problem.linear.is_equality
    return bool((at.rows & ~equality).any() or at.sign_columns.any() or at.edge_rows.any())
