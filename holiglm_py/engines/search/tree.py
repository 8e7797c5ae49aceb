"""The general branch and bound: any family, any mix of rows, any rank.

Nodes are taken from a stack in rounds. A round is cut into batches that depend only on the
problem, and each batch sees the cutoffs of the round's start, so the tree and its answer are the
same on any number of threads.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from holiglm_py.arrays import BoolArray, FloatArray, IntArray
from holiglm_py.engines.search import branching, seeds
from holiglm_py.engines.search.ledger import Ledger
from holiglm_py.engines.search.monitor import Monitor
from holiglm_py.engines.search.nodes import Frontier, Nodes
from holiglm_py.engines.search.relaxation import Relaxations, Relaxer
from holiglm_py.problem import Problem, minimal_support

#: A batch has at most this many nodes, and this many entries in a nodes-by-rows array.
_BATCH_NODES, _BATCH_ENTRIES = 96, 1 << 18
#: Fewer nodes than this do not repay the fixed cost of a batch of their own.
_FEW_NODES = 16
#: Batches in a round, which is the most threads that can be of use.
_ROUND = 4
#: A tree that outgrows this many nodes for each incumbent is worth a local search around them.
_NODES_BEFORE_SWAPS = 50

_Offer: TypeAlias = tuple[BoolArray, FloatArray, float]
_Map: TypeAlias = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


def explore(problem: Problem, ledger: Ledger, monitor: Monitor, n_jobs: int) -> None:
    """Offer the ledger every model that beats its cutoffs, or abandon what a stop leaves."""
    # Once glibc has freed a block this large, it keeps the batches' temporaries for reuse and
    # does not hand them back to the system each time, which cost a fifth of a search.
    np.empty(1 << 24, dtype=np.uint8)
    with ThreadPoolExecutor(min(n_jobs, _ROUND)) as pool:
        tree = _Tree(problem, ledger, monitor, pool.map if n_jobs > 1 else map)
        frontier = Frontier(tree.plant())
        if problem.n_columns <= len(problem.y):
            tree.exhaust(frontier, _NODES_BEFORE_SWAPS * len(ledger.incumbents()))
        if frontier:
            tree.swap()
            tree.exhaust(frontier)
        ledger.abandon(frontier.lowest())


def plant(problem: Problem, ledger: Ledger, monitor: Monitor) -> None:
    """Give the ledger good incumbents, and prove nothing."""
    tree = _Tree(problem, ledger, monitor, map)
    tree.plant()
    tree.swap()


def try_start(problem: Problem, ledger: Ledger, start: FloatArray) -> None:
    """Offer the fit on the non-zero columns of the user's start, if that support is allowed."""
    tree = _Tree(problem, ledger, Monitor(ledger), map)
    tree.exhaust(tree.leaves([(start != 0) | ~problem.counted], [start]))


class _Tree:
    def __init__(self, problem: Problem, ledger: Ledger, monitor: Monitor, mapper: _Map) -> None:
        self._problem, self._ledger, self._monitor, self._map = problem, ledger, monitor, mapper
        self._relaxer = Relaxer(problem)
        self._p, self._counted = problem.n_columns, problem.counted
        self._sizes = np.arange(np.flatnonzero(ledger.cutoff > -np.inf).max(initial=0) + 1)
        n, p = problem.X.shape
        self._batch = int(
            np.clip(min(_BATCH_ENTRIES // n, (1 << 19) // (p * p + 1)), 1, _BATCH_NODES)
        )

    def root(self) -> Nodes:
        """Return the node of all models, with the columns that a bound keeps from zero forced."""
        low, high = self._problem.linear.bounds()
        forced = ~self._counted | (low > 1e-12) | (high < -1e-12)
        return self._nodes(forced[None], np.ones((1, self._p), dtype=bool), np.zeros((1, self._p)))

    def leaves(self, supports: Sequence[BoolArray], starts: Sequence[FloatArray]) -> Frontier:
        """Return one node for each support alone."""
        shape = (len(supports), self._p)
        chosen = np.array(supports, dtype=bool).reshape(shape)
        return Frontier(
            self._nodes(chosen, chosen.copy(), np.array(starts).reshape(shape)), partial=True
        )

    def _nodes(self, forced: BoolArray, allowed: BoolArray, start: FloatArray) -> Nodes:
        logic, count = self._problem.logic, len(forced)
        sides = np.zeros((count, len(self._problem.signs)), dtype=np.int8)
        bounds = np.zeros((count, len(self._sizes)))
        return Nodes(logic.with_groups(forced), logic.with_groups(allowed), sides, bounds, start)

    def plant(self) -> Nodes:
        """Try the models of forward selection, and return the root."""
        root = self._tighten(self.root(), self._ledger.cutoff)
        if not len(root) or (root.forced == root.allowed).all():
            return root
        problem, largest = self._problem, int(self._sizes[-1])
        forced, allowed = root.forced[0, : self._p], root.allowed[0, : self._p]
        coef = self._relaxer.rough_optimum(allowed)
        if coef is not None:
            root.start[0] = coef
        order, losses = seeds.forward_selection(problem, largest, coef)
        supports = seeds.nested_supports(problem, forced, allowed, order, largest)
        sizes = np.array([(support & self._counted).sum() for support in supports], dtype=np.intp)
        chosen = [supports[i] for i in self._ledger.promising(sizes, losses[sizes])[::-1]]
        self.exhaust(self.leaves(chosen, [root.start[0]] * len(chosen)), insist=True)
        return root

    def swap(self) -> None:
        """Try the neighbours of each incumbent, for as long as there are new incumbents."""
        seen: set[bytes] = set()
        visited: set[bytes] = set()
        while not self._monitor.stopped():
            supports, starts = [], []
            for model in self._ledger.incumbents():
                if model.support.tobytes() in visited or self._monitor.stopped():
                    continue
                visited.add(model.support.tobytes())
                for support in seeds.neighbours(self._problem, model):
                    if support.tobytes() not in seen:
                        seen.add(support.tobytes())
                        supports.append(support)
                        starts.append(model.coef)
            if not supports:
                return
            self.exhaust(self.leaves(supports, starts))

    def exhaust(self, frontier: Frontier, budget: float = np.inf, insist: bool = False) -> None:
        """Search until no node is open, a stop comes, or a budget of nodes is spent.

        With ``insist`` the clock is ignored until there is an incumbent for a stop to return.
        """
        ledger, monitor = self._ledger, self._monitor
        last = monitor.nodes + budget
        while frontier and monitor.nodes < last:
            if monitor.stopped() and not (insist and not ledger.incumbents()):
                return
            cutoff = ledger.cutoff.copy()
            taken = self._tighten(frontier.pop(_ROUND * self._batch, cutoff), cutoff)
            if not len(taken):
                continue
            batches = [(part, cutoff) for part in self._batches(taken)]
            # In a smaller round, threads lose more in waiting for the interpreter than they gain.
            mapper: _Map = self._map if len(taken) > 2 * self._batch else map
            for offers, children in mapper(lambda batch: self._process(*batch), batches):
                for offer in offers:
                    if not (ledger.keeps_runners_up and self._other_signs_win(*offer)):
                        ledger.offer(*offer)
                for block in children:
                    frontier.push(block)
            shown = monitor.wants_bounds and not frontier.partial
            monitor.advance(len(taken), frontier.lowest() if shown else None)

    def _batches(self, nodes: Nodes) -> list[Nodes]:
        """Put nodes of like width together, as the widest sets the size of a batch's matrices."""
        widths = nodes.allowed.sum(axis=1)
        order = np.argsort(-widths, kind="stable")
        wide = int((3 * widths > 2 * widths.max()).sum())
        kinds = np.split(order, [wide]) if min(wide, len(nodes) - wide) >= _FEW_NODES else [order]
        parts = (np.array_split(kind, -(-len(kind) // self._batch)) for kind in kinds)
        return [nodes[part] for kind in parts for part in kind]

    def _other_signs_win(self, support: BoolArray, coef: FloatArray, loss: float) -> bool:
        """Return whether a fit is only the best for its signs, which makes it no runner-up."""
        if not self._problem.signs:
            return False
        rival = self._ledger.for_best_model(self._problem)
        rival.offer(support, coef, loss)
        tree = _Tree(self._problem, rival, Monitor(rival), map)
        tree.exhaust(tree.leaves([support], [coef]))
        return rival.incumbents()[0].loss < loss * (1 - 1e-9)

    def _size(self, columns: BoolArray) -> IntArray:
        return np.asarray((columns[:, : self._p] & self._counted).sum(axis=1))

    def _tighten(self, nodes: Nodes, cutoff: FloatArray) -> Nodes:
        """Propagate the rows and the open sizes until nothing changes; drop the closed nodes."""
        logic, p = self._problem.logic, self._p
        while len(nodes):
            possible = logic.propagate(nodes.forced, nodes.allowed)
            fewest, most = self._size(nodes.forced), self._size(nodes.allowed)
            within = (self._sizes >= fewest[:, None]) & (self._sizes <= most[:, None])
            nodes.bounds[~(within & possible[:, None])] = np.inf
            is_open = nodes.open_sizes(cutoff)
            free = nodes.allowed & ~nodes.forced
            full = ~(is_open & (self._sizes > fewest[:, None])).any(axis=1)
            needed = ~(is_open & (self._sizes < most[:, None])).any(axis=1)
            nodes.allowed[full, :p] = nodes.forced[full, :p]
            nodes.forced[needed, :p] = nodes.allowed[needed, :p]
            if not self._ledger.rewards_small_models:
                # Where size is no object, a column that breaks no row can only help.
                roomy = np.flatnonzero(~full & (most <= self._sizes[-1]))
                harmless = logic.harmless(nodes.forced[roomy], nodes.allowed[roomy])
                nodes.forced[roomy] |= harmless
            alive = is_open.any(axis=1)
            changed = (free != (nodes.allowed & ~nodes.forced))[alive].any()
            nodes = nodes[np.flatnonzero(alive)]
            if not changed:
                break
        return nodes

    def _process(self, nodes: Nodes, cutoff: FloatArray) -> tuple[list[_Offer], list[Nodes]]:
        """Fit a batch; return the models worth offering and the children still open."""
        p, model = self._p, self._relaxer.model
        splittable = (nodes.allowed & ~nodes.forced)[:, :p].any(axis=1)
        wide = splittable & (nodes.allowed[:, :p].sum(axis=1) > len(self._problem.y))
        fitted = np.where(wide[:, None], nodes.forced[:, :p], nodes.allowed[:, :p])
        wanted = np.where(nodes.open_sizes(cutoff), cutoff[self._sizes], -np.inf)
        own = np.where(self._sizes == self._size(fitted)[:, None], wanted, -np.inf)
        closing = np.where(wide, np.inf, wanted.max(axis=1))
        entering = np.where(wide, np.inf, own.max(axis=1))
        fits = self._relaxer.relax(fitted, nodes.sides, nodes.start, closing, entering)

        group, among_forced = self._sign_conflicts(nodes, fits.coef)
        offers = self._offers(fitted, fits, fits.exact & (group < 0), cutoff)
        floor = np.where(wide, 0.0, fits.floor)
        nodes = replace(nodes, bounds=np.maximum(nodes.bounds, floor[:, None]), start=fits.coef)
        is_open = nodes.open_sizes(cutoff).any(axis=1)

        children = []
        conflict = is_open & ~wide & (group >= 0)
        by_sign = conflict & among_forced
        by_column = is_open & ~wide & ~by_sign & splittable
        if (is_open & wide).any():
            children.append(
                branching.by_growing(model, nodes[is_open & wide], fits[is_open & wide])
            )
        if by_column.any():
            children.append(branching.by_dropping(model, nodes[by_column], fits[by_column], cutoff))
        if (conflict & by_column).any():
            # The model on all the columns is in no child, and its signs are still unsettled.
            whole = nodes[conflict & by_column]
            whole.forced[:, :p] = whole.allowed[:, :p]
            children.append(whole)
        if by_sign.any():
            children.append(branching.by_sign(nodes[by_sign], group[by_sign]))
        return offers, [block.still_open(cutoff) for block in children]

    def _sign_conflicts(self, nodes: Nodes, coef: FloatArray) -> tuple[IntArray, BoolArray]:
        """Return a broken sign group of each node, or -1, and whether its forced columns break it.

        A conflict with a free column can wait, since dropping that column may end it.
        """
        chosen, worst = np.full(len(nodes), -1), np.zeros((2, len(nodes)))
        for stage, values in enumerate((coef, coef * nodes.forced[:, : self._p])):
            for position, group in enumerate(self._problem.signs):
                signed = values[:, group.columns] * group.signs
                breach = np.minimum(signed.max(axis=1), -signed.min(axis=1))
                worse = (breach > worst[stage]) & (nodes.sides[:, position] == 0)
                chosen[worse], worst[stage, worse] = position, breach[worse]
        return chosen, worst[1] > 0

    def _offers(
        self, fitted: BoolArray, fits: Relaxations, valid: BoolArray, cutoff: FloatArray
    ) -> list[_Offer]:
        """Return the fits that beat a cutoff, each on the least support that the rows allow."""
        problem, offers = self._problem, []
        nonzero = (fits.coef != 0) | ~self._counted
        fewest = self._size(nonzero)
        most_lenient = np.maximum.accumulate(cutoff[::-1])[::-1]
        for node in np.flatnonzero(valid & (fits.loss < most_lenient[fewest])):
            coef, support = fits.coef[node], nonzero[node]
            if len(problem.linear):
                support = support | (fitted[node] & problem.linear.strained_columns(coef))
            if not problem.logic.holds(support):
                if not problem.logic.holds(fitted[node]):
                    continue
                support = minimal_support(problem, support.astype(float), fitted[node])
            offers.append((support, coef, float(fits.loss[node])))
        return offers
