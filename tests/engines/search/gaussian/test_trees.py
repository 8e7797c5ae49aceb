"""Each tree alone, with no heuristic to hide a wrong bound, against enumeration."""

import numpy as np
import pytest

from holiglm_py.engines.search.gaussian import candidates as shared
from holiglm_py.engines.search.gaussian import lanes, least_squares, upward
from holiglm_py.engines.search.gaussian.candidates import Candidates
from holiglm_py.engines.search.gaussian.downward import DownwardTree
from holiglm_py.engines.search.gaussian.least_squares import LeastSquares
from holiglm_py.engines.search.gaussian.scope import downward_roots
from holiglm_py.engines.search.gaussian.upward import UpwardTree
from tests.engines.search.gaussian.cases import (
    FULL_RANK,
    RANK_DEFICIENT,
    Recorder,
    enumerate_losses,
    prepared,
    random_problem,
)


@pytest.fixture(autouse=True)
def short_rounds(monkeypatch):
    """Stop after a few nodes, so that small trees too are resumed and split among lanes."""
    monkeypatch.setattr(lanes, "LANE_WORK", 700)
    monkeypatch.setattr(lanes, "ROUND_WORK", 700)
    monkeypatch.setattr(shared, "MIN_PACKED_COLUMNS", 0)


@pytest.fixture(autouse=True)
def supports_as_found(monkeypatch):
    """Record each support that a tree finds, with its aliased columns still in."""
    monkeypatch.setattr(shared, "minimal_support", lambda problem, coef, support: support)


def downward_steps(candidates):
    tree = DownwardTree(candidates, map, downward_roots(candidates.data, candidates.ledger))
    return tree, tree.steps()


def upward_steps(candidates):
    tree = UpwardTree(candidates, map)
    return tree, (work for part in (tree.root_steps(), tree.steps()) for work in part)


def cutoffs_just_above(losses, n_columns, rng):
    """Put each size's cutoff a hair above one of its best losses; leave some sizes unwanted."""
    cutoff = np.full(n_columns + 1, -np.inf)
    for size in np.flatnonzero(rng.random(n_columns + 1) < 0.85):
        ranked = sorted(loss for chosen, loss in losses.items() if len(chosen) == size)
        cutoff[size] = ranked[min(rng.integers(3), len(ranked) - 1)] if ranked else np.inf
    return cutoff


def check_tree(steps_of, problem, seed, accuracy=1e-11):
    losses = enumerate_losses(problem)
    total = problem.y @ problem.y / 2
    scaled = prepared(problem)[0]
    base = cutoffs_just_above(losses, int(problem.counted.sum()), np.random.default_rng(seed))

    def error(loss):
        return accuracy * (np.sqrt(np.abs(loss) * total) + accuracy * total)

    ledger = Recorder(scaled, base + np.where(np.isfinite(base), error(base), 0))
    owed = {chosen: loss for chosen, loss in losses.items() if loss <= base[len(chosen)]}
    candidates = Candidates(LeastSquares(scaled), ledger)
    if candidates.possible:
        tree, steps = steps_of(candidates)
        for _ in steps:
            bounds = tree.bounds()
            for chosen in owed.keys() - ledger.losses.keys():
                assert bounds[len(chosen)] <= owed[chosen] + error(owed[chosen])
    assert owed.keys() <= ledger.losses.keys() <= losses.keys()
    for chosen, loss in ledger.losses.items():
        assert abs(loss - losses[chosen]) <= error(loss)
    return len(ledger.losses), len(losses)


@pytest.mark.parametrize("rows", [False, True])
@pytest.mark.parametrize("kind", [*FULL_RANK, "duplicated", "dummies"])
def test_downward_tree_finds_every_support_below_the_cutoffs(kind, rows):
    for seed in range(8):
        problem = random_problem(kind, seed, rows=rows, ridge=2.0 * (seed % 3 == 2))
        check_tree(downward_steps, problem, seed)


@pytest.mark.parametrize("steps_of", [downward_steps, upward_steps])
def test_many_mixes_of_rows(steps_of):
    for seed in range(100, 220):
        check_tree(steps_of, random_problem("independent", seed, rows=True, p=7), seed)


@pytest.mark.parametrize("kind", RANK_DEFICIENT)
def test_a_ridge_opens_a_singular_design_to_the_downward_tree(kind):
    for seed in range(4):
        check_tree(downward_steps, random_problem(kind, seed, rows=seed % 2, ridge=0.01), seed)


@pytest.mark.parametrize("rows", [False, True])
@pytest.mark.parametrize("kind", FULL_RANK + RANK_DEFICIENT)
def test_upward_tree_finds_every_support_below_the_cutoffs(kind, rows):
    # Coefficients of 1e7 leave any fit of the nearly duplicated design only nine digits.
    accuracy = 1e-8 if kind == "nearly_duplicated" else 1e-11
    for seed in range(5):
        check_tree(upward_steps, random_problem(kind, seed, rows=rows), seed, accuracy)


@pytest.mark.parametrize("rows", [False, True])
@pytest.mark.parametrize("kind", ["correlated", "suppressor", "tied", "wide", "duplicated"])
def test_perspective_bound_loses_no_support(kind, rows):
    for seed, ridge in enumerate([0.01, 0.3, 3.0, 10.0, 30.0, 1000.0]):
        check_tree(upward_steps, random_problem(kind, seed, rows=rows, ridge=ridge), seed)


@pytest.mark.parametrize("kind", ["correlated", "wide", "duplicated"])
def test_upward_tree_without_a_stored_gram_matrix_or_long_overlaps(kind, monkeypatch):
    monkeypatch.setattr(least_squares, "MAX_GRAM_COLUMNS", 0)
    monkeypatch.setattr(upward, "MAX_OVERLAPS", 2)
    for seed in range(4):
        check_tree(upward_steps, random_problem(kind, seed, ridge=seed % 2), seed)


@pytest.mark.parametrize("steps_of", [downward_steps, upward_steps])
def test_few_supports_are_refitted(steps_of):
    refitted, feasible = check_tree(steps_of, random_problem("independent", 1, p=11), 0)
    assert feasible == 2**11
    assert refitted <= 3 * 12
