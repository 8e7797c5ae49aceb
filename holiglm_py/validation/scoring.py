"""The held-out error of the best model of each size, on one fold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from holiglm_py.arrays import FloatArray
from holiglm_py.design import Design
from holiglm_py.errors import InfeasibleError
from holiglm_py.fitting import Estimate, Specification, estimate_sizes
from holiglm_py.results.prediction import mean_at
from holiglm_py.validation.folds import Split

SCORINGS = ("deviance", "mse")


def score_fold(
    spec: Specification, sizes: Sequence[int], split: Split, scoring: str
) -> tuple[FloatArray, set[str]]:
    """Search once for all sizes; return each one's error, NaN if it has no model, and the statuses.

    The constraints are compiled from the training rows, so none of them sees the held-out ones.
    """
    training, held_out = (spec.design.take(rows) for rows in split)
    try:
        found = estimate_sizes(replace(spec, design=training), sizes)
    except InfeasibleError:
        return np.full(len(sizes), np.nan), {"infeasible"}
    statuses = {estimate.solution.status for estimate in found.values()}
    if "interrupted" in statuses:
        # The search caught Ctrl-C, which was meant for the whole cross-validation.
        raise KeyboardInterrupt
    return np.array([_error(found[k], held_out, scoring) for k in sizes]), set(statuses)


def _error(estimate: Estimate, rows: Design, scoring: str) -> float:
    """Return the weighted mean of the unit deviance or of the squared error."""
    if not estimate.solution.found:
        return np.nan
    family, total = estimate.family, rows.weights.sum()
    eta = np.clip(rows.X @ estimate.solution.coef + rows.offset, *family.domain)
    with np.errstate(all="ignore"):
        squared = scoring == "mse"
        errors = (rows.y - mean_at(family, eta)) ** 2 if squared else 2 * family.loss(eta, rows.y)
        error = float(rows.weights @ np.where(rows.weights > 0, errors, 0.0))
    if estimate.spec.estimates_theta and not squared:
        # Each size has its own theta, and deviances at different thetas do not compare.
        error = -2 * family.log_likelihood(error, rows.y, rows.weights)
    return np.inf if np.isnan(error) else error / total
