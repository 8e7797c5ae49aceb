"""The downward tree: one search for all sizes, from the fit on every column."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from holiglm_py.arrays import FloatArray
from holiglm_py.engines.search.gaussian.candidates import Candidates
from holiglm_py.engines.search.gaussian.downward_kernel import Stack, search
from holiglm_py.engines.search.gaussian.factorization import Factorization
from holiglm_py.engines.search.gaussian.lanes import Lane, Mapper, Tree
from holiglm_py.engines.search.gaussian.nodes import LARGEST, N_FIELDS, N_FORCED, N_FREE, SMALLEST
from holiglm_py.engines.search.ledger import SizeLedger

#: Bytes that one stack may reserve, and those beyond which no further lane gets one. Only the
#: levels reached are ever touched.
MAX_STACK_BYTES, SHARED_BYTES = 1 << 30, 1 << 28


class DownwardTree(Tree):
    """Searches, a part at a time, every size of interest that no other tree has ``closed``."""

    def __init__(self, candidates: Candidates, mapper: Mapper, roots: list[Factorization]) -> None:
        self._root, self._waiting = roots[0], list(roots)
        self.closed = np.zeros(len(candidates.ledger.cutoff), dtype=bool)
        lowest = min(float(root.losses(np.zeros(1))[0]) for root in roots)
        wanted = candidates.ledger.cutoff[: candidates.largest_size + 1] > lowest
        self._largest = int(np.flatnonzero(wanted).max(initial=0))
        self._depth = self._largest + len(candidates.logic.groups) + 2
        stack_bytes = 2 * self._depth * max(root.gram.nbytes for root in roots)
        self.fits_in_memory = stack_bytes <= MAX_STACK_BYTES
        super().__init__(candidates, mapper, search, SHARED_BYTES // stack_bytes)

    def new_lane(self) -> Lane:
        """Return an idle lane for the current part."""
        depth, width = self._depth, len(self._root.gram)
        stack = Stack(
            np.zeros((depth, N_FIELDS), dtype=np.intp),
            np.zeros((depth, self._largest + 1)),
            np.empty((depth, width, width)),
            np.empty((depth, width, width)),
            np.empty((depth, width), dtype=np.intp),
            np.empty((depth, self.candidates.n_variables), dtype=np.int8),
        )
        packing = self.candidates.packing and self.candidates.packing.for_thread()
        # Where only the best of each size counts, the kernel lowers its own limits as it goes.
        # Elsewhere it must come back for the ledger's, and so has little room for finds.
        if isinstance(self.candidates.ledger, SizeLedger):
            # Each find is refitted, and no time limit ends a round.
            room = int(np.clip(2**27 // width**3, 32, 512))
            return self.lane_with(stack, room, packing, self._root.slack)
        return self.lane_with(stack, 32, packing, np.inf)

    def limits(self) -> FloatArray:
        """Return the rise at which each size is pruned."""
        limits = self._root.limits(self.candidates.ledger.cutoff)
        limits[self.closed] = -np.inf
        return limits

    def steps(self) -> Iterator[int]:
        """Search, and yield the work done after each round but the last."""
        while self._waiting:
            self._root, self.lanes = self._waiting.pop(0), []
            self._plant()
            while self.busy:
                work = self.run_round()
                if self.busy or self._waiting:
                    yield work

    def _plant(self) -> None:
        """Start the current part, unless the rows or the sizes leave nothing of it."""
        part, free = self._root.part, self._root.part.free
        n_held = int(np.count_nonzero(part.held))
        state = self.candidates.state_within(part.held, part.held | part.fitted)
        if state is None or n_held > self._largest:
            return
        lane = self.new_lane()
        stack, largest = lane.stack, min(self._largest, n_held + len(free))
        stack.nodes[0, [SMALLEST, LARGEST, N_FORCED, N_FREE]] = n_held, largest, n_held, len(free)
        stack.inverses[0], stack.grams[0] = self._root.inverse, self._root.gram
        stack.columns[0, 1:], stack.states[0] = free, state
        lane.level, self.lanes = 0, [lane]

    def bounds(self) -> FloatArray:
        """Return lower bounds, by size, on the loss of all that is unexplored."""
        waiting = [root.losses(np.zeros(len(self.closed))) for root in self._waiting]
        return np.asarray(np.min([self._root.losses(self.floors()), *waiting], axis=0))
