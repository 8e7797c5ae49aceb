"""Better incumbents by local search. Nothing here proves anything: every find is refitted."""

from __future__ import annotations

from collections.abc import Generator, Iterator

import numpy as np
from scipy.linalg import lapack

from holiglm_py.arrays import BoolArray, FloatArray
from holiglm_py.engines.search.gaussian.candidates import Candidates
from holiglm_py.engines.search.gaussian.seeds import MIN_PIVOT

#: Moves checked against the rows, best first, before a neighbourhood is given up.
MAX_MOVES_CHECKED = 30
#: Restarts in a row that may find nothing, for each incumbent and at the least.
FAILURES_PER_INCUMBENT, MIN_FAILURES = 20, 300
#: The work of one neighbourhood, beside its arithmetic.
STEP_WORK = 250_000


class _Neighbourhood:
    """The squares of a support, and of each that is one swap, addition or removal away.

    Row i of ``moves`` removes the i-th member and column j adds column j; the last row removes
    nothing and the last column adds nothing.
    """

    def __init__(self, candidates: Candidates, chosen: BoolArray) -> None:
        data = candidates.data
        self._candidates, self._chosen, self.members = candidates, chosen, np.flatnonzero(chosen)
        size, rows = len(self.members), data.gram_rows(self.members)
        self.work = STEP_WORK + rows.size * (
            12 + (size + (not len(data.gram)) * data.n_dimensions) // 8
        )
        self.moves: FloatArray = np.full((size + 1, data.n_columns + 1), np.inf)
        self.loss = np.inf
        if not size:
            return
        factor, failed = lapack.dpotrf(rows[:, self.members] + MIN_PIVOT * np.eye(size))
        if failed:
            return
        inverse = lapack.dpotrs(factor, np.eye(size))[0]
        coef, loadings = inverse @ data.products[self.members], inverse @ rows
        products = data.products - coef @ rows
        squares = np.maximum(data.squares - np.einsum("ij,ij->j", rows, loadings), MIN_PIVOT)
        self.loss = 1.0 - float(coef @ data.products[self.members])
        lengths = np.sqrt(inverse.diagonal())
        lost, loadings = coef / lengths, loadings / lengths[:, None]
        self.moves[:-1, -1] = self.loss + lost**2
        self.moves[-1, :-1] = self.loss - products**2 / squares
        regained = (products + lost[:, None] * loadings) ** 2 / (squares + loadings**2)
        self.moves[:-1, :-1] = self.moves[:-1, -1:] - regained
        self.moves[:, self.members] = np.inf
        self.moves[:, :-1][:, ~candidates.allowed[0, candidates.first :][: len(chosen)]] = np.inf

    def best(self, change: int, limit: float) -> BoolArray | None:
        """Return the best feasible neighbour below ``limit`` whose size differs by ``change``."""
        size, n_columns = len(self.members), len(self._chosen)
        first_row, first_column = size * (change > 0), n_columns * (change < 0)
        moves = self.moves[
            first_row : size + (change > 0), first_column : n_columns + (change < 0)
        ].copy()
        for _ in range(min(MAX_MOVES_CHECKED, moves.size)):
            row, column = divmod(int(moves.argmin()), moves.shape[1])
            if not moves[row, column] < limit - MIN_PIVOT:
                break
            neighbour = self._chosen.copy()
            if change <= 0:
                neighbour[self.members[row]] = False
            if change >= 0:
                neighbour[column] = True
            if self._candidates.holds(neighbour):
                return neighbour
            moves[row, column] = np.inf
        return None


def polish(candidates: Candidates, visited: set[bytes]) -> Generator[int, None, bool]:
    """Offer neighbours of incumbents until none is of interest; tell whether any was new."""
    n_visited = len(visited)
    while True:
        supports = (model.support for model in candidates.ledger.incumbents())
        support = next((one for one in supports if one.tobytes() not in visited), None)
        if support is None:
            return len(visited) > n_visited
        visited.add(support.tobytes())
        around = _Neighbourhood(candidates, support[candidates.first :])
        limits = candidates.data.to_squares(candidates.ledger.cutoff)
        for change in (0, -1, 1):
            size = len(around.members) + change
            neighbour = around.best(change, limits[size]) if 0 <= size < len(limits) else None
            if neighbour is not None:
                candidates.offer(neighbour)
        yield around.work


def _restart(candidates: Candidates, chosen: BoolArray, rng: np.random.Generator) -> Iterator[int]:
    """Swap some members out at random, descend with them barred and then freely, and offer."""
    members = np.flatnonzero(chosen)
    barred = rng.permutation(members)[: rng.integers(1, 2 + min(len(members) // 2, 8))]
    while True:
        around = _Neighbourhood(candidates, chosen)
        yield around.work
        staying = np.isin(around.members, barred, invert=True)
        around.moves[:, barred] = np.inf
        if not staying.all():
            around.moves[:-1][staying] = np.inf
        neighbour = around.best(0, around.loss if staying.all() else np.inf)
        if neighbour is not None:
            chosen = neighbour
        elif len(barred):
            barred = barred[:0]
        else:
            break
    if around.loss < candidates.data.to_squares(candidates.ledger.cutoff)[len(members)]:
        candidates.offer(chosen)


def improve(candidates: Candidates) -> Iterator[int]:
    """Polish the incumbents and restart from them, yielding the work done after each step."""
    visited: set[bytes] = set()
    rng, failures = np.random.default_rng(0), 0
    while True:
        improved = yield from polish(candidates, visited)
        failures = 0 if improved else failures + 1
        models = [model for model in candidates.ledger.incumbents() if model.size]
        if not models or failures > max(MIN_FAILURES, FAILURES_PER_INCUMBENT * len(models)):
            return
        support = models[rng.integers(len(models))].support
        yield from _restart(candidates, support[candidates.first :], rng)
