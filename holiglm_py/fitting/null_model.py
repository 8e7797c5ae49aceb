"""The model that a fit is measured against."""

import numpy as np

from holiglm_py import engines
from holiglm_py.problem import Problem


def null_deviance(problem: Problem) -> float:
    """Return the deviance of the intercept, if any, and the offset, with no constraints."""
    y, weights, family = problem.y, problem.weights, problem.family
    null = Problem.unconstrained(
        np.ones((len(y), 1)), y, family, intercept=True, weights=weights, offset=problem.offset
    )
    if not problem.intercept:
        with np.errstate(divide="ignore", invalid="ignore"):
            return 2 * null.loss(np.zeros(1))
    if problem.offset.any():
        return 2 * engines.solve(null, engines.Settings(progress=False)).loss
    if np.ptp(y[weights > 0]) == 0:
        return 0.0
    return 2 * null.loss(family.link.forward(np.array([np.average(y, weights=weights)])))
