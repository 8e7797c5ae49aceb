"""Dense linear algebra on tall matrices, a block of rows at a time."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from holiglm_py.arrays import BoolArray, FloatArray

#: A column is a combination of others when they explain all but this share of its norm.
RANK_TOLERANCE = 1e-10
#: A Gram matrix is trusted when the others leave each column this share of its squared norm.
WELL_CONDITIONED = 1e-6
#: Multipliers of unit rows that are this many times the length of their sum may rest on rounding.
CANCELLING = 1e6
#: Up to this many columns, a loop over them costs little.
_FEW_COLUMNS = 16
#: Entries in a block of rows: about half a megabyte, which stays in cache.
_BLOCK_ENTRIES = 1 << 16


def row_blocks(n_rows: int, n_columns: int) -> Iterator[slice]:
    """Split rows so that no step copies a whole design."""
    size = max(_BLOCK_ENTRIES // max(n_columns, 1), 4 * n_columns)
    return (slice(start, start + size) for start in range(0, n_rows, size))


def gram(X: FloatArray, weights: FloatArray) -> FloatArray:
    """Return ``X' diag(weights) X`` for non-negative weights."""
    result = np.zeros((X.shape[1], X.shape[1]))
    for rows in row_blocks(*X.shape):
        block = X[rows] * np.sqrt(weights[rows])[:, None]
        result += block.T @ block
    return result


def triangular_root(X: FloatArray, weights: FloatArray, y: FloatArray | None = None) -> FloatArray:
    """Return R of the QR decomposition of the weighted rows, with ``y`` as a last column."""
    size, scale = X.shape[1] + (y is not None), np.sqrt(weights)[:, None]

    def block(rows: slice) -> FloatArray:
        part = X[rows] if y is None else np.column_stack([X[rows], y[rows]])
        return np.multiply(part, scale[rows], order="F")

    blocks = list(row_blocks(len(X), size))
    if not size or len(blocks) < 2:
        return np.asarray(np.linalg.qr(block(slice(None)), mode="r"))
    root = np.zeros((size, size), order="F")
    for rows in blocks:
        # LAPACK's routine for a triangle above further rows, in panels of up to 16 columns.
        root = lapack.dtpqrt(0, min(size, 16), root, block(rows), True, True)[0]
    return np.ascontiguousarray(root)


def is_well_conditioned(matrix: FloatArray) -> bool:
    """Return whether a Gram matrix, and so each of its principal blocks, is safe to invert."""
    scale = np.sqrt(matrix.diagonal())
    if not len(scale) or not (scale > 0).all():
        return not len(scale)
    factor, failed = lapack.dpotrf(matrix / scale / scale[:, None])
    if failed:
        return False
    inverse, failed = lapack.dtrtri(factor)
    return not failed and bool(np.abs(inverse).max() <= WELL_CONDITIONED**-0.5)


def unit_rows(matrix: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the rows scaled to length one, and their lengths; a zero row counts as one."""
    lengths = np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
    lengths[lengths == 0] = 1.0
    return matrix / lengths[:, None], lengths


def dependent_columns(matrix: FloatArray) -> BoolArray:
    """Return which columns are combinations of earlier ones."""
    dependent, units = np.ones(matrix.shape[1], dtype=bool), unit_rows(matrix.T)[0]
    # Until it meets a dependent column, a QR factorisation gives the same lengths far sooner.
    if len(matrix) >= len(units) > _FEW_COLUMNS:
        lengths = np.abs(np.diagonal(np.linalg.qr(units.T, mode="r")))
        if (lengths > 2 * RANK_TOLERANCE).all():
            return ~dependent
    basis = np.empty((min(matrix.shape), matrix.shape[0]))
    rank = 0
    for position, column in enumerate(units):
        # One pass of Gram-Schmidt loses orthogonality; a second restores it.
        rest = column - basis[:rank].T @ (basis[:rank] @ column)
        rest -= basis[:rank].T @ (basis[:rank] @ rest)
        length = np.linalg.norm(rest)
        if length > RANK_TOLERANCE and rank < len(basis):
            basis[rank], dependent[position] = rest / length, False
            rank += 1
    return dependent


def null_space(matrix: FloatArray) -> FloatArray:
    """Return an orthonormal basis, in columns, of the directions that the rows do not see."""
    if not matrix.size:
        return np.eye(matrix.shape[1])
    _, values, directions = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    return np.asarray(directions[int((values > RANK_TOLERANCE * values[0]).sum()) :].T)


def ridged_root(X: FloatArray, ridge: FloatArray, y: FloatArray) -> FloatArray:
    """Return R of the QR decomposition of ``[X y]`` above the rows of the ridge."""
    n_rows, size = X.shape
    system = np.zeros((n_rows + size + 1, size + 1), order="F")
    system[:n_rows, :size], system[:n_rows, size] = X, y
    np.fill_diagonal(system[n_rows:, :size], np.sqrt(ridge))
    packed: FloatArray = lapack.dgeqrf(system, lwork=32 * (size + 1), overwrite_a=True)[0]
    return np.triu(packed[: size + 1])


def least_squares(X: FloatArray, ridge: FloatArray, y: FloatArray) -> tuple[FloatArray, float]:
    """Return the coefficients and the penalised squares, by QR; an aliased column gets zero."""
    root, kept = ridged_root(X, ridge, y), np.ones(X.shape[1], dtype=bool)
    lengths = np.sqrt(np.einsum("ij,ij->j", root, root))
    if (np.abs(root.diagonal()) <= RANK_TOLERANCE * lengths)[:-1].any():
        kept = ~dependent_columns(root[:-1, :-1])
        root = ridged_root(X[:, kept], ridge[kept], y)
    coef = np.zeros(len(kept))
    if kept.any():
        coef[kept] = lapack.dtrtrs(root[:-1, :-1], root[:-1, -1])[0]
    return coef, float(root[-1, -1]) ** 2
