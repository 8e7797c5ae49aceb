"""The whole search, with its heuristics, threads and stops."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, sparse

import holiglm_py as hg
from holiglm_py.engines.search import gaussian, schedule
from holiglm_py.engines.search.gaussian import lanes, scope, start
from holiglm_py.engines.search.ledger import SizeLedger
from holiglm_py.engines.search.monitor import Monitor
from holiglm_py.engines.search.space import Space
from holiglm_py.problem import InclusionRows, LinearRows
from tests.engines.search.gaussian.cases import (
    FULL_RANK,
    enumerate_losses,
    is_feasible,
    prepared,
    problem_of,
    random_problem,
)


class Countdown(Monitor):
    """Stops after a number of steps, whatever the clock says."""

    def __init__(self, ledger, steps):
        super().__init__(ledger)
        self.steps = steps

    def report(self, bounds, ahead):
        self.steps -= 1

    def stopped(self):
        if self.steps <= 0:
            self.reason = "time_limit"
        return self.reason is not None


def explore(problem, sizes=None, *, n_jobs=1, steps=np.inf):
    scaled, scale = prepared(problem)
    n_columns = int(problem.counted.sum())
    space = Space.of(scaled)
    ledger = SizeLedger(space, scale, 0.0, sizes or range(n_columns + 1))
    monitor = Countdown(ledger, steps)
    assert gaussian.plan(space, ledger) is not None
    schedule.Search(space, ledger, monitor).prove(n_jobs)
    return ledger.solutions(monitor.reason, monitor.nodes)


def best_losses(problem, max_size=None):
    best = np.full(int(problem.counted.sum()) + 1, np.inf)
    for chosen, loss in enumerate_losses(problem, max_size).items():
        best[len(chosen)] = min(best[len(chosen)], loss)
    return np.minimum.accumulate(best)


def simulated(n, p, n_true, rho=0.0, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p)) @ linalg.cholesky(linalg.toeplitz(rho ** np.arange(p)))
    true = np.sort(rng.permutation(p)[:n_true])
    return X, X[:, true].sum(axis=1) + rng.standard_normal(n), true


@pytest.fixture(params=["one tree", "both trees"])
def short_rounds(request, monkeypatch):
    monkeypatch.setattr(lanes, "LANE_WORK", 2000)
    monkeypatch.setattr(lanes, "ROUND_WORK", 2000)
    monkeypatch.setattr(schedule, "HEAD_START", 0)
    if request.param == "both trees":
        monkeypatch.setattr(start, "FEW_COLUMNS", 0)
        monkeypatch.setattr(start, "HEAD_START", 0)


@pytest.mark.usefixtures("short_rounds")
@pytest.mark.parametrize("kind", [*FULL_RANK, "wide", "duplicated", "dummies"])
def test_every_size_agrees_with_enumeration_and_every_stop_is_honest(kind):
    for seed in range(4):
        problem = random_problem(kind, seed, rows=seed % 2, ridge=0.5 * (seed == 2))
        best, blur = best_losses(problem), 1e-20 * problem.y @ problem.y
        for steps in (0, 2, 5, np.inf):
            for size, found in explore(problem, steps=steps).items():
                assert found.lower_bound <= best[size] * (1 + 1e-6) + blur
                assert not found.found or is_feasible(problem, found.support)
                assert found.found or np.isinf(best[size]) or (steps < np.inf and seed % 2)
                if steps == np.inf or found.status == "optimal":
                    assert found.status == ("optimal" if best[size] < np.inf else "infeasible")
                    assert found.loss == pytest.approx(best[size], rel=1e-6, abs=blur)


@pytest.mark.parametrize("kind", FULL_RANK)
def test_a_lane_that_fills_with_finds_loses_none(kind, monkeypatch):
    """Wide designs have little room for finds. Here each lane has room for one."""
    lane_with, offer, counts = lanes.Tree.lane_with, lanes.Tree._offer, []

    def counted(tree, supports, *rest):
        counts.append(len(supports))
        return offer(tree, supports, *rest)

    monkeypatch.setattr(
        lanes.Tree, "lane_with", lambda tree, stack, _, *extra: lane_with(tree, stack, 1, *extra)
    )
    monkeypatch.setattr(lanes.Tree, "_offer", counted)
    for seed in range(4):
        problem = random_problem(kind, seed, rows=seed % 2)
        best, blur = best_losses(problem), 1e-20 * problem.y @ problem.y
        for size, found in explore(problem).items():
            assert found.status == ("optimal" if best[size] < np.inf else "infeasible")
            assert found.loss == pytest.approx(best[size], rel=1e-6, abs=blur)
    assert any(counts)


@pytest.mark.parametrize("kind", ["correlated", "suppressor", "tied"])
def test_runners_up_agree_with_enumeration(kind):
    problem = random_problem(kind, 1)
    n = len(problem.y)
    scores = sorted(
        n * np.log(2 * np.pi * np.e * 2 * loss / n) + np.log(n) * (len(chosen) + 2)
        for chosen, loss in enumerate_losses(problem).items()
    )
    fit = hg.hglm_model(problem.X[:, 1:], problem.y).select("bic", n_best=7)
    assert [model.bic for model in (fit, *fit.runners_up)] == pytest.approx(scores[:7], rel=1e-9)


def test_a_support_with_an_aliased_column_does_not_repeat_a_runner_up():
    X, y, _ = simulated(40, 2, 1)
    fit = hg.hglm_model(np.column_stack([X, X[:, 0]]), y).select("aic", n_best=8)
    models = [fit, *fit.runners_up]
    supports = [tuple(np.flatnonzero(model.active.iloc[1:])) for model in models]
    assert sorted(supports) == [(), (0,), (0, 1), (1,), (1, 2), (2,)]
    assert np.diff([model.aic for model in models]).min() > -1e-9


@pytest.mark.parametrize("wide", [False, True])
def test_threads_change_nothing_even_among_ties(wide, monkeypatch):
    monkeypatch.setattr(lanes, "LANE_WORK", 20_000)
    monkeypatch.setattr(lanes, "ROUND_WORK", 20_000)
    # Shifting the rows permutes the columns and leaves the response alone, so models tie in sixes.
    rng = np.random.default_rng(3)
    base = rng.standard_normal((6, 3 if wide else 10, 4))
    X = np.hstack([np.roll(base, shift, axis=0).reshape(-1, 4) for shift in range(6)])
    problem = problem_of(X, np.tile(rng.standard_normal(base.shape[1]), 6))
    runs = [explore(problem, range(6) if wide else None, n_jobs=n_jobs) for n_jobs in (1, 2, 5)]
    assert runs[0][1].iterations > 500
    for other in runs[1:]:
        for size, found in runs[0].items():
            assert np.array_equal(found.coef, other[size].coef)
            assert found.iterations == other[size].iterations


def test_ties_are_not_enumerated():
    columns = linalg.hadamard(64).astype(float)
    X = columns[:, 1:41]
    found = explore(problem_of(X, X.sum(axis=1) + columns[:, -1]), steps=50)
    assert [found[size].status for size in found] == ["optimal"] * 41
    assert [found[size].loss for size in found] == pytest.approx(32 * np.arange(41, 0, -1))


@pytest.mark.parametrize("shape", [(200, 40), (60, 300)])
def test_a_perfect_fit_ends_the_search(shape):
    X = np.random.default_rng(0).standard_normal(shape)
    found = explore(problem_of(X, X[:, :3] @ [1.0, 2.0, 3.0]), [30], steps=500)[30]
    assert found.status == "optimal"
    assert found.loss < 1e-20


def test_sizes_beyond_the_rank_end_at_once_where_repeated_rows_disagree():
    rng = np.random.default_rng(0)
    X, y = np.tile(rng.random((5, 40)), (3, 1)), rng.standard_normal(15)
    found = explore(problem_of(X, y), steps=500)
    within = y.reshape(3, 5) - y.reshape(3, 5).mean(axis=0)
    assert {solution.status for solution in found.values()} == {"optimal"}
    assert found[3].loss > found[4].loss == pytest.approx(np.sum(within**2) / 2, rel=1e-10)


@pytest.mark.parametrize("ridge", [0.0, 5.0])
def test_wide_data_agrees_with_enumeration(ridge):
    X, y, _ = simulated(15, 70, 4, rho=0.8)
    X[:, 5], X[:, 9] = X[:, 4], 1.0
    problem = problem_of(X, y, ridge=ridge)
    found = explore(problem, [1, 2])
    assert [found[1].loss, found[2].loss] == pytest.approx(best_losses(problem, 2)[1:3], rel=1e-10)


@pytest.mark.parametrize(("rho", "ridge"), [(0.0, 0.0), (0.7, 50.0)])
def test_a_clear_signal_among_many_columns_is_proven_in_few_nodes(rho, ridge):
    X, y, true = simulated(500, 1000, 5, rho)
    found = explore(problem_of(X, y, ridge=ridge), [5], steps=2000)[5]
    assert found.status == "optimal"
    assert np.array_equal(np.flatnonzero(found.support[1:]), true)
    assert found.iterations < 2000


def test_a_large_model_on_wide_data_gets_a_strong_incumbent_and_a_bound():
    X, y, true = simulated(100, 300, 15, rho=0.7, seed=1)
    problem = problem_of(X, y, ridge=2.0)
    truth = explore(problem_of(X[:, true], y, ridge=2.0), [15])[15].loss
    greedy, found = (explore(problem, [15], steps=steps)[15] for steps in (0, 500))
    assert found.status == "time_limit"
    assert 0 < found.lower_bound < found.loss <= truth * (1 + 1e-9) < greedy.loss


def test_a_limit_on_terms_is_searched_term_by_term():
    X, y, _ = simulated(300, 48, 24, rho=0.5)
    groups = tuple(np.arange(1, 49).reshape(8, 6))
    row = sparse.csr_array((np.arange(49 + 8) >= 49).astype(float)[None])
    inclusion = InclusionRows(row, np.array([-np.inf]), np.array([2.0]), groups)
    found = explore(replace(problem_of(X, y), inclusion=inclusion), [48], steps=500)[48]
    pairs = [np.append(groups[i], groups[j]) - 1 for i in range(8) for j in range(i)]
    best = min(np.linalg.lstsq(problem_of(X[:, pair], y).X, y)[1][0] for pair in pairs)
    assert found.status == "optimal"
    assert found.loss == pytest.approx(best / 2, rel=1e-10)
    assert found.iterations < 10_000


def applies(problem):
    scaled, scale = prepared(problem)
    space = Space.of(scaled)
    return gaussian.plan(space, SizeLedger(space, scale, 0.0, [100])) is not None


def test_what_the_margin_cannot_cover_is_declined():
    X, y, _ = simulated(50, 8, 4)
    assert applies(problem_of(X, y))
    for distance in (1e-7, 2e-11):
        close = np.column_stack([X, X[:, 0] + distance * np.sin(np.arange(50))])
        assert not applies(problem_of(close, y))
    assert not applies(problem_of(X, X[:, 0] + 2e-11 * y))
    bound = LinearRows(np.eye(9)[1:2], np.zeros(1), np.full(1, np.inf))
    assert not applies(replace(problem_of(X, y), linear=bound))


def test_copies_and_constants_cost_no_nodes():
    X, y, _ = simulated(200, 30, 15)
    plain = explore(problem_of(X, y))
    padded = explore(problem_of(np.hstack([X, -3 * X[:, :10], np.ones((200, 10))]), y), range(31))
    assert [found.loss for found in padded.values()] == pytest.approx(
        [found.loss for found in plain.values()], rel=1e-10
    )
    assert padded[30].iterations <= 2 * plain[30].iterations


def test_a_design_of_constants_gives_the_mean():
    y = np.arange(6.0)
    found = explore(problem_of(np.ones((6, 2)), y))
    assert [solution.loss for solution in found.values()] == pytest.approx([17.5 / 2] * 3)


def test_small_models_among_many_dependent_columns_are_taken():
    X, y, _ = simulated(200, scope.FEW_COLUMNS + 5, 2)
    X[:, 1] = X[:, 0] + 1e-6 * X[:, 1]
    problem = problem_of(X, y)
    assert explore(problem, [2])[2].loss == pytest.approx(best_losses(problem, 2)[2], rel=1e-10)


def test_importing_the_search_does_not_load_numba():
    code = "import sys, holiglm_py.engines.search.gaussian; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
