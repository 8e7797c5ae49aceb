from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

import holiglm_py as hg
from holiglm_py.engines import Settings, cirls, solve
from holiglm_py.engines.cirls import qp
from holiglm_py.problem import LinearRows, Problem, check_optimality, violation
from tests.problems import DESIGNS, FAMILIES, has_interior, random_problem

CIRLS = Settings(solver="cirls")


@pytest.mark.parametrize("with_daqp", [True, False])
@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_the_optimality_conditions_hold_on_every_design(family, with_daqp, monkeypatch):
    if not with_daqp:
        monkeypatch.setattr(qp, "daqp", None)
    rng = np.random.default_rng(0)
    for design in DESIGNS * 3:
        problem = random_problem(rng, family, design=design, integers=False)
        solution = cirls.solve(problem, CIRLS)
        if not solution.found:
            assert not has_interior(problem)
            continue
        assert violation(problem, solution.coef, solution.support) < 1e-8
        assert check_optimality(problem, solution.coef, solution.support).residual < 1e-6


def degenerate_program(rng):
    """Many rows through one point, some repeated and some opposed."""
    root, matrix = rng.normal(size=(8, 5)), rng.integers(-1, 2, (12, 5)).astype(float)
    matrix = np.vstack([matrix, matrix[:2], -matrix[2:3]])
    lower = matrix @ rng.normal(size=5) - (np.arange(15) > 3) * (np.arange(15) < 9)
    return root.T @ root, 5 * rng.normal(size=5), LinearRows(matrix, lower, np.full(15, np.inf))


@pytest.mark.parametrize("daqp", ["as installed", "fails", "absent"])
def test_degenerate_quadratic_programs_are_solved(monkeypatch, daqp):
    if daqp == "absent":
        monkeypatch.setattr(qp, "daqp", None)
    if daqp == "fails":
        # An iteration limit is flag -4, and comes with a point that is no solution.
        monkeypatch.setattr(
            pytest.importorskip("daqp"), "solve", lambda H, f, *a, **k: (f, 0.0, -4, {})
        )
    rng = np.random.default_rng(1)
    for _ in range(40):
        hessian, gradient, rows = degenerate_program(rng)
        x, multipliers = qp.solve_qp(hessian, gradient, rows)
        slack = rows.matrix @ x - rows.lower
        assert slack.min() > -1e-8
        assert multipliers.max() <= 0
        np.testing.assert_allclose(hessian @ x + gradient + multipliers @ rows.matrix, 0, atol=1e-6)
        np.testing.assert_allclose(multipliers * slack, 0, atol=1e-6)


def test_daqp_reports_its_iteration_limit_as_no_optimum():
    pytest.importorskip("daqp")
    normals, lower = np.eye(6), np.ones(6)
    flag = qp.daqp.solve(np.eye(6), np.zeros(6), normals, lower + 1, lower, iter_limit=2)[2]
    assert flag != qp._DAQP_OPTIMAL
    assert qp._active_set(normals, lower, lower + 1)[0] == pytest.approx(lower)


def test_contradictory_rows_are_infeasible():
    rows = LinearRows(
        np.array([[1.0, 1], [1, 0], [0, 1]]), np.array([1, -9, -9.0]), np.array([9, 0.4, 0.4])
    )
    assert qp.solve_qp(np.eye(2), np.zeros(2), rows) is None


def test_non_negative_least_squares_matches_scipy():
    rng = np.random.default_rng(2)
    X, y = rng.normal(size=(30, 40)), rng.normal(size=30) + 3
    fit = hg.hglm_model(
        X[:, :20], y, constraints=hg.lower({f"x{j}": 0 for j in range(20)}), intercept=False
    )
    with pytest.warns(hg.BindingConstraintWarning):
        params = fit.fit().params.to_numpy()
    expected = optimize.nnls(X[:, :20], y)[0]
    np.testing.assert_allclose(params, expected, atol=1e-12)
    assert ((params == 0) == (expected == 0)).all()


def simulated(family, coef, n=400, seed=3):
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(n), rng.uniform(size=(n, len(coef) - 1))])
    return Problem.unconstrained(
        X, family.sample(family.mean(X @ coef), rng), family, intercept=True
    )


@pytest.mark.parametrize(
    ("family", "coef"),
    [
        (hg.binomial("log"), [0.0, -0.05, -0.02]),
        (hg.poisson("identity"), [0.0, 0.2, 0.05]),
        (hg.poisson("sqrt"), [0.0, 0.4, 0.1]),
        (hg.poisson(), [16.0, 1.0, -2.0]),
        (hg.poisson("identity"), [5e6, 1e6, -2e6]),
        (hg.gamma(), [1e-7, 2e-7, 1e-8]),
        (hg.binomial(), [0.0, 1e-3, 0.0]),
    ],
    ids=["risks near 1", "means near 0", "roots near 0", "millions", "identity", "huge", "flat"],
)
@pytest.mark.parametrize("n", [60, 3000])
def test_hard_likelihoods_converge_without_a_start(family, coef, n):
    problem = simulated(family, np.array(coef), n)
    solution = solve(problem, CIRLS)
    assert check_optimality(problem, solution.coef, solution.support).residual < 1e-9
    assert violation(problem, solution.coef, solution.support) < 1e-12
    assert solution.loss <= problem.loss(np.array(coef))


def test_a_bound_far_up_an_exponential_wall_converges():
    problem = simulated(hg.poisson(), np.array([1.0, 0.5, -0.5]))
    rows = LinearRows(np.eye(3)[1:2], np.array([400.0]), np.array([np.inf]))
    solution = solve(replace(problem, linear=rows), CIRLS)
    assert solution.coef[1] == 400
    assert problem.family.mean(problem.predictor(solution.coef)).sum() == pytest.approx(
        problem.y.sum()
    )


@pytest.mark.parametrize("seed", [74, 530, 699, 812])
def test_vanished_rows_that_move_far_do_not_shorten_the_steps(seed):
    rng = np.random.default_rng(seed)
    X, y = np.c_[np.ones(12), rng.standard_normal((12, 4))], 1.0 * (rng.random(12) < 0.5)
    weights = 10 ** rng.uniform(-5, 5, 12)
    problem = Problem.unconstrained(X, y, hg.binomial(), intercept=True, weights=weights)
    solution = solve(problem, CIRLS)
    assert check_optimality(problem, solution.coef, solution.support).residual < 1e-7


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_loss_that_overflows_is_not_called_infeasible():
    problem = simulated(hg.gaussian(), np.array([1.0, 0.5, -0.5]))
    rows = LinearRows(np.eye(3)[1:2], np.array([1e200]), np.array([np.inf]))
    with pytest.raises(hg.SolverError, match="beyond floating point"):
        solve(replace(problem, linear=rows), CIRLS)


def test_a_stall_falls_back_to_the_conic_engine_unless_cirls_was_named():
    pytest.importorskip("cvxpy")
    problem = simulated(hg.binomial(), np.array([-1.0, 3.0, -2.0]))
    fallback = solve(problem, Settings(control={"max_iter": 1}))
    assert fallback.engine.startswith("conic")
    np.testing.assert_allclose(fallback.coef, solve(problem, CIRLS).coef, atol=1e-8)
    with pytest.raises(hg.SolverError, match="did not converge"):
        solve(problem, replace(CIRLS, control={"max_iter": 1}))


def test_a_time_limit_is_not_called_optimal():
    problem = simulated(hg.binomial(), np.array([-1.0, 3.0, -2.0]))
    stopped = solve(problem, replace(CIRLS, time_limit=1e-9))
    assert stopped.status == "time_limit"
    assert stopped.lower_bound <= solve(problem, CIRLS).loss < stopped.loss


@pytest.mark.parametrize(("coef", "message"), [([0, -1, 0], "breaks"), ([0, 1, 0], "optimality")])
def test_a_wrong_answer_from_an_engine_is_refused(monkeypatch, coef, message):
    problem = simulated(hg.binomial(), np.array([-1.0, 3.0, -2.0]))
    rows = LinearRows(np.array([[0.0, 1.0, 1.0]]), np.array([0.0]), np.array([np.inf]))
    problem = replace(problem, linear=rows)
    wrong = replace(cirls.solve(problem, CIRLS), coef=np.array(coef, dtype=float))
    monkeypatch.setattr(cirls, "solve", lambda *_: wrong)
    with pytest.raises(hg.SolverError, match=message):
        solve(problem, CIRLS)


@pytest.mark.parametrize("family", [hg.binomial(), hg.poisson()], ids=repr)
def test_a_separated_level_is_left_behind_in_few_steps(family):
    """Plain Newton steps would take over twenty, one for each unit of the level's predictor."""
    rng = np.random.default_rng(0)
    x, rare = rng.normal(size=500), np.arange(500) < 6
    y = family.sample(family.mean(x / 2), rng) * ~rare
    X = np.column_stack([np.ones(500), x, rare])
    found = cirls.solve(Problem.unconstrained(X, y, family, intercept=True), CIRLS)
    rest = cirls.solve(Problem.unconstrained(X[6:, :2], y[6:], family, intercept=True), CIRLS)
    assert found.iterations <= 14
    assert found.loss == pytest.approx(rest.loss, rel=1e-12)
    assert found.coef[:2] == pytest.approx(rest.coef, abs=1e-9)
    assert -35 < found.coef[2] < -20


def with_rows_that_repeat_but_for_rounding(seed):
    """Return a problem whose fourth equality is the sum of three others, and one without it."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(300), rng.normal(size=(300, 8))])
    y = hg.binomial().sample(hg.binomial().mean(X @ rng.normal(0, 0.5, 9)), rng)
    rows = rng.normal(size=(3, 9))
    rows = np.vstack([rows, rows.sum(axis=0) + 1e-12 * rng.normal(size=9)])
    free = Problem.unconstrained(X, y, hg.binomial(), intercept=True)
    return [replace(free, linear=LinearRows(rows[:m], np.zeros(m), np.zeros(m))) for m in (4, 3)]


@pytest.mark.parametrize("with_daqp", [True, False])
def test_a_row_that_repeats_others_but_for_rounding_shuts_off_nothing(with_daqp, monkeypatch):
    if not with_daqp:
        monkeypatch.setattr(qp, "daqp", None)
    for seed in range(10):
        repeated, plain = with_rows_that_repeat_but_for_rounding(seed)
        assert solve(repeated, CIRLS).loss == pytest.approx(solve(plain, CIRLS).loss, rel=1e-9)


def test_the_rounding_between_such_rows_makes_no_point_optimal():
    for seed in range(10):
        repeated, plain = with_rows_that_repeat_but_for_rounding(seed)
        rows = repeated.linear.matrix
        noise = np.vstack([rows[:3], 1e12 * (rows[3] - rows[:3].sum(axis=0))])
        worse = solve(replace(repeated, linear=replace(repeated.linear, matrix=noise)), CIRLS)
        assert worse.loss > solve(plain, CIRLS).loss + 1e-4
        assert check_optimality(repeated, worse.coef, worse.support).residual > 1e-6
