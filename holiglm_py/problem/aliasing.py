"""Columns that add nothing to those before them."""

from dataclasses import replace

import numpy as np

from holiglm_py.arrays import BoolArray, FloatArray
from holiglm_py.problem.linalg import (
    dependent_columns,
    is_well_conditioned,
    triangular_root,
    unit_rows,
)
from holiglm_py.problem.problem import Problem
from holiglm_py.problem.scaling import Scaling

_MANY_COLUMNS = 200


def design_root(problem: Problem) -> FloatArray:
    """Return a short matrix whose Gram matrix is the weighted design's plus the ridge."""
    root = triangular_root(problem.X, problem.weights)
    return np.vstack([root, np.diag(np.sqrt(problem.ridge))[problem.ridge > 0]])


def unpinned_columns(root: FloatArray, rows: FloatArray) -> BoolArray:
    """Return the columns that earlier ones replace in both the design and these rows."""
    columns, lengths = unit_rows(root.T)
    return dependent_columns(np.vstack([columns.T, unit_rows(rows / lengths)[0]]))


def aliased_columns(problem: Problem, support: BoolArray) -> BoolArray:
    """Return the support's columns that earlier ones explain, given equalities and ridge."""
    return np.asarray(aliased_in_each(problem, support[None])[0])


def aliased_in_each(problem: Problem, supports: BoolArray) -> BoolArray:
    """Do `aliased_columns` for several supports, with one factorisation of the design's rows."""
    aliased, used = np.zeros_like(supports), np.asarray(supports.any(axis=0))
    # The problem keeps its Gram matrix for other calls, unless that is far wider than they need.
    narrow = problem.n_columns > _MANY_COLUMNS
    gram = problem.restricted(used).gram if narrow else problem.gram[np.ix_(used, used)]
    if is_well_conditioned(gram):
        return aliased
    part = problem.restricted(used)
    scaling = Scaling.of(part)
    root = design_root(replace(part, X=scaling.columns(part), ridge=part.ridge / scaling.spread**2))
    equalities, gram = scaling.transform(part.linear.matrix[part.linear.is_equality]), root.T @ root
    for found, support, own in zip(aliased, supports, supports[:, used], strict=True):
        if not is_well_conditioned(gram[np.ix_(own, own)]):
            found[support] = unpinned_columns(root[:, own], equalities[:, own])
    return aliased
