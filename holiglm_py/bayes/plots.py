"""Trace and density plots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from holiglm_py.arrays import FloatArray
from holiglm_py.errors import ArgumentError, import_extra
from holiglm_py.results.plots import GREY, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PANELS = 10
#: Inches for each parameter.
PANEL_HEIGHT = 1.4
BINS = 256


def traces(draws: FloatArray, names: Sequence[str], axes: Any) -> Any:
    """Draw a row of two panels for each parameter of (chains, draws, parameters)."""
    if not names:
        raise ArgumentError("vars is empty. Name a column or a term, or leave it out.")
    if axes is None:
        _, axes = import_extra("matplotlib.pyplot", "plot", "Plotting").subplots(
            len(names),
            2,
            figsize=(9, 0.6 + PANEL_HEIGHT * len(names)),
            width_ratios=(2, 1),
            layout="constrained",
        )
    panels = np.array(axes, dtype=object)
    if panels.size != 2 * len(names):
        raise ArgumentError(
            f"The plot needs {2 * len(names)} axes, not {panels.size}. Pass that many or none."
        )
    panels = panels.reshape(len(names), 2)
    for (trace, density), chains, name in zip(panels, np.moveaxis(draws, 2, 0), names, strict=True):
        trace.plot(chains.T, linewidth=0.4, alpha=0.7)
        trace.set_title(literal(name), loc="left", fontsize="medium")
        trace.margins(x=0)
        _densities(density, chains)
    panels[-1, 0].set_xlabel("draw, with a colour for each chain")
    panels[-1, 1].set_xlabel("density, with the 95% interval shaded")
    return panels


def _densities(ax: Axes, chains: FloatArray) -> None:
    """Draw each chain's kernel estimate, reflected at the ends so that none leaks past a bound."""
    from scipy.ndimage import gaussian_filter1d

    ax.set_yticks([])
    low, high = chains.min(), chains.max()
    if high - low <= BINS * np.spacing(max(abs(low), abs(high))):
        ax.text(0.5, 0.5, f"fixed at {low:g}", ha="center", va="center", transform=ax.transAxes)
        ax.set_xticks([])
        return
    lower, upper = np.quantile(chains, [0.025, 0.975])
    # Silverman's rule, with the deviation read from the interval so that a long tail is ignored.
    bandwidth = 0.9 * ((upper - lower) or high - low) / 4 * chains.shape[1] ** -0.2
    for chain in chains:
        heights, edges = np.histogram(chain, BINS, (low, high), density=True)
        smooth = gaussian_filter1d(heights, bandwidth * BINS / (high - low), mode="reflect")
        ax.plot((edges[1:] + edges[:-1]) / 2, smooth, linewidth=1)
    ax.axvspan(lower, upper, color=GREY, alpha=0.15, linewidth=0)
    ax.set_ylim(bottom=0)
