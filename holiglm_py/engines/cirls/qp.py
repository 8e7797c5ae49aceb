"""Strictly convex quadratic programs, solved as projections onto a polyhedron."""

from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

from holiglm_py.arrays import FloatArray
from holiglm_py.errors import SolverError
from holiglm_py.problem import LinearRows
from holiglm_py.problem.linalg import CANCELLING, unit_rows

try:
    import daqp
except ImportError:  # It has no wheel for some platforms, where `_least_distance` does it all.
    daqp = None

#: The minimiser and one multiplier for each row, positive where its upper side binds.
QPSolution: TypeAlias = tuple[FloatArray, FloatArray]

#: A projection may exceed a row by this share of the largest distance to a violated row.
_ACCURACY = 1e-11
#: An answer that exceeds a row by more than this share of its own length is rejected.
_REJECTION = 1e-8
#: daqp's exit flag for an optimum, its mark for an equality, and its infinity.
_DAQP_OPTIMAL, _DAQP_EQUALITY, _DAQP_INFINITY = 1, 5, 1e30


def solve_qp(hessian: FloatArray, gradient: FloatArray, rows: LinearRows) -> QPSolution | None:
    """Minimise ``x' hessian x / 2 + gradient' x`` over the rows; None if they are infeasible."""
    inverse_root = inverse_cholesky(hessian)
    if inverse_root is None:
        raise SolverError("A quadratic program needs a positive definite matrix.")
    return solve_whitened(inverse_root, gradient, rows)


def inverse_cholesky(hessian: FloatArray) -> FloatArray | None:
    """Return the upper triangular U with ``U' hessian U = I``, if the matrix is definite."""
    if not hessian.size:
        return hessian
    root, failed = lapack.dpotrf(hessian)
    if not failed:
        root, failed = lapack.dtrtri(root)
    return None if failed or not np.isfinite(root).all() else np.asarray(root)


def solve_whitened(
    inverse_root: FloatArray,
    gradient: FloatArray,
    rows: LinearRows,
    rounding: FloatArray | float = 0.0,
) -> QPSolution | None:
    """Do `solve_qp` given `inverse_cholesky`; each row's sides are uncertain by ``rounding``."""
    free = -inverse_root @ (gradient @ inverse_root)
    if not len(rows):
        return free, np.zeros(0)
    values = rows.matrix @ free
    normals, lengths = unit_rows(rows.matrix @ inverse_root)
    rounding = rounding + 1e-15 * np.abs(rows.matrix) @ np.abs(free)
    lower, upper = (rows.lower - values) / lengths, (rows.upper - values) / lengths
    nearest = _project(normals, lower, upper, rounding / lengths)
    if nearest is None:
        return None
    return free + inverse_root @ nearest[0], nearest[1] / lengths


def _project(
    normals: FloatArray, lower: FloatArray, upper: FloatArray, rounding: FloatArray
) -> QPSolution | None:
    """Return the shortest x with ``lower <= normals @ x <= upper``, for unit or zero normals."""
    distances = np.maximum(lower, -upper)
    violated = distances > rounding
    if not violated.any():
        return np.zeros(normals.shape[1]), np.zeros(len(normals))
    seen = np.asarray(normals.any(axis=1))
    if (violated & ~seen).any() or (lower - upper > 2 * rounding).any():
        return None
    scale = distances.max()
    normals, lower, upper = normals[seen], lower[seen] / scale, upper[seen] / scale
    rounding = rounding[seen] / scale
    # Rows that meet in a point can miss it by rounding, or shut off a direction by it, so later
    # attempts widen them.
    first, answer = _least_distance if daqp is None else _active_set, None
    for method, widening in dict.fromkeys([(first, 0.0), (first, 1.0), (_least_distance, 1.0)]):
        room = widening * (rounding + _ACCURACY)
        found = method(normals, lower - room, upper + room)
        if found is not None and _is_projection(normals, lower - room, upper + room, *found):
            multipliers = np.zeros(len(seen))
            multipliers[seen] = scale * found[1]
            answer = scale * found[0], multipliers
            if widening or np.abs(found[1]).max() <= CANCELLING * np.abs(found[0]).max():
                break
    return answer


def _is_projection(
    normals: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    x: FloatArray,
    multipliers: FloatArray,
) -> bool:
    """Check feasibility, complementarity and stationarity, whatever the solver reported."""
    values, room = normals @ x, _REJECTION * (1 + np.abs(x).max())
    excess = np.maximum(lower - values, values - upper)
    slack = np.where(multipliers > 0, upper - values, np.where(multipliers < 0, values - lower, 0))
    drift = np.abs(x + multipliers @ normals).max() - 1e-14 * np.abs(multipliers).max()
    return bool(excess.max() <= room and slack.max() <= room and drift <= room)


def _active_set(normals: FloatArray, lower: FloatArray, upper: FloatArray) -> QPSolution | None:
    p = normals.shape[1]
    x, _, flag, info = daqp.solve(
        np.eye(p),
        np.zeros(p),
        normals,
        np.minimum(upper, _DAQP_INFINITY),
        np.maximum(lower, -_DAQP_INFINITY),
        np.where(lower >= upper, _DAQP_EQUALITY, 0).astype(np.intc),
        primal_tol=_ACCURACY / 10,
        iter_limit=1000 + 20 * (p + len(normals)),
    )
    return (np.asarray(x), np.asarray(info["lam"])) if flag == _DAQP_OPTIMAL else None


def _least_distance(normals: FloatArray, lower: FloatArray, upper: FloatArray) -> QPSolution | None:
    """Project through non-negative least squares: slower, but not upset by dependent rows.

    This is the reduction of Lawson and Hanson, Solving Least Squares Problems.
    """
    from scipy.optimize import nnls

    below, above = np.isfinite(lower), np.isfinite(upper)
    walls = np.vstack([normals[below], -normals[above]])
    floors = np.concatenate([lower[below], -upper[above]])
    system, lengths = unit_rows(np.column_stack([walls, floors]))
    target = np.append(np.zeros(normals.shape[1]), 1.0)
    try:
        weights, distance = nnls(system.T, target, maxiter=30 * max(system.shape))
    except RuntimeError as error:
        raise SolverError("A quadratic program did not converge.") from error
    if distance < _ACCURACY:
        return None
    weights = weights / lengths / distance**2
    multipliers = np.zeros(len(normals))
    multipliers[below] -= weights[: below.sum()]
    multipliers[above] += weights[below.sum() :]
    walls, floors, x = walls[weights > 0], floors[weights > 0], np.zeros(normals.shape[1])
    # The second pass meets each row to its own precision, however far off the others are.
    for _ in range(2):
        x += np.linalg.lstsq(walls, floors - walls @ x, rcond=None)[0]
    return x, multipliers
