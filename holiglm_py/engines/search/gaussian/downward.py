"""The downward tree: one search for all sizes, from the fit on every column."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from holiglm_py.arrays import FloatArray
from holiglm_py.engines.search.gaussian.candidates import Candidates
from holiglm_py.engines.search.gaussian.downward_kernel import Stack, search
from holiglm_py.engines.search.gaussian.factorization import Factorization
from holiglm_py.engines.search.gaussian.lanes import Lane, Mapper, Tree
from holiglm_py.engines.search.gaussian.nodes import LARGEST, N_FIELDS, N_FREE
from holiglm_py.engines.search.ledger import SizeLedger

#: Bytes that one stack may reserve, and those beyond which no further lane gets one. Only the
#: levels reached are ever touched.
MAX_STACK_BYTES, SHARED_BYTES = 1 << 30, 1 << 28


class DownwardTree(Tree):
    """Searches every size that is of interest and that no other tree has ``closed``."""

    def __init__(self, candidates: Candidates, mapper: Mapper, root: Factorization) -> None:
        self._root, self.candidates = root, candidates
        self.closed = np.zeros(len(candidates.ledger.cutoff), dtype=bool)
        wanted = self.limits()[: candidates.largest_size + 1] > 0
        self._largest = int(np.flatnonzero(wanted).max(initial=0))
        self._depth = self._largest + len(candidates.logic.groups) + 2
        stack_bytes = 2 * self._depth * root.gram.nbytes
        self.fits_in_memory = stack_bytes <= MAX_STACK_BYTES
        super().__init__(candidates, mapper, search, SHARED_BYTES // stack_bytes)

    def new_lane(self) -> Lane:
        """Return an idle lane."""
        depth, width = self._depth, len(self._root.gram)
        stack = Stack(
            np.zeros((depth, N_FIELDS), dtype=np.intp),
            np.zeros((depth, self._largest + 1)),
            np.empty((depth, width, width)),
            np.empty((depth, width, width)),
            np.empty((depth, width), dtype=np.intp),
            np.empty((depth, len(self.candidates.root_state)), dtype=np.int8),
        )
        packing = self.candidates.packing and self.candidates.packing.for_thread()
        # Where only the best of each size counts, the kernel lowers its own limits as it goes.
        # Elsewhere it must come back for the ledger's, and so has little room for finds.
        if isinstance(self.candidates.ledger, SizeLedger):
            return self.lane_with(stack, 512, packing, self._root.slack)
        return self.lane_with(stack, 32, packing, np.inf)

    def limits(self) -> FloatArray:
        """Return the rise at which each size is pruned."""
        limits = self._root.limits(self.candidates.ledger.cutoff)
        limits[self.closed] = -np.inf
        return limits

    def steps(self) -> Iterator[int]:
        """Search, and yield the work done after each round but the last."""
        lane, n_columns = self.new_lane(), self.candidates.data.n_columns
        stack = lane.stack
        stack.nodes[0, [LARGEST, N_FREE]] = self._largest, n_columns
        stack.inverses[0], stack.grams[0] = self._root.inverse, self._root.gram
        stack.columns[0], stack.states[0] = np.arange(-1, n_columns), self.candidates.root_state
        lane.level, self.lanes = 0, [lane]
        work = self.run_round()
        while self.busy:
            yield work
            work = self.run_round()

    def bounds(self) -> FloatArray:
        """Return lower bounds, by size, on the loss of all that is unexplored."""
        return self._root.losses(self.floors() if self.lanes else np.zeros(len(self.closed)))
