"""The seed that every simulation takes."""

from typing import TypeAlias

import numpy as np

from holiglm_py.errors import ArgumentError

Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


def generator(seed: Seed) -> np.random.Generator:
    """Return the random generator of a seed, or refuse it."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise ArgumentError(
            f"seed is {seed!r}. Give a non-negative whole number, a numpy Generator or None."
        ) from error
