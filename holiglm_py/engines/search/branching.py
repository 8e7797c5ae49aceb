"""The three ways to split a node, each a partition of its models."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from holiglm_py.arrays import BoolArray, FloatArray, IntArray
from holiglm_py.engines.search.batch import BatchModel
from holiglm_py.engines.search.nodes import Nodes
from holiglm_py.engines.search.prices import Prices
from holiglm_py.engines.search.relaxation import Relaxations

#: A node that grows gets this many children at a time, which bounds the memory on wide data.
_GROWTH_BATCH = 48


def by_sign(nodes: Nodes, group: IntArray) -> Nodes:
    """Put one sign group of each node on either side."""
    children = nodes[np.repeat(np.arange(len(nodes)), 2)]
    children.sides[np.arange(len(children)), np.repeat(group, 2)] = np.tile([-1, 1], len(nodes))
    return children


def _ranks(merit: FloatArray, free: BoolArray) -> IntArray:
    """Return each column's place by falling merit, the free ones first."""
    order = np.argsort(np.where(free, -merit, np.inf), axis=1, kind="stable")
    return np.argsort(order, axis=1)


def _cheapest(costs: FloatArray, columns: BoolArray) -> FloatArray:
    """Return zero and then the costs of these columns in rising order, padded with infinity."""
    ordered = np.sort(np.where(columns, costs, np.inf), axis=1)
    return np.hstack([np.zeros((len(costs), 1)), ordered])


def by_dropping(model: BatchModel, nodes: Nodes, fits: Relaxations, cutoff: FloatArray) -> Nodes:
    """Rank the free columns by their cost; child i drops the i-th and forces those before it.

    The children hold every model of the node but the one on all its columns. The costly columns
    come first, so the large subtrees are those that lack one, and are the likeliest to close.
    """
    p, counted = model.problem.n_columns, model.problem.counted
    allowed = nodes.allowed[:, :p]
    free = allowed & ~nodes.forced[:, :p]
    prices = Prices(model, fits, allowed, free)
    rank = _ranks(prices.estimate, free)
    node, column = np.nonzero(free)
    order = np.lexsort((rank[node, column], node))
    node, column = node[order], column[order]

    # A model of a given size in child i drops column i and this many others, ranked after it.
    sizes = np.arange(nodes.bounds.shape[1])
    others = (allowed & counted).sum(axis=1)[node, None] - 1 - sizes
    after = free.sum(axis=1)[node] - 1 - rank[node, column]
    possible = (others >= 0) & (others <= after[:, None])
    others = np.clip(others, 0, p)
    rise = np.maximum(
        prices.single[node, column, None], _cheapest(prices.single, free)[node[:, None], others]
    )
    bounds = np.maximum(nodes.bounds[node], prices.bound(node, rise))
    bounds[~possible] = np.inf
    is_open = (bounds < cutoff[: len(sizes)]).any(axis=1)
    node, column, bounds, others = node[is_open], column[is_open], bounds[is_open], others[is_open]

    # Columns ranked before the first open child are in every open model; the rest can be priced
    # together, and the fewer they are the sharper that price.
    first_open = np.full(len(nodes), p)
    np.minimum.at(first_open, node, rank[node, column])
    droppable = free & (rank >= first_open[:, None])
    droppable &= (droppable.sum(axis=1) > 1)[:, None]
    if droppable.any():
        costs = prices.additive(droppable)
        rise = np.cumsum(_cheapest(costs, free & (rank >= first_open[:, None])), axis=1)
        rise = costs[node, column, None] + rise[node[:, None], others]
        bounds = np.maximum(bounds, prices.bound(node, rise))

    children = replace(nodes[node], bounds=bounds, start=prices.starts(node, column))
    children.forced[:, :p] |= free[node] & (rank[node] < rank[node, column, None])
    children.allowed[np.arange(len(node)), column] = False
    return children


def by_growing(model: BatchModel, nodes: Nodes, fits: Relaxations) -> Nodes:
    """Rank the free columns by their promise; child i forces the i-th and drops those before it.

    This serves nodes with more columns than rows, whose own relaxation bounds nothing; ``fits``
    are on the forced columns. A last child keeps the columns not yet reached. With a ridge r,
    convexity lets a column of gradient g lower that fit's loss by at most ``g**2 / (2 r)``.
    """
    problem = model.problem
    p, sizes = problem.n_columns, np.arange(nodes.bounds.shape[1])
    parts = []
    for node in range(len(nodes)):
        free = np.flatnonzero((nodes.allowed & ~nodes.forced)[node, :p])
        gradient = np.zeros(len(free))
        if fits.exact[node]:
            slope = problem.family.derivatives(problem.predictor(fits.coef[node]), problem.y)[0]
            gradient = model.gradients(fits.coef[node], slope)[free]
        ridged = bool((problem.ridge[free] > 0).all())
        promise = gradient**2 / (2 * problem.ridge[free]) if ridged else gradient**2
        order = np.argsort(-promise, kind="stable")
        free, totals = free[order], np.append(0.0, np.cumsum(promise[order]))

        count = min(len(free), _GROWTH_BATCH)
        children = nodes[np.full(count + 1, node)]
        children.forced[np.arange(count), free[:count]] = True
        children.allowed[:, free[:count]] = ~np.tri(count + 1, count, -1, dtype=bool)
        unconstrained = not (fits.pull[node].any() or fits.edge_pull[node].any())
        if ridged and fits.exact[node] and unconstrained:
            added = np.maximum(sizes - (nodes.forced[node, :p] & problem.counted).sum(), 0)
            first = np.arange(count + 1)[:, None]
            fall = totals[np.minimum(first + added, len(free))] - totals[first]
            np.maximum(children.bounds, fits.floor[node] - fall * (1 + 1e-6), out=children.bounds)
        parts.append(children[::-1])
    return Nodes.join(parts)
