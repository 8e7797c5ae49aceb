"""Which of the user's constraints bind at an estimate, in the user's names."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd

from holiglm_py.arrays import BoolArray, FloatArray
from holiglm_py.fitting import Estimate
from holiglm_py.inference.face import Face
from holiglm_py.inference.refits import Decided
from holiglm_py.problem import FEASIBILITY_TOLERANCE

#: The most characters that one constraint's binding rows take in a warning.
LONGEST_LISTING = 120
SLACK = "does not bind"


@dataclass(frozen=True)
class BindingRow:
    """A row that holds with equality; ``kind`` is "equality", "inequality" or "sign"."""

    label: str
    constraint: str
    kind: str
    multiplier: float


@dataclass(frozen=True)
class Restrictions:
    """The constraints of a fit.

    Attributes
    ----------
    states : dict
        For each constraint, as the user wrote it, whether it binds, in words.
    n_edge : int
        How many observations lie on the edge of the link's domain.
    notes : tuple of str
        What a fairness constraint did to the groups.
    """

    states: dict[str, str]
    rows: tuple[BindingRow, ...] = ()
    n_edge: int = 0
    notes: tuple[str, ...] = ()

    @property
    def inequalities(self) -> list[str]:
        """The binding rows that might not have bound: by label, or by count if they are many."""
        labels: dict[str, list[str]] = {}
        for row in self.rows:
            if row.kind != "equality":
                labels.setdefault(row.constraint, []).append(row.label)
        for constraint, own in labels.items():
            if len(own) > 1 and len(", ".join(own)) > max(LONGEST_LISTING, len(constraint)):
                labels[constraint] = [f"{len(own)} inequalities of {constraint}"]
        return list(chain.from_iterable(labels.values()))

    def frame(self) -> pd.DataFrame:
        """Return the binding constraints, indexed by their labels."""
        return pd.DataFrame(
            {
                "constraint": [row.constraint for row in self.rows],
                "kind": [row.kind for row in self.rows],
                "multiplier": np.array([row.multiplier for row in self.rows], dtype=float),
            },
            index=pd.Index([row.label for row in self.rows], name="row"),
        )


def restrictions(estimate: Estimate, at: Face) -> Restrictions:
    """Return an estimate's constraints, with the rows that bind on its face, and no notes."""
    compiled = estimate.compiled
    # A constraint's text can be long, and many rows share it.
    texts = {id(c): repr(c) for c in estimate.spec.constraints if not isinstance(c, Decided)}
    equality = estimate.problem.linear.is_equality
    rows = [
        BindingRow(
            compiled.linear_labels[row],
            texts[id(compiled.linear_origins[row])],
            "equality" if equality[row] else "inequality",
            float(at.multipliers[row]),
        )
        for row in np.flatnonzero(at.rows)
    ]
    for column, pull in zip(np.flatnonzero(at.sign_columns), _pulls(estimate, at), strict=True):
        groups = zip(compiled.signs, compiled.sign_origins, strict=True)
        origin = next(origin for group, origin in groups if column in group.columns)
        label = f"{estimate.spec.design.columns[column]} == 0"
        rows.append(BindingRow(label, texts[id(origin)], "sign", float(pull)))
    # The size limit of a sequence's member and the choice of a split are not the user's.
    tight = {texts.get(id(compiled.inclusion_origins[i])) for i in np.flatnonzero(_tight(estimate))}
    counts = Counter(row.constraint for row in rows)
    states = {text: _state(counts[text], text in tight) for text in texts.values()}
    frequencies = estimate.spec.design.frequencies
    n_edge = int(at.edge_rows.sum() if frequencies is None else frequencies[at.edge_rows].sum())
    return Restrictions(states, tuple(rows), n_edge)


def _state(n_binding: int, tight: bool) -> str:
    if n_binding:
        return "binds" if n_binding == 1 else f"binds in {n_binding} places"
    return "at its limit" if tight else SLACK


def _pulls(estimate: Estimate, at: Face) -> FloatArray:
    """Return the multiplier of each ``coef == 0`` of a sign: what the rows leave of its slope."""
    if at.edge_rows.any() or not at.sign_columns.any():
        return np.full(np.count_nonzero(at.sign_columns), np.nan)
    problem = estimate.problem
    slopes, _ = problem.family.derivatives(problem.predictor(estimate.solution.coef), problem.y)
    gradient = (problem.weights * np.where(problem.weights > 0, slopes, 0)) @ problem.X
    return -np.asarray(gradient + at.multipliers @ problem.linear.matrix)[at.sign_columns]


def _tight(estimate: Estimate) -> BoolArray:
    """Return which inclusion rows have no slack, so that some column cannot enter or leave."""
    rows, support = estimate.compiled.inclusion, estimate.solution.support
    values = rows.matrix @ np.array([*support, *(support[g].any() for g in rows.groups)], float)
    slack = np.minimum(values - rows.lower, rows.upper - values)
    return np.asarray(slack <= FEASIBILITY_TOLERANCE * (1 + np.abs(values)))
