"""The table of coefficients and the report on a fit."""

from __future__ import annotations

import numpy as np
import pandas as pd

from holiglm_py.constraints.names import listing
from holiglm_py.results import cautions
from holiglm_py.results.record import LazyRecord, Outcome, Record
from holiglm_py.results.tables import Summary, Table, facts, format_value
from holiglm_py.results.uncertainty import DrawnSpread, NormalSpread, Spread


def coefficient_table(outcome: Outcome, spread: Spread, alpha: float) -> pd.DataFrame:
    """Return each column's estimate, standard error, Wald test and interval."""
    # Most columns of a wide selection are zero throughout, and need no row of the identity.
    bands = np.array([np.zeros_like(outcome.coef), outcome.coef, outcome.coef])
    moving = np.flatnonzero(spread.moving)
    bands[:, moving] = spread.bands(1.0 * (moving[:, None] == np.arange(bands.shape[1])), alpha)
    errors, lower, upper = np.where(outcome.aliased, np.nan, bands)
    table = {"estimate": outcome.coef, "std_error": errors}
    if isinstance(spread, NormalSpread):
        statistic = outcome.coef / np.where(errors > 0, errors, np.nan)
        table |= {"statistic": statistic, "p_value": spread.wald.pvalues(statistic)}
    table |= {"lower": lower, "upper": upper}
    if isinstance(spread, DrawnSpread) and spread.active is not None:
        table["selected"] = spread.active.mean(axis=0)
    frame = pd.DataFrame(table | {"active": outcome.active.copy()})
    return frame.set_axis(list(outcome.encoder.columns))


def overview(outcome: Outcome) -> Summary:
    """Return the short report that a fit prints as; it needs no standard errors."""
    shown = outcome.active & ~outcome.aliased
    names = np.array(outcome.encoder.columns, dtype=object)
    coefficients = pd.DataFrame({"estimate": outcome.coef[shown]}, index=names[shown])
    about = {
        "Family": repr(outcome.family),
        "Status": status_text(outcome),
        "Rows": rows_text(outcome),
        "Log-likelihood": outcome.llf,
    }
    notes = [f"Zero: {listing(names[~shown])}."] if not shown.all() else []
    if outcome.separation:
        notes.append(cautions.separation_note(outcome.separation.items()))
    return Summary(model_title(outcome), (facts(about), Table(coefficients)), tuple(notes))


def summarize(record: Record | LazyRecord, spread: Spread, alpha: float) -> Summary:
    """Return the full report."""
    outcome, restrictions = record.outcome, record.restrictions
    tables = [_about(record), _coefficients(outcome, spread, alpha), _measures(record)]
    if restrictions.states:
        states = pd.Series(restrictions.states, name="state").rename_axis("constraint")
        tables.append(Table(states.to_frame()))
    if restrictions.rows:
        rows = restrictions.frame()[["kind", "multiplier"]]
        tables.append(Table(rows.rename_axis("binding row")))
    return Summary(model_title(outcome), tuple(tables), tuple(_notes(record, spread)))


def model_title(outcome: Outcome) -> str:
    """Return the formula, or the response's name for a fit to arrays."""
    return outcome.encoder.formula or f"Model of {outcome.encoder.response_name}"


def status_text(outcome: Outcome) -> str:
    """Say whether the optimum is proven."""
    if outcome.status == "approximate":
        return "approximate: the optimum of another likelihood, not proven for this one"
    if outcome.status != "optimal":
        return f"{outcome.status}: not proven optimal, log-likelihood gap {outcome.gap:.4g}"
    if outcome.estimates_theta:
        return "optimal for the estimated theta (not proven jointly over theta)"
    return "optimal (proven)"


def rows_text(outcome: Outcome) -> str:
    """Say how many rows were fitted, and how many left."""
    dropped = f" ({outcome.n_dropped} dropped for missing values)" if outcome.n_dropped else ""
    return f"{outcome.nobs}{dropped}"


def _about(record: Record | LazyRecord) -> Table:
    outcome = record.outcome
    encoder = outcome.encoder
    goal = None if outcome.size is None else f"the best model with at most {outcome.size} columns"
    return facts(
        {
            "Family": repr(outcome.family),
            "Event": None
            if encoder.event is None
            else f"{encoder.response_name} = {encoder.event}",
            "Rows": rows_text(outcome),
            "Goal": f"the least {outcome.criterion.upper()}" if outcome.criterion else goal,
            "Ridge": outcome.ridge or None,
            "Engine": outcome.solver,
            "Status": status_text(outcome),
        }
    )


def _coefficients(outcome: Outcome, spread: Spread, alpha: float) -> Table:
    table = coefficient_table(outcome, spread, alpha)
    fixed = (table["std_error"] == 0) & ~table.pop("active")
    table.loc[fixed, ["std_error", "lower", "upper"]] = np.nan
    letter = "t" if spread.wald.uses_t else "z"
    headings = {
        "std_error": "std. error",
        "statistic": letter,
        "p_value": "p-value",
        "lower": f"{50 * alpha:g}%",
        "upper": f"{100 - 50 * alpha:g}%",
    }
    formats = {letter: ".3f", "p-value": ".3g", "selected": ".1%"}
    return Table(table.rename(columns=headings), formats=formats)


def _measures(record: Record | LazyRecord) -> Table:
    outcome, normal = record.outcome, record.wald
    df_null = outcome.nobs - int(outcome.encoder.intercept)

    def deviance(value: float, df: float) -> str:
        return f"{format_value(value)} on {format_value(df)} degrees of freedom"

    return facts(
        {
            "Deviance": deviance(outcome.deviance, normal.df_resid),
            "Null deviance": deviance(record.baseline.deviance, df_null),
            "Dispersion": normal.dispersion if normal.uses_t else None,
            "Log-likelihood": outcome.llf,
            "AIC": outcome.criteria["aic"],
            "BIC": outcome.criteria["bic"],
        }
    )


def _notes(record: Record | LazyRecord, spread: Spread) -> list[str]:
    outcome, restrictions = record.outcome, record.restrictions
    notes = []
    if isinstance(spread, DrawnSpread):
        source = {
            "truncated": "draws of the normal distribution truncated to the constraints",
            "bootstrap": "bootstrap resamples, each of which repeats the whole fit",
        }
        notes.append(f"Errors and intervals are from {len(spread.draws)} {source[spread.method]}.")
    elif restrictions.inequalities or restrictions.n_edge:
        notes.append(cautions.binding_note(restrictions.inequalities, restrictions.n_edge))
    if outcome.selected and spread.method != "bootstrap":
        notes.append(
            "The standard errors, p-values and intervals ignore the selection of the columns, "
            "and so overstate the evidence. method='bootstrap' repeats the selection."
        )
    if outcome.separation:
        notes.append(cautions.separation_note(outcome.separation.items()))
    if outcome.aliased.any():
        names = outcome.encoder.columns
        notes.append(cautions.aliasing_note(names[j] for j in np.flatnonzero(outcome.aliased)))
    if outcome.ridge and spread.method != "bootstrap":
        notes.append("The standard errors read the ridge as a normal prior on the slopes.")
    if outcome.estimates_theta and spread.method != "bootstrap":
        notes.append("The standard errors take the estimated theta as known.")
    if outcome.extra:
        notes.append("The standard errors ignore the extra cvxpy constraints and penalty.")
    if np.isnan(record.wald.dispersion):
        notes.append("No degrees of freedom are left to estimate the dispersion.")
    return notes
