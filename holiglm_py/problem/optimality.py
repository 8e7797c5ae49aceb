"""The optimality conditions on a fixed support, checked apart from any engine."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from holiglm_py.arrays import BoolArray, FloatArray, IntArray
from holiglm_py.problem.feasibility import (
    BINDING_TOLERANCE,
    binding_sides,
    domain_excess,
    natural_scaling,
    rows_at,
)
from holiglm_py.problem.linalg import CANCELLING, dependent_columns, triangular_root, unit_rows
from holiglm_py.problem.problem import Problem

#: The largest `Optimality.residual` of a point that counts as stationary ...
OPTIMALITY_TOLERANCE = 1e-6
#: ... which is where a Newton step would gain this share of the loss.
_LARGEST_GAIN = 1e-8
#: Every direction is given this curvature, as a share of the slopes' size, so that the rounding
#: along an aliased column does not pass for a gain.
_LEAST_CURVATURE = 1e-10


@dataclass(frozen=True, eq=False)
class Optimality:
    """Multipliers that explain the gradient as far as the binding rows can.

    Attributes
    ----------
    multipliers : ndarray
        For each linear row, how fast the loss falls as the row's value rises. Positive where
        the upper side binds and negative where the lower does.
    binding : ndarray of bool
        The linear rows with no slack.
    domain_rows : ndarray of int
        The observations on the edge of the link's domain.
    sign_columns : ndarray of bool
        The columns of the support that a sign group holds at zero.
    """

    multipliers: FloatArray
    binding: BoolArray
    domain_rows: IntArray
    sign_columns: BoolArray
    _residual: Callable[[], float] = field(repr=False)

    @cached_property
    def residual(self) -> float:
        """A bound on the gradient left unexplained, measured by the loss that it could gain.

        A plain norm would let one heavy row, or nearly collinear columns, hide a large gain.
        """
        return self._residual()


def check_optimality(problem: Problem, coef: FloatArray, support: BoolArray) -> Optimality:
    """Fit multipliers of the right signs to the gradient, by non-negative least squares."""
    scaling, _ = natural_scaling(problem)
    slopes, _ = _derivatives(problem, coef)
    gradient = scaling.transform((slopes @ problem.X + problem.ridge * coef)[None])[0, support]
    rows = rows_at(problem, coef)
    at_lower, at_upper = binding_sides(problem, rows, coef, support)
    edge = np.zeros(0, dtype=np.intp)
    if np.isfinite(problem.family.domain).any():
        edge = np.flatnonzero(domain_excess(problem, coef) >= -BINDING_TOLERANCE)
    low, high = problem.family.domain
    eta = problem.X[edge] @ coef + problem.offset[edge]
    walls = np.where(high - eta < eta - low, 1.0, -1.0)[:, None] * problem.X[edge]
    walls = np.unique(walls, axis=0) if len(edge) else walls
    normals = np.vstack([rows.matrix[at_upper], -rows.matrix[at_lower], walls])
    normals = scaling.transform(normals)[:, support]
    weights = _explain(gradient, normals)
    multipliers = np.zeros(len(rows))
    n_upper, n_lower, n_linear = at_upper.sum(), at_lower.sum(), len(problem.linear)
    multipliers[at_upper] += weights[:n_upper]
    multipliers[at_lower] -= weights[n_upper : n_upper + n_lower]
    held = rows.matrix[n_linear:][at_lower[n_linear:]].any(axis=0) & support
    binding = (at_lower | at_upper)[:n_linear]
    residual = partial(_residual, problem, coef, support, gradient, normals, weights)
    return Optimality(multipliers[:n_linear], binding, edge, held, residual)


def _derivatives(problem: Problem, coef: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the weighted slope and curvature of each row."""
    slope, curvature = problem.family.derivatives(problem.predictor(coef), problem.y)
    weights, used = problem.weights, problem.weights > 0
    return weights * np.where(used, slope, 0.0), weights * np.where(used, curvature, 0.0)


def _explain(gradient: FloatArray, normals: FloatArray) -> FloatArray:
    """Return the non-negative weights that make ``gradient + weights @ normals`` shortest."""
    size = float(np.abs(gradient).max(initial=0.0))
    if not normals.size or not 0 < size < np.inf:
        return np.zeros(len(normals))
    from scipy.optimize import nnls

    units, lengths = unit_rows(normals)
    target, most = -gradient / size, 30 * max(normals.shape)
    weights = nnls(units.T, target, maxiter=most)[0]
    # Rows that repeat each other but for rounding could explain anything, with huge weights. Rows
    # that only look alike because their columns differ in size are told apart by equal columns.
    if weights.max() > CANCELLING and dependent_columns(unit_rows(units[weights > 0].T)[0]).any():
        braked = np.vstack([units.T, np.eye(len(units)) / CANCELLING])
        weights = nnls(braked, np.append(target, np.zeros(len(units))), maxiter=most)[0]
    return np.asarray(weights * size / lengths)


def _residual(
    problem: Problem,
    coef: FloatArray,
    support: BoolArray,
    gradient: FloatArray,
    normals: FloatArray,
    weights: FloatArray,
) -> float:
    """Return the root of Newton's decrement, on the scale of `OPTIMALITY_TOLERANCE`."""
    scaling, unit = natural_scaling(problem)
    slopes, curvatures = _derivatives(problem, coef)
    allowed = _LARGEST_GAIN * abs(problem.loss(coef)) + 30 * problem.negligible_loss
    size = float(np.abs(slopes).sum()) * scaling.response_spread + allowed / unit
    least = _LEAST_CURVATURE * size / unit
    rest = gradient + weights @ normals
    if not np.isfinite([*rest, allowed, curvatures.sum()]).all():
        return np.inf
    gain = float(rest @ rest) / least if rest.any() else 0.0
    # That bound needs no Hessian, and is usually small enough.
    if gain > 1e-6 * allowed:
        # Large coefficients that cancel blur each predictor.
        blur = 1e-14 * (np.abs(problem.X) @ np.abs(coef) + np.abs(problem.offset))
        allowed += float(curvatures @ blur**2)
        ridge = np.diag(np.sqrt(problem.ridge))
        root = scaling.transform(np.vstack([triangular_root(problem.X, curvatures), ridge]))
        root = np.vstack([root[:, support], np.sqrt(least) * np.eye(len(rest))])
        whitened = linalg.solve_triangular(
            np.linalg.qr(root, mode="r"), np.vstack([gradient, rest, normals]).T, trans="T"
        ).T
        again = whitened[0] + _explain(whitened[0], whitened[2:]) @ whitened[2:]
        gain = float(min(again @ again, whitened[1] @ whitened[1]))
    return OPTIMALITY_TOLERANCE * float(np.sqrt(gain / allowed)) if gain else 0.0
