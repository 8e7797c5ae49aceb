"""The upward tree: one search for each size in turn, from the empty model."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from holiglm_py.arrays import FloatArray
from holiglm_py.engines.search.gaussian.candidates import Candidates
from holiglm_py.engines.search.gaussian.lanes import MAX_LANES, Lane, Mapper, Tree
from holiglm_py.engines.search.gaussian.least_squares import EPSILON
from holiglm_py.engines.search.gaussian.nodes import LARGEST, N_FIELDS, SMALLEST
from holiglm_py.engines.search.gaussian.perspective import BASE, WORK, Relaxation, relax
from holiglm_py.engines.search.gaussian.propagation import FREE, IN, OUT
from holiglm_py.engines.search.gaussian.upward_kernel import Products, Stack, search

#: Overlaps are summed over at most this many columns; larger sums rarely leave a bound.
MAX_OVERLAPS = 48
#: Multiplications in one block of rows of the Gram matrix, between two looks at the clock.
BLOCK_WORK = 200_000_000
#: Below this share of a column's squared length, a ridge is too weak for its relaxation.
MIN_RIDGE = 1e-5
#: Calls that the relaxation gets for the bound at a root.
ROOT_CALLS = 6


class UpwardTree(Tree):
    """Searches the sizes of interest, smallest first.

    Attributes
    ----------
    closed : ndarray
        The sizes that are finished.
    """

    reads_ancestors = True

    def __init__(self, candidates: Candidates, mapper: Mapper) -> None:
        super().__init__(candidates, mapper, search, MAX_LANES)
        data, n_sizes = candidates.data, len(candidates.ledger.cutoff)
        self.closed = np.zeros(n_sizes, dtype=bool)
        self._proven = np.zeros(n_sizes)
        self._size = 0
        self._relaxes = bool(data.ridge.min() >= MIN_RIDGE)
        self._products = Products(data.columns, data.ridge, data.gram, np.zeros((1, n_sizes - 1)))

    def new_lane(self) -> Lane:
        """Return an idle lane for the current size."""
        data, depth = self.candidates.data, self._size + 1
        products, squares, factors, gains = np.empty((4, depth, data.n_columns))
        stack = Stack(
            np.zeros((depth, N_FIELDS), dtype=np.intp),
            np.zeros((depth, depth)),
            np.empty(depth),
            products,
            squares,
            factors,
            gains,
            np.empty((depth, self.candidates.n_variables), dtype=np.int8),
        )
        relaxation = Relaxation.of(data) if self._relaxes else None
        return self.lane_with(stack, 16, self._products, relaxation)

    def limits(self) -> FloatArray:
        """Return the squares at which each size is pruned."""
        limits = self.candidates.data.to_squares(self.candidates.ledger.cutoff)
        return np.where(limits > self._proven, limits, -np.inf)

    def steps(self) -> Iterator[int]:
        """Search, and yield the work done after each round."""
        while self._size <= self.candidates.largest_size:
            if self._size == 2:
                yield from self._sum_overlaps()
            if self.limits()[self._size] > 0:
                self._plant()
                while self.busy:
                    yield self.run_round()
            self.closed[self._size] = True
            self._size += 1
            self.lanes = []

    def _plant(self) -> None:
        """Start the current size, from a Gram matrix shifted down by more than its rounding."""
        data, size, lane = self.candidates.data, self._size, self.new_lane()
        shift = (size + 1) * (2 * data.rounding + 4 * (size + 1) * EPSILON)
        stack = lane.stack
        stack.nodes[0, [SMALLEST, LARGEST]] = size
        stack.losses[0] = data.response @ data.response - shift
        stack.products[0], stack.states[0] = data.products, self.candidates.root_state
        # A column of zeros gains nothing, and with a length it is not mistaken for unbounded.
        stack.squares[0] = np.where(data.squares > 0, data.squares - shift, 1.0)
        lane.level, self.lanes = 0, [lane]

    def _sum_overlaps(self) -> Iterator[int]:
        """Sum each column's largest products with others, for as many as a model can hold."""
        data = self.candidates.data
        count = min(self.candidates.largest_size - 1, MAX_OVERLAPS)
        overlaps = np.zeros((count + 2, data.n_columns))
        overlaps[-1] = np.inf
        height = max(BLOCK_WORK // data.columns.size, 128)
        for start in range(0, data.n_columns, height):
            if not (self.limits()[self._size :] > 0).any():
                return
            index = np.arange(start, min(start + height, data.n_columns))
            rows = np.abs(data.gram_rows(index))
            rows[np.arange(len(index)), index] = 0.0
            rows.partition(-count, axis=1)
            largest = np.sort(rows[:, -count:], axis=1)[:, ::-1]
            overlaps[1:-1, index] = largest.cumsum(axis=1).T
            yield 4 * rows.size
        self._products = self._products._replace(overlaps=overlaps)

    def root_steps(self) -> Iterator[int]:
        """Bound all sizes at once, and yield the work done after each step."""
        data = self.candidates.data
        work = data.columns.size * min(data.columns.shape)
        if self._relaxes:
            yield from self._relax_root()
        elif work <= BLOCK_WORK:
            np.maximum(self._proven, data.unexplained(), out=self._proven)
            yield work

    def _relax_root(self) -> Iterator[int]:
        """Solve the relaxation for the largest size and for its halves."""
        data, state = self.candidates.data, self.candidates.root_state
        held = state[: data.n_columns]
        n_in = int(np.count_nonzero(held == IN))
        count = min(self.candidates.largest_size - n_in, int(np.count_nonzero(held == FREE)))
        relaxation, top = Relaxation.of(data), np.empty(data.n_columns)
        while count > 0:
            for _ in range(ROOT_CALLS):
                relaxation.scalars[WORK] = 0.0
                relax(relaxation, state, count, np.inf, top)
                # The same scores bound every size, whichever columns the rows hold in.
                scores = np.sort(np.where(held == OUT, 0.0, relaxation.scores))[::-1]
                bounds = relaxation.scalars[BASE] - scores.cumsum()
                np.fmax(self._proven[1:], bounds, out=self._proven[1:])
                yield int(relaxation.scalars[WORK]) // 4
            count //= 2

    def bounds(self) -> FloatArray:
        """Return lower bounds, by size, on the loss of all that is unexplored."""
        squares = np.where(self.closed, np.inf, self._proven)
        if self.lanes:
            squares[self._size] = max(squares[self._size], self.floors()[self._size])
        return self.candidates.data.to_loss(squares)
