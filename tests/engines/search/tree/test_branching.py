"""The splits and the separable bound on made-up surveys, against all the supports of six units."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from holiglm_py.engines.search.tree import branching, separable
from holiglm_py.engines.search.tree.nodes import Frontier, Nodes
from holiglm_py.engines.search.tree.survey import DROP, GROW

UNITS = 6
SUPPORTS = np.array(list(itertools.product([False, True], repeat=UNITS)))
SIZES = SUPPORTS.sum(axis=1)
SPACE = SimpleNamespace(n_units=UNITS, size=lambda units: units[..., :UNITS].sum(axis=-1))


def random_nodes(rng, count):
    """Return nodes that each leave the first two units free."""
    state = rng.choice(3, (count, UNITS), p=[0.2, 0.2, 0.6])
    state[:, :2] = 2
    sides, bounds = np.zeros((count, 0), np.int8), np.zeros((count, UNITS + 1))
    return Nodes(state == 1, state > 0, sides, bounds, np.zeros((count, UNITS)), np.ones(count))


def members(nodes):
    """Return which supports each node stands for."""
    inside = (nodes.forced[:, None] <= SUPPORTS) & (nodes.allowed[:, None] >= SUPPORTS)
    return inside.all(axis=2)


@pytest.mark.parametrize("kind", [DROP, GROW])
def test_a_chain_gives_each_support_to_exactly_one_child(kind):
    rng = np.random.default_rng(0)
    for _ in range(100):
        node = random_nodes(rng, 1)
        free = rng.permutation(np.flatnonzero(node.allowed & ~node.forced))
        rank = np.full((1, UNITS), UNITS + 1)
        rank[0, free] = np.arange(len(free))
        survey = SimpleNamespace(
            kind=np.array([kind]),
            rank=rank,
            steps=rng.integers(1, len(free) + 1, 1),
            without=np.zeros((1, UNITS)),
            starts=np.zeros((1, UNITS, UNITS)),
            base=np.array([-np.inf]),
        )
        wanted = np.ones((1, UNITS + 1))
        children = branching.by_chain(SPACE, node, survey, np.array([True]), wanted)
        still_open = members(children) & (children.bounds[:, SIZES] < 1)
        assert (still_open.sum(axis=0) == members(node)[0]).all()


def test_the_separable_bound_is_the_least_sum_and_keeps_every_wanted_support():
    rng, count = np.random.default_rng(1), 300
    nodes, wanted = random_nodes(rng, count), rng.uniform(3, 7, (count, UNITS + 1))
    if_in, if_out = rng.uniform(0, 2, (2, count, UNITS))
    survey = SimpleNamespace(base=rng.random(count), if_in=if_in, if_out=if_out)
    sums = survey.base[:, None] + if_in @ SUPPORTS.T + if_out @ ~SUPPORTS.T
    before = members(nodes)
    separable.tighten(SPACE, nodes, survey, np.arange(count), wanted)
    for size in range(UNITS + 1):
        least = np.where(before & (size == SIZES), sums, np.inf).min(axis=1)
        assert nodes.bounds[:, size] == pytest.approx(least)
    owed = before & (sums < wanted[:, SIZES])
    assert members(nodes)[owed].all()
    assert owed.any()
    assert members(nodes).sum() < before.sum() / 2


def test_the_frontier_yields_the_last_open_nodes_and_bounds_the_rest():
    nodes = random_nodes(np.random.default_rng(2), 6)
    nodes.bounds[:] = np.array([4.0, 3, 1, 9, 2, 9])[:, None]
    frontier = Frontier(nodes[:3])
    frontier.push(nodes[3:])
    assert frontier.pop(2, np.full(UNITS + 1, 5.0)).bounds[:, 0].tolist() == [1, 2]
    assert (frontier.lowest() == 3).all()
