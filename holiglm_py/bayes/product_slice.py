"""The product slice sampler of Ghosal and Ghosh, for canonical links.

A row's loss is a linear function of its predictor plus a convex one, the cumulant. A uniform
variable under each ``exp(-weight * cumulant)`` turns that factor into a wall, which leaves a
truncated normal distribution for the coefficients. The walls close in as the rows grow in number,
and so the steps shrink.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from holiglm_py.arrays import FloatArray
from holiglm_py.bayes.chains import Chain
from holiglm_py.bayes.geometry import Lines
from holiglm_py.bayes.target import Target
from holiglm_py.families.numerics import exp, softplus


class _Cumulant(NamedTuple):
    """The loss ``linear * y * eta + cumulant(eta)``.

    ``room(eta, y, rise)`` says how far ``eta`` may move, in each direction of ``sides`` in turn,
    before the cumulant has grown by ``rise``.
    """

    linear: float
    sides: tuple[float, ...]
    room: Callable[[FloatArray, FloatArray, FloatArray], FloatArray]


def _poisson_room(eta: FloatArray, y: FloatArray, rise: FloatArray) -> FloatArray:
    return np.log1p(rise * exp(-eta))


def _logistic_room(eta: FloatArray, y: FloatArray, rise: FloatArray) -> FloatArray:
    return rise + softplus(np.log(-np.expm1(-rise)) - eta)


def _gaussian_room(eta: FloatArray, y: FloatArray, rise: FloatArray) -> FloatArray:
    reach = np.sqrt((eta - y) ** 2 + 2 * rise)
    return np.concatenate([reach + y - eta, reach + eta - y])


def _gamma_room(eta: FloatArray, y: FloatArray, rise: FloatArray) -> FloatArray:
    return -eta * np.expm1(-rise)


def _inverse_gaussian_room(eta: FloatArray, y: FloatArray, rise: FloatArray) -> FloatArray:
    return np.asarray(eta - np.maximum(np.sqrt(eta) - rise, 0.0) ** 2)


#: By family, for its canonical link. The cumulants are exp(eta), log(1 + exp(eta)),
#: (eta - y)**2 / 2, -log(eta) and -sqrt(eta).
CUMULANTS = {
    "poisson": _Cumulant(-1.0, (1.0,), _poisson_room),
    "binomial": _Cumulant(-1.0, (1.0,), _logistic_room),
    "gaussian": _Cumulant(0.0, (1.0, -1.0), _gaussian_room),
    "gamma": _Cumulant(1.0, (-1.0,), _gamma_room),
    "inverse_gaussian": _Cumulant(0.5, (-1.0,), _inverse_gaussian_room),
}


class SliceSampler:
    """Draws the slices, then sweeps along ``directions``, which are rows.

    By default these are the whitened axes, which undo correlation, and the coefficients' own, along
    which a dummy column meets few walls.
    """

    def __init__(self, target: Target, directions: FloatArray | None = None) -> None:
        self.target, problem = target, target.problem
        self.cumulant = CUMULANTS[problem.family.name]
        if directions is None:
            directions = np.vstack([np.eye(target.dimension), target.coefficient_axes])
        walls = [-side * problem.X for side in self.cumulant.sides]
        self.lines = Lines.along(directions, np.vstack([target.normals, *walls]))
        self.linear = self.cumulant.linear * (problem.weights * problem.y) @ problem.X

    def advance(self, chain: Chain, n: int) -> FloatArray:
        """Make ``n`` transitions and return the states."""
        from holiglm_py.bayes.sweeps import sweep

        target, problem, lines = self.target, self.target.problem, self.lines[:]
        point, rng, states = chain.point, chain.rng, np.empty((n, target.dimension + 1))
        order = self.lines.order()
        for state in states:
            if target.dispersion_prior:
                chain.dispersion = target.dispersion_prior.draw(problem.loss(point), rng)
            rise = rng.standard_exponential(len(problem.y)) * chain.dispersion / problem.weights
            room = self.cumulant.room(problem.predictor(point), problem.y, rise)
            slacks = np.concatenate([target.normals @ point - target.levels, room])
            slopes = self.linear / chain.dispersion + target.prior_slopes
            sweep(point, slopes, target.prior_curvatures, slacks, lines, order, rng)
            chain.record(state)
        return states
