"""Passes over the partitions of a Dask frame. Only small summaries leave a worker."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from holiglm_py.arrays import FloatArray
from holiglm_py.design import Design, Encoder, from_encoder
from holiglm_py.errors import DataWarning, import_extra
from holiglm_py.families import Family

#: Summaries merged by one task.
FAN_IN = 8

Part = TypeVar("Part")
Total = TypeVar("Total", bound="Sums")


def fold(
    blocks: list[Any],
    summarize: Callable[[pd.DataFrame], Part],
    merge: Callable[[list[Part]], Part],
) -> Part:
    """Summarise each partition, and merge the summaries in a fixed tree.

    The order of the merges, and so the rounding, does not depend on the workers.
    """
    dask = import_extra("dask", "dask", "A Dask frame")
    # In a partial, the arguments are hidden from Dask, which would take dataclasses apart.
    parts = [dask.delayed(partial(_call, summarize))(block) for block in blocks]
    while len(parts) > 1:
        groups = (parts[start : start + FAN_IN] for start in range(0, len(parts), FAN_IN))
        parts = [dask.delayed(partial(_call, merge))(group) for group in groups]
    with warnings.catch_warnings():
        # Such warnings are given once, when the formula is learnt, and not for each partition.
        warnings.simplefilter("ignore", DataWarning)
        total: Part = parts[0].compute()
    return total


def _call(function: Callable[[Any], Part], argument: Any) -> Part:
    return function(argument)


@dataclass(frozen=True, eq=False)
class Sums:
    """A summary of rows. Its fields add up, unless the class has a method ``merge_<field>``."""

    @classmethod
    def merged(cls, parts: list[Self | None]) -> Self | None:
        """Return the summary of all the rows; None stands for no rows."""
        found = [part for part in parts if part is not None]
        if not found:
            return None
        merges = {field.name: getattr(cls, f"merge_{field.name}", sum) for field in fields(cls)}
        # A trial point outside the link's domain has infinite sums, and is then discarded.
        with np.errstate(invalid="ignore", over="ignore"):
            return cls(**{k: merge([getattr(p, k) for p in found]) for k, merge in merges.items()})


def stacked_root(roots: list[FloatArray]) -> FloatArray:
    """Return the triangular R whose Gram matrix is the sum of those of ``roots``."""
    return np.asarray(np.linalg.qr(np.vstack(roots), mode="r"))


@dataclass(frozen=True, eq=False)
class Partitions:
    """The delayed partitions of a frame, with the recipe that turns each into a design."""

    blocks: list[Any]
    encoder: Encoder
    family: Family
    missing: str

    def total(self, kind: type[Total], summarize: Callable[..., Total], **arguments: Any) -> Total:
        """Return the merged ``summarize(design, family, **arguments)`` of the weighted rows."""
        task = partial(_summarize, self.encoder, self.family, self.missing, summarize, arguments)
        total = fold(self.blocks, task, kind.merged)
        assert total is not None, "learning the formula has found a row of positive weight"
        return total


def _summarize(
    encoder: Encoder,
    family: Family,
    missing: str,
    summarize: Callable[..., Total],
    arguments: dict[str, Any],
    frame: pd.DataFrame,
) -> Total | None:
    design: Design = from_encoder(encoder, frame, family, missing=missing)
    used = design.weights > 0
    if not used.any():
        return None
    return summarize(design if used.all() else design.take(used), family, **arguments)
