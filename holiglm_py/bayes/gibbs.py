"""The Gibbs sampler for the linear model.

Given the variance the coefficients are truncated normal, and are redrawn along one line at a time.
Given the coefficients the precision is gamma. In the target's coordinates the conditional
precision is diagonal whatever the variance, so no iteration factorises a matrix.
"""

from __future__ import annotations

import math

import numpy as np

from holiglm_py.arrays import FloatArray
from holiglm_py.bayes.chains import Chain
from holiglm_py.bayes.geometry import STIFF, Lines, wall_axes
from holiglm_py.bayes.priors import DispersionPrior
from holiglm_py.bayes.target import Target

#: The deviation of a joint proposal for the logarithm of the variance.
VARIANCE_JUMP = 3.0
#: Most such proposals are refused, so each transition makes this many.
VARIANCE_PROPOSALS = 3
MAX_SWEEPS = 10


class GibbsSampler:
    """Sweeps along the axes of the feasible part of the posterior."""

    def __init__(self, target: Target) -> None:
        self.target = target
        axes, stiffness = wall_axes(target)
        self.lines = Lines.along(axes, target.normals)
        # Without walls one sweep gives an independent draw; each that presses shortens the steps.
        self.order = self.lines.order(min(1 + int((stiffness > STIFF).sum()), MAX_SWEEPS))
        self.least = target.problem.loss(np.zeros(target.dimension))
        self.curvatures = target.problem.weights @ target.problem.X**2

    def advance(self, chain: Chain, n: int) -> FloatArray:
        """Make ``n`` transitions and return the states."""
        from holiglm_py.bayes.sweeps import sweep

        target, lines = self.target, self.lines[:]
        prior, states = target.dispersion_prior, np.empty((n, target.dimension + 1))
        for state in states:
            if prior:
                chain.dispersion = prior.draw(self._loss(chain.point), chain.rng)
            if prior and prior.nobs < 2 * target.dimension:
                for _ in range(VARIANCE_PROPOSALS):
                    self._rescale(chain, prior)
            slacks = target.normals @ chain.point - target.levels
            slopes, curvatures = self._conditional(chain.dispersion)
            sweep(chain.point, slopes, curvatures, slacks, lines, self.order, chain.rng)
            chain.record(state)
        return states

    def _loss(self, point: FloatArray) -> float:
        change = point @ (self.target.loss_slopes + self.curvatures * point / 2)
        return max(self.least + float(change), 0.0)

    def _conditional(self, dispersion: float) -> tuple[FloatArray, FloatArray]:
        """Return the slopes and curvatures of the energy at this variance."""
        curvatures = self.curvatures / dispersion + self.target.prior_curvatures
        return self.target.slopes(dispersion), curvatures

    def _rescale(self, chain: Chain, prior: DispersionPrior) -> None:
        """Make a Metropolis move of the variance that holds the standardised coefficients fixed.

        With about as many columns as rows, the variance and the residuals pin each other down,
        and alternating between them is a slow random walk. This move changes both at once.
        """
        proposal = chain.dispersion * math.exp(VARIANCE_JUMP * chain.rng.standard_normal())
        mean, scale, old = self._marginal(chain.dispersion, prior)
        new_mean, new_scale, new = self._marginal(proposal, prior)
        point = new_mean + new_scale * (chain.point - mean) / scale
        feasible = (self.target.normals @ point >= self.target.levels).all()
        if feasible and chain.rng.standard_exponential() > new - old:
            chain.point, chain.dispersion = point, proposal

    def _marginal(
        self, dispersion: float, prior: DispersionPrior
    ) -> tuple[FloatArray, FloatArray, float]:
        """Return the conditional mean and scale, and the log-variance's energy, without walls."""
        slopes, curvatures = self._conditional(dispersion)
        mean, scale = -slopes / curvatures, 1 / np.sqrt(curvatures)
        energy = prior.energy(dispersion, self._loss(mean)) + self.target.prior_energy(mean)
        return mean, scale, energy - float(np.log(scale).sum())
