"""The first incumbents, by forward selection."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from holiglm_py.arrays import BoolArray, FloatArray
from holiglm_py.engines.search.gaussian.candidates import Candidates
from holiglm_py.engines.search.gaussian.least_squares import LeastSquares
from holiglm_py.engines.search.seeds import completed

#: The heuristics leave a column alone once others explain all but this share of its square.
MIN_PIVOT = 1e-11
#: Once time is up, sizes beyond this are refitted a tenth apart; the smaller model serves between.
ALWAYS_REFITTED = 64


class _GreedyFit:
    """The fit on the columns added so far, kept as the rows of a Cholesky factor."""

    def __init__(self, data: LeastSquares, capacity: int) -> None:
        self._data, self._rank = data, 0
        self._factor = np.empty((capacity, data.n_columns))
        self._products, self._squares = data.products.copy(), data.squares.copy()
        self.loss = 1.0

    def gains(self) -> FloatArray:
        """Return what adding each column would take off the squares."""
        usable = self._squares > MIN_PIVOT
        return np.asarray(usable * self._products**2 / np.maximum(self._squares, MIN_PIVOT))

    def add(self, column: int) -> None:
        """Add a column."""
        if self._squares[column] <= MIN_PIVOT or self._rank == len(self._factor):
            return
        factor, length = self._factor[: self._rank], self._squares[column] ** 0.5
        row = (self._data.gram_rows(np.array([column]))[0] - factor[:, column] @ factor) / length
        along = self._products[column] / length
        self._products -= along * row
        self._squares -= row**2
        self._factor[self._rank] = row
        self._rank += 1
        self.loss -= along**2


def _forward_path(candidates: Candidates) -> Iterator[tuple[BoolArray, float]]:
    """Yield growing supports that satisfy the rows, each with its squares or an underestimate."""
    data, logic, largest = candidates.data, candidates.logic, candidates.largest_size
    counted = slice(candidates.first, logic.n_columns)
    forced, allowed = candidates.forced, candidates.allowed.copy()
    fit, added = _GreedyFit(data, largest), np.zeros(data.n_columns, dtype=bool)
    while True:
        for column in np.flatnonzero(forced[0, counted] & ~added).tolist():
            fit.add(column)
        added, gains = forced[0, counted], fit.gains()
        if candidates.holds(added):
            yield added, fit.loss
        elif (support := _complete(candidates, forced, allowed, gains)) is not None:
            yield support, 0.0
        gains[added | ~allowed[0, counted]] = 0.0
        while True:
            best = int(gains.argmax())
            if gains[best] <= 0 or np.count_nonzero(added) >= largest:
                return
            more, fewer = forced.copy(), allowed.copy()
            more[0, candidates.first + best] = True
            if not logic or (
                logic.propagate(more, fewer)[0] and np.count_nonzero(more[0, counted]) <= largest
            ):
                forced, allowed = more, fewer
                break
            gains[best] = 0.0


def _complete(
    candidates: Candidates, forced: BoolArray, allowed: BoolArray, gains: FloatArray
) -> BoolArray | None:
    """Add the columns that the rows ask for, preferring those that gain most."""
    problem, order = candidates.data.problem, np.argsort(gains, kind="stable") + candidates.first
    columns = slice(problem.n_columns)
    support = completed(problem, forced[0, columns], allowed[0, columns], order)
    return None if support is None else support[candidates.first :]


def seed(candidates: Candidates, stopped: Callable[[], bool]) -> None:
    """Offer the path of forward selection, whether or not there is time left."""
    if candidates.largest_size < 0:
        return
    path = sorted(_forward_path(candidates), key=lambda model: np.count_nonzero(model[0]))
    sizes = np.array([np.count_nonzero(support) for support, _ in path], dtype=np.intp)
    losses = candidates.data.to_loss(np.array([squares for _, squares in path]) - MIN_PIVOT)
    ledger, refitted = candidates.ledger, np.inf
    # The promising ones lower the cutoffs, which spares most of the others their refit.
    for model in (*ledger.promising(sizes, losses)[::-1], *range(len(path))):
        size = sizes[model]
        skipped = size > ALWAYS_REFITTED and size > 0.9 * refitted and stopped()
        if losses[model] < ledger.cutoff[size] and not skipped:
            candidates.offer(path[model][0])
            refitted = min(refitted, size)
