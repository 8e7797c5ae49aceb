"""What a sampler is, and how its chains are run."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from holiglm_py.arrays import FloatArray
from holiglm_py.bayes.geometry import starting_point
from holiglm_py.bayes.target import Target
from holiglm_py.engines.threads import single_threaded_blas
from holiglm_py.inference.parallel import progress_bar, run_tasks

#: Chains report back at most this many times, and after at least this many transitions.
ROUNDS = 10
SHORTEST_ROUND = 200


@dataclass(eq=False)
class Chain:
    """All that the future of a chain depends on, so that any worker can continue it.

    Attributes
    ----------
    warmup : int
        How many transitions may tune ``step``, the step size of Hamiltonian dynamics.
    """

    point: FloatArray
    dispersion: float
    rng: np.random.Generator
    warmup: int
    iteration: int = 0
    step: float = 1.0

    @property
    def warming_up(self) -> bool:
        """Whether the next state will be discarded."""
        return self.iteration < self.warmup

    def record(self, state: FloatArray) -> None:
        """End a transition, and write the point and then the dispersion into ``state``."""
        state[:-1], state[-1] = self.point, self.dispersion
        self.iteration += 1


class Sampler(Protocol):
    """A Markov transition that keeps its target."""

    target: Target

    def advance(self, chain: Chain, n: int) -> FloatArray:
        """Make ``n`` transitions, and return the states that `Chain.record` writes."""


def run_chains(
    sampler: Sampler,
    streams: list[np.random.Generator],
    *,
    draws: int,
    warmup: int,
    thin: int = 1,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> FloatArray:
    """Return the kept states of one chain for each stream: (chains, draws, dimension + 1).

    The chains advance in rounds, which move the progress bar and bound what is lost with a
    worker. The rounds do not depend on the workers, and so neither do the draws.
    """
    target, total = sampler.target, warmup + draws * thin
    chains = [Chain(starting_point(target, rng), target.dispersion, rng, warmup) for rng in streams]
    length = max(-(-total // ROUNDS), SHORTEST_ROUND)
    kept = []
    with progress_bar(total, "Sampling", progress) as bar:
        for done in range(0, total, length):
            n = min(length, total - done)
            tasks = [(sampler, chain, n, thin) for chain in chains]
            results = run_tasks(_advance, tasks, n_jobs=n_jobs, progress=False, description="")
            bar.update(n)
            chains = [chain for chain, _ in results]
            kept.append(np.array([states for _, states in results]))
    return np.concatenate(kept, axis=1)


def _advance(sampler: Sampler, chain: Chain, n: int, thin: int) -> tuple[Chain, FloatArray]:
    # A copy, because a scheduler that loses a result runs the task again on the same input.
    chain = deepcopy(chain)
    after_warmup = np.arange(1, n + 1) + chain.iteration - chain.warmup
    # The number of threads changes the rounding of a product, which a chain would amplify.
    with single_threaded_blas():
        states = sampler.advance(chain, n)
    return chain, states[(after_warmup > 0) & (after_warmup % thin == 0)]
