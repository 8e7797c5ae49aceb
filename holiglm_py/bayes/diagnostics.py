"""Split R-hat and effective sample size, for draws of shape (chains, draws, parameters).

Both are computed on normal scores of the ranks, so that a skewed or heavy-tailed posterior, which
is the rule next to a constraint, does not mislead them. A parameter that never varies gets NaN.
"""

import numpy as np
from scipy import fft, special

from holiglm_py.arrays import FloatArray


def split_r_hat(draws: FloatArray) -> FloatArray:
    """Return the larger of the split R-hats for location and for spread."""
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    return np.fmax(_r_hat(_normal_scores(halves)), _r_hat(_normal_scores(folded)))


def effective_size(draws: FloatArray) -> FloatArray:
    """Return the number of independent draws that would locate the centre as well as these."""
    halves = _normal_scores(_split(draws))
    n_chains, length, _ = halves.shape
    within, pooled = _variances(halves)
    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = 1 - (within - _autocovariance(halves).mean(axis=0)) / pooled
    correlation[0] = np.where(pooled > 0, 1.0, np.nan)
    # For a reversible chain the sums of neighbouring lags are positive and decreasing, so what
    # follows the first negative sum is noise.
    pairs = correlation[: length - length % 2].reshape(length // 2, 2, -1).sum(axis=1)
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0.0), axis=0).sum(axis=0) - 1
    total = n_chains * length
    size: FloatArray = total / np.maximum(time, 1 / np.log10(max(total, 10)))
    return size


def _split(draws: FloatArray) -> FloatArray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: FloatArray) -> FloatArray:
    columns = draws.reshape(-1, draws.shape[2]).T
    ranks = np.empty_like(columns)
    for rank, column in zip(ranks, columns, strict=True):
        _, position, ties = np.unique(column, return_inverse=True, return_counts=True)
        rank[:] = (np.cumsum(ties) - (ties - 1) / 2)[position]
    scores: FloatArray = special.ndtri((ranks - 3 / 8) / (ranks.shape[1] + 1 / 4))
    return scores.T.reshape(draws.shape)


def _variances(draws: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the mean variance within a chain, and the variance over all chains."""
    length = draws.shape[1]
    within = draws.var(axis=1, ddof=1).mean(axis=0)
    return within, within * (length - 1) / length + draws.mean(axis=1).var(axis=0, ddof=1)


def _r_hat(draws: FloatArray) -> FloatArray:
    within, pooled = _variances(draws)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(pooled / within)


def _autocovariance(draws: FloatArray) -> FloatArray:
    length = draws.shape[1]
    padded = fft.next_fast_len(2 * length)
    spectrum = fft.rfft(draws - draws.mean(axis=1, keepdims=True), padded, axis=1)
    products = fft.irfft(np.abs(spectrum) ** 2, padded, axis=1)
    return np.asarray(products[:, :length] / length)
