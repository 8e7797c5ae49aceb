"""Where the data leave the posterior to the vague prior, which the user did not choose."""

from __future__ import annotations

import numpy as np

from holiglm_py.constraints.names import listing
from holiglm_py.errors import AliasingWarning, HoliglmWarning, SeparationWarning, SolverError
from holiglm_py.fitting import Specification, estimate
from holiglm_py.results.record import diverging


def left_to_the_prior(spec: Specification) -> list[tuple[str, type[HoliglmWarning]]]:
    """Return warnings that name the aliased and the separated columns of the constrained fit."""
    try:
        found = estimate(spec)
    except SolverError:
        # The posterior is proper, and can be sampled, whether or not the likelihood is maximised.
        return []
    notes: list[tuple[str, type[HoliglmWarning]]] = []
    if found.aliased.any():
        names = listing(spec.design.columns[j] for j in np.flatnonzero(found.aliased))
        message = (
            f"Aliased with earlier columns: {names}. The data cannot tell these coefficients from "
            "those of the columns that explain them, so the vague prior sets their spread. Drop "
            "them from the model, or give prior=(mean, cov)."
        )
        notes.append((message, AliasingWarning))
    if found.separation is not None:
        message = (
            "The data are separated, so only the vague prior limits the size of "
            f"{listing(diverging(found).keys())}. Bound them, merge the levels or give "
            "prior=(mean, cov)."
        )
        notes.append((message, SeparationWarning))
    return notes
