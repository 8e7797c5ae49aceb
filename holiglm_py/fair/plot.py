"""The picture of a fairness path."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from holiglm_py.errors import import_extra
from holiglm_py.results.plots import GREY, literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The customary threshold below which a ratio of positive rates is taken as adverse impact.
FOUR_FIFTHS = 0.8
#: With more groups than this, a legend would cover the lines.
_MOST_IN_LEGEND = 10
_LINE: dict[str, Any] = {"marker": "o", "markersize": 3}


def plot_trade_off(table: pd.DataFrame, rates: pd.DataFrame) -> Figure:
    """Draw the disparities, each group's rate and the fit's quality against alpha."""
    pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
    figure: Figure = pyplot.figure(figsize=(12, 3.8), layout="constrained")
    disparity, by_group, quality = figure.subplots(1, 3, sharex=True)
    classifies = "positive_rate" in rates

    disparities = {"disparate_impact": "disparate impact (ratio)"}
    if classifies:
        disparities |= {"parity_gap": "parity gap", "tpr_gap": "true-positive-rate gap"}
        disparity.axhline(FOUR_FIFTHS, color=GREY, linestyle=":", label="ratio of four fifths")
    for name, label in disparities.items():
        disparity.plot(table.index, table[name], label=label, **_LINE)
    disparity.set_title("Realised disparity")
    disparity.legend(fontsize="small")

    rate = rates["positive_rate" if classifies else "predicted_mean"].unstack("alpha")
    for group, values in rate.iterrows():
        levels = group if isinstance(group, tuple) else (group,)
        by_group.plot(values.index, values, label=literal(", ".join(map(str, levels))), **_LINE)
    by_group.set_title("Positive rate by group" if classifies else "Predicted mean by group")
    if len(rate) <= _MOST_IN_LEGEND:
        by_group.legend(title=literal(", ".join(map(str, rate.index.names))), fontsize="small")

    qualities = {"accuracy": "accuracy", "auc": "AUC"} if classifies else {"llf": "log-likelihood"}
    for name, label in qualities.items():
        quality.plot(table.index, table[name], label=label, **_LINE)
    quality.set_title("Quality of the fit")
    quality.legend(fontsize="small")

    figure.supxlabel("alpha: the share of the unconstrained covariance allowed", fontsize="medium")
    return figure
