"""The fit with no constraints, to which a constraint may be stated as relative."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from holiglm_py import engines
from holiglm_py.arrays import FloatArray, IntArray
from holiglm_py.engines.settings import Settings
from holiglm_py.errors import SolverError
from holiglm_py.problem import Problem, find_separation

#: How far the response of a perfectly predicted row is moved into its range: a probability, or a
#: fraction of the mean response. Small enough to leave the other coefficients as they are.
SEPARATION_MARGIN = 1e-6


@dataclass(frozen=True, eq=False)
class Reference:
    """The fit with no constraints, made finite.

    Attributes
    ----------
    diverging : ndarray of int
        The columns whose coefficients are infinite in the true fit.
    """

    coef: FloatArray
    diverging: IntArray


def reference_fit(problem: Problem) -> Reference:
    """Return the fit of a problem that has no rows, always by the default engine.

    Under separation, where an engine stops is an accident of its tolerances. So the perfectly
    predicted responses are moved `SEPARATION_MARGIN` inside their range, which gives the
    likelihood one finite maximiser in the linear predictor.
    """
    coef = _coefficients(problem)
    separation = find_separation(problem, coef, np.ones(problem.n_columns, dtype=bool))
    if separation is None:
        return Reference(coef, np.zeros(0, dtype=np.intp))
    mean = float(np.average(problem.y, weights=problem.weights))
    unit = 1.0 if problem.family.name == "binomial" or mean == 0 else mean
    outward = problem.family.recession(problem.y) * separation.rows
    softened = replace(problem, y=problem.y - SEPARATION_MARGIN * unit * outward)
    return Reference(_coefficients(softened), np.flatnonzero(separation.directions))


def _coefficients(problem: Problem) -> FloatArray:
    solution = engines.solve(problem, Settings())
    if not solution.found:
        raise SolverError(
            "No coefficients keep the fitted means in range, even with no constraints. "
            "Add an intercept or choose another link."
        )
    return solution.coef
