"""The seed that every simulation takes, and the level of every interval."""

from numbers import Real
from typing import TypeAlias

import numpy as np

from holiglm_py.errors import ArgumentError

Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


def check_alpha(alpha: float) -> None:
    """Refuse a level that is not a probability."""
    if not (isinstance(alpha, Real) and 0 < alpha < 1):
        raise ArgumentError(f"alpha is {alpha!r}. Give a value in (0, 1): 0.05 for 95% intervals.")


def generator(seed: Seed) -> np.random.Generator:
    """Return the random generator of a seed, or refuse it."""
    if isinstance(seed, np.random.RandomState):  # NumPy does this itself only from 2.2 on.
        return np.random.Generator(seed._bit_generator)
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise ArgumentError(
            f"seed is {seed!r}. Give a non-negative whole number, a numpy Generator or None."
        ) from error


def independent_seeds(seed: Seed, n: int) -> list[np.random.SeedSequence]:
    """Return the seeds of ``n`` tasks, which then draw the same numbers on any worker."""
    # Generator.spawn would ignore the generator's state, and change the caller's SeedSequence.
    return np.random.SeedSequence(generator(seed).integers(2**63, size=2).tolist()).spawn(n)
