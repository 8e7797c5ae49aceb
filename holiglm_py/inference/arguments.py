"""Checks of the arguments that every simulation takes."""

from numbers import Integral
from typing import TypeAlias

import numpy as np

from holiglm_py.errors import ArgumentError

Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


def checked_count(value: object, name: str, least: int = 1) -> int:
    """Return a number of draws, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ArgumentError(f"{name} is {value!r}. Give a whole number of at least {least}.")
    return int(value)


def generator(seed: Seed) -> np.random.Generator:
    """Return the random generator of a seed, or refuse it."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise ArgumentError(
            f"seed is {seed!r}. Give a non-negative whole number, a numpy Generator or None."
        ) from error
