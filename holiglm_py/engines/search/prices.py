"""Proven lower bounds on what dropping columns from a node must cost.

Write f for the loss at the node's coefficients b, with the rows priced in at their multipliers,
H for its Hessian and V for the inverse. A convex function lies above each tangent, so choosing a
slope for every observation gives an affine bound on the loss. Take the present slopes plus the
curvatures times ``X d``, where ``d = n - V v``, n is the Newton step, and v is zero outside a set
D of columns. The bound's gradient is then ``-v``, so on every model without D it has one value:

    f + v'b - gap(d),

where gap(d) is how far the chosen tangents pass below the loss at b. For column j alone the
quadratic model suggests ``v_j = t b_j / V_jj``; then ``v'b = t c_j`` with ``c_j = b_j**2 / V_jj``.

If ``|loss'''| <= loss''`` and no predictor moves by more than one under d, an observation with
curvature h and move a adds at most ``h a**2 / 2 * (1 + |a| / 3 + 2 a**2 / 3)`` to the gap. (The
exact term is ``h ((1 - |a|) log(1 - |a|) + |a|)``, whose series has positive coefficients that sum
to the same value at one.) Other families have their gap computed from the convex conjugate.
"""

from __future__ import annotations

import numpy as np

from holiglm_py.arrays import BoolArray, FloatArray, IntArray
from holiglm_py.engines.search.batch import BatchModel, Slots
from holiglm_py.engines.search.relaxation import Relaxations
from holiglm_py.problem.feasibility import BINDING_TOLERANCE

#: The share of each bound that is given up, to cover rounding in the inverse of a Hessian.
_ROUNDING_SHARE = 1e-5
#: So is this many times the negligible loss, to cover the damping along a separation.
_ROUNDING_FLOOR = 1e3
#: A sum of products in single precision is off by at most this share of the size of its terms,
#: for each of them.
_SINGLE_ROUNDING = 2.0**-22
#: An observation with less than this many times the negligible loss is taken to be separated.
_SEPARATED = 10.0
#: The largest sum of the columns' longest moves at which they are priced together.
_WORTHWHILE_SPAN = 12.0
#: The weight of an observation on the edge of the domain, where its slope is free to change.
_EDGE_CURVATURE = 1e3


def _inflation(reach: FloatArray) -> FloatArray:
    return 1 + reach * (1 / 3 + 2 / 3 * reach)


class Prices:
    """The costs of dropping each free column of each node, as (nodes, columns) arrays.

    Attributes
    ----------
    base : ndarray
        For each node, the loss to which its costs add.
    estimate : ndarray
        The quadratic model's cost. It orders the search and never prunes.
    single : ndarray
        A proven cost of any set that holds the column.
    """

    def __init__(
        self, model: BatchModel, fits: Relaxations, allowed: BoolArray, free: BoolArray
    ) -> None:
        problem = model.problem
        self._model, self._coef, self._slots = model, fits.coef, Slots.of(allowed)
        self._node, self._column = np.nonzero(free)
        self._trusted = fits.stable
        self._expand(fits)
        slot = (np.cumsum(allowed, axis=1) - 1)[self._node, self._column]
        inverse = np.linalg.inv(model.hessians(self._curvature, self._slots))
        towards = inverse[self._node, :, slot]
        value = fits.coef[self._node, self._column]
        variance = np.maximum(towards[np.arange(len(slot)), slot], 1e-300)
        self._in_slots = towards * (-value / variance)[:, None]
        self._cost = value**2 / variance
        self._directions = self._slots[self._node].scatter(self._in_slots, problem.n_columns)

        gradient = self._slots.gather(model.gradients(fits.coef, self._slope) + fits.pull)
        newton = -np.einsum("bij,bj->bi", inverse, gradient)
        self._decrement = np.abs(np.einsum("bi,bi->b", gradient, newton))
        self._newton = self._slots.scatter(newton, problem.n_columns)

        self.estimate = self._by_column(self._cost / 2)
        self.base = fits.floor
        self._share: FloatArray = np.zeros(len(allowed))
        proven = np.zeros_like(self._cost)
        with np.errstate(all="ignore"):
            if problem.family.self_concordance is not None:
                proven = self._concordant_costs(fits)
            elif problem.family.has_conjugate:
                proven = self._conjugate_costs(fits)
        self.single = self._by_column(self._safe(proven))

    def _expand(self, fits: Relaxations) -> None:
        """Set each observation's loss, slope and curvature, and each node's total."""
        problem = self._model.problem
        family, eta = problem.family, self._model.predictors(fits.coef)
        bounded = fits.edge_pull.shape[1] > 0
        self._eta = eta = np.clip(eta, *family.domain) if bounded else eta
        self._losses = family.loss(eta, problem.y)
        self._slope, self._curvature = family.derivatives(eta, problem.y)
        if bounded:
            resting = fits.edge_pull != 0
            unit = problem.predictor_unit
            resting &= np.abs(eta) <= BINDING_TOLERANCE * unit
            self._slope = self._slope + resting * fits.edge_pull / problem.weights
            pressure = np.abs(fits.edge_pull) / problem.weights / unit
            self._curvature = self._curvature + resting * _EDGE_CURVATURE * pressure
        # A separated observation's slope has no room to change. No loss is negative, so leaving
        # observations out is a relaxation, and these cost nothing to leave out.
        separated = self._losses <= _SEPARATED * problem.negligible_loss / problem.weights
        self._kept: BoolArray | None = None
        if separated.any():
            self._kept = kept = ~(separated & (family.recession(problem.y) != 0))
            self._losses, self._slope = self._losses * kept, self._slope * kept
            self._curvature = self._curvature * kept
        penalty = fits.coef**2 @ problem.ridge / 2
        self._total = self._losses @ problem.weights + problem.constant + penalty

    def _by_column(self, values: FloatArray) -> FloatArray:
        result = np.zeros_like(self._coef)
        result[self._node, self._column] = values
        return result

    def _safe(self, costs: FloatArray) -> FloatArray:
        margin = _ROUNDING_FLOOR * self._model.problem.negligible_loss
        reduced = costs * (self._share[self._node] * (1 - _ROUNDING_SHARE)) - margin
        return np.where(reduced > 0, reduced, 0.0)

    def _concordant_costs(self, fits: Relaxations) -> FloatArray:
        """Mix the dual point of the Newton step, stretched, with that of each column."""
        problem = self._model.problem
        concordance = problem.family.self_concordance or 0.0
        newton_moves = np.abs(self._newton @ self._model.transposed)
        if self._kept is not None:
            newton_moves *= self._kept
        # The gap is convex, so gap(n + (1 - e) d) <= e gap(n / e) + (1 - e) gap(d), and the first
        # term is at most decrement / e once n / e moves no predictor by more than one.
        balanced = np.sqrt(self._decrement / self._model.likelihood_unit(self._total))
        mixing = np.maximum(np.maximum(concordance * newton_moves.max(axis=1), balanced), 1e-12)
        usable = fits.stable & (mixing < 0.5)
        self._share = np.where(usable, 1 - mixing, 0.0)
        self.base = np.where(usable, self._total - self._decrement / mixing, fits.floor)
        if not concordance:
            return np.asarray(self._cost / 2)
        moves = self._directions.astype(np.float32) @ self._model.single_precision
        if self._kept is not None:
            moves *= self._kept[self._node]
        # The moves only enter limits and corrections, so single precision and this allowance do.
        self._blur = (
            _SINGLE_ROUNDING
            * (problem.n_columns + 2)
            * np.abs(self._directions)
            @ self._model.largest_entries
        )
        squares = np.square(moves, out=moves)
        longest = 1 / (np.sqrt(squares.max(axis=1)) + self._blur)
        np.square(squares, out=squares)
        self._longest = longest
        weights = self._curvature * problem.weights
        shares = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
        ends = np.searchsorted(self._node, np.arange(len(shares) + 1))
        pieces = [squares[a:b] @ share for a, b, share in zip(ends, ends[1:], shares, strict=False)]
        fourth = np.concatenate(pieces).astype(float) * (1 + 1e-7 * len(problem.y))
        fourth = (fourth**0.25 + self._blur) ** 4 * weights.sum(axis=1)[self._node]
        # By Cauchy-Schwarz this bounds the mean move, weighted by each observation's share of c.
        typical = np.sqrt(fourth / self._cost)
        t = np.minimum(longest, 1 / _inflation(np.minimum(typical, 1.0)))
        return np.asarray(self._cost * t * (1 - t * _inflation(t * typical) / 2))

    def _conjugate_costs(self, fits: Relaxations) -> FloatArray:
        """Go as far towards each column's dual point as the conjugate stays finite."""
        problem, node = self._model.problem, self._node
        self.base = np.where(fits.stable, np.minimum(self._total, fits.floor), fits.floor)
        self._share = fits.stable.astype(float)
        low, high = problem.family.slope_range(problem.y)
        slope = self._slope + self._curvature * (self._newton @ self._model.transposed)
        slope, change = (
            slope[node],
            self._curvature[node] * (self._directions @ self._model.transposed),
        )
        room = np.where(change > 0, high - slope, slope - low)
        longest = np.where(change != 0, room / np.abs(change), np.inf).min(axis=1)
        t = np.clip(0.95 * longest, 0.0, 1.0)
        slope += t[:, None] * change
        gaps = (
            self._losses[node]
            + problem.family.conjugate(slope, problem.y)
            - slope * self._eta[node]
        )
        gaps = np.where((slope >= low) & (slope <= high), gaps, np.inf)
        if self._kept is not None:
            gaps = np.where(self._kept[node], gaps, 0.0)
        ridge = (self._newton[node] + t[:, None] * self._directions) ** 2 @ problem.ridge / 2
        return np.asarray(t * self._cost - gaps @ problem.weights - ridge)

    def additive(self, columns: BoolArray) -> FloatArray:
        """Return costs that add up over any set of these columns, and are zero for the others.

        With each column's v scaled by some t_j in [0, t], no predictor moves by more than the
        larger of the sums of its positive and of its negative moves. The gap is then at most
        ``t'Q t / 2`` for one matrix Q, and ``t_i t_j <= (t_i**2 + t_j**2) / 2`` splits that.
        """
        problem = self._model.problem
        concordance = problem.family.self_concordance
        chosen = columns[self._node, self._column] & (self._share > 0)[self._node]
        if concordance:
            # Where the moves are long, t is so small that these costs are not worth their time.
            spans = np.bincount(self._node[chosen], 1 / self._longest[chosen], len(columns))
            chosen &= (spans < _WORTHWHILE_SPAN)[self._node]
        if concordance is None or not chosen.any():
            return np.zeros_like(self._coef)
        nodes, node = np.unique(self._node[chosen], return_inverse=True)
        rank = np.arange(len(node)) - np.searchsorted(node, node)
        slots, curvature, limit = self._slots[nodes], self._curvature[nodes], np.ones(len(nodes))
        if concordance:
            moves = self._directions[chosen].astype(np.float32) @ self._model.single_precision
            member = (node == np.arange(len(nodes))[:, None]).astype(np.float32)
            reach = (np.abs(member @ moves) + member @ np.abs(moves, out=moves)) / 2
            reach = reach + (member @ self._blur[chosen])[:, None]
            reach = reach if self._kept is None else reach * self._kept[nodes]
            limit = 1 / np.maximum(reach.max(axis=1), 1.0)
            curvature = curvature * _inflation(reach * limit[:, None])
        directions = np.zeros((len(nodes), rank.max() + 1, slots.columns.shape[1]))
        directions[node, rank] = self._in_slots[chosen]
        overlap = directions @ self._model.hessians(curvature, slots) @ directions.mT
        crowding = np.maximum(np.maximum(overlap, 0.0).sum(axis=2)[node, rank], 1e-300)
        cost, costs = self._cost[chosen], np.zeros_like(self._cost)
        t = np.minimum(limit[node], cost / crowding)
        costs[chosen] = t * (cost - t * crowding / 2)
        return self._by_column(self._safe(costs))

    def starts(self, node: IntArray, column: IntArray) -> FloatArray:
        """Return the quadratic model's coefficients for these nodes without these columns."""
        p = self._coef.shape[1]
        pair = np.searchsorted(self._node * p + self._column, node * p + column)
        start = self._coef[node]
        if np.isinf(self._model.problem.family.domain).all():
            trusted = self._trusted[node]
            start[trusted] += self._directions[pair[trusted]]
            start[trusted, column[trusted]] = 0.0
        return np.asarray(start)
