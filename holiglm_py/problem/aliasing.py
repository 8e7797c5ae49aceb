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
    aliased = np.zeros(problem.n_columns, dtype=bool)
    # One Gram matrix serves all the supports of a path, unless it is far wider than they are.
    narrow = problem.n_columns > _MANY_COLUMNS
    gram = problem.restricted(support).gram if narrow else problem.gram[np.ix_(support, support)]
    if is_well_conditioned(gram):
        return aliased
    part = problem.restricted(support)
    scaling = Scaling.of(part)
    scaled = replace(part, X=scaling.columns(part), ridge=part.ridge / scaling.spread**2)
    equalities = scaling.transform(part.linear.matrix[part.linear.is_equality])
    aliased[support] = unpinned_columns(design_root(scaled), equalities)
    return aliased
