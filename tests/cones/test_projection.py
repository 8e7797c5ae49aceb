from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, sparse, stats

from holiglm_py.cones import check_irred, cone_a, cone_b, constreg, qprog
from holiglm_py.errors import ArgumentError, DataError, InfeasibleError


def minimum_over_faces(q, c, amat, b):
    """Solve the equality problem of every independent set of rows, and keep the best feasible."""
    best = (np.inf, None, None)
    for size in range(min(amat.shape) + 1):
        for chosen in map(list, combinations(range(len(amat)), size)):
            rows = amat[chosen]
            if size and np.linalg.matrix_rank(rows) < size:
                continue
            system = np.block([[q, rows.T], [rows, np.zeros((size, size))]])
            x = np.linalg.solve(system, np.r_[c, b[chosen]])[: len(c)]
            value = x @ q @ x - 2 * c @ x
            if np.all(amat @ x >= b - 1e-10) and value < best[0] - 1e-12:
                best = (value, x, len(c) - size)
    return best[1:]


@pytest.mark.parametrize("seed", range(20))
def test_cone_a_matches_enumeration(seed):
    rng = np.random.default_rng(seed)
    y, weights, amat = rng.normal(size=4), rng.uniform(0.1, 5, 4), rng.normal(size=(seed % 8, 4))
    if seed % 3 == 0:
        amat = np.vstack([amat, -amat[:1], amat[-1:], np.zeros((1, 4))])
    expected, df = minimum_over_faces(np.diag(weights), weights * y, amat, np.zeros(len(amat)))
    result = cone_a(y, amat, weights)
    np.testing.assert_allclose(result.fitted, expected, atol=1e-10)
    assert result.df == df


@pytest.mark.parametrize("seed", range(20))
def test_qprog_matches_enumeration(seed):
    rng = np.random.default_rng(seed)
    root, c, amat = rng.normal(size=(6, 4)), 3 * rng.normal(size=4), rng.normal(size=(7, 4))
    b = amat @ rng.normal(size=4) - rng.uniform(0, 1, 7)
    expected, df = minimum_over_faces(root.T @ root, c, amat, b)
    result = qprog(root.T @ root, c, amat, b)
    np.testing.assert_allclose(result.params, expected, atol=1e-9)
    assert result.df == df


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("scale", [1e-10, 1.0, 1e10])
def test_walls_and_edges_give_the_same_projection(order, scale):
    rng = np.random.default_rng(order)
    x = np.linspace(-1, 2, 120)
    y, weights = scale * (x**2 + 0.3 * rng.normal(size=120)), rng.uniform(0.5, 2, 120)
    amat = np.diff(np.eye(120), order, axis=0)
    delta, vmat = np.linalg.pinv(amat).T, linalg.null_space(amat)
    by_walls, by_edges = cone_a(y, sparse.csr_array(amat), weights), cone_b(y, delta, vmat, weights)
    np.testing.assert_allclose(by_edges.fitted / scale, by_walls.fitted / scale, atol=1e-9)
    assert by_edges.df == by_walls.df
    assert by_edges.params[order:].min() >= 0
    np.testing.assert_allclose(np.c_[vmat, delta.T] @ by_edges.params, by_edges.fitted)
    np.testing.assert_allclose(cone_b(y, delta.T, vmat, weights).fitted, by_edges.fitted)


@pytest.mark.parametrize("n_edges", [5, 200])
def test_cone_b_matches_bounded_least_squares(n_edges):
    rng = np.random.default_rng(n_edges)
    y, delta, vmat = (
        rng.normal(size=150),
        rng.normal(size=(n_edges, 150)),
        rng.normal(size=(150, 2)),
    )
    delta[0], delta[1] = 0.0, vmat[:, 0]
    columns = np.c_[vmat, delta[2:].T]
    lower = np.r_[-np.inf, -np.inf, np.zeros(n_edges - 2)]
    expected = optimize.lsq_linear(columns, y, (lower, np.inf), method="bvls", tol=1e-14).x
    result = cone_b(y, delta, vmat)
    np.testing.assert_allclose(result.fitted, columns @ expected, atol=1e-9)
    assert result.df == np.count_nonzero(np.abs(expected) > 1e-12)


def test_cone_b_without_a_linear_space_clips():
    result = cone_b([1.0, -2.0, 3.0], np.eye(3))
    assert (list(result.fitted), result.df) == ([1, 0, 3], 2)


def test_published_redundant_orderings():
    amat = np.array([np.eye(4)[j] - np.eye(4)[i] for i, j in combinations(range(4), 2)])
    result = check_irred(amat)
    assert (list(result.redundant), list(result.equalities)) == ([1, 2, 4], [])
    np.testing.assert_array_equal(result.rows, np.diff(np.eye(4), axis=0))


@pytest.mark.parametrize(
    ("amat", "redundant", "equalities"),
    [
        (np.r_[np.diff(np.eye(5), axis=0), np.diff(np.eye(5), 2, axis=0)], [1, 2, 3], []),
        ([[1, 0, 0], [1, 0, 1], [0, 1, 0], [0, 1, 1]], [], []),
        ([[1, 1, 1], [-1, -1, -1]], [], [0, 1]),
        ([[1, -1, 0], [0, 0, 1], [0, 1, -1], [-1, 0, 1]], [], [0, 2, 3]),
        ([[1, 2], [0, 0], [2, 4], [1, 0]], [1, 2], []),
        ([[1e12, 0], [1e12, 1], [0, 1]], [1], []),
    ],
)
def test_check_irred(amat, redundant, equalities):
    result = check_irred(amat)
    assert (list(result.redundant), list(result.equalities)) == (redundant, equalities)


def test_published_cubic(reference_data):
    cubic = reference_data("cubic.csv")
    xmat = np.vander(cubic.x, 4, increasing=True)
    amat = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 1, 6]]
    result = qprog(xmat.T @ xmat, xmat.T @ cubic[["y"]], amat, np.zeros(4))
    assert list(result.params[:3]) == [0, 0, 0]
    assert result.params[3] == pytest.approx(0.602808, abs=1e-6)
    assert result.df == 1


def test_published_lung_volume(reference_data):
    fev = reference_data("fev.csv")
    age, height = ((v - v.min()) / np.ptp(v) for v in (fev.age, fev.height))
    xmat = np.c_[np.ones(len(fev)), age, height, age * height, fev.sex, fev.smoke]
    amat = np.zeros((4, 6))
    amat[[0, 1, 1, 2, 3, 3], [1, 1, 3, 2, 2, 3]] = 1
    result = constreg(fev.FEV, xmat, amat, test=True, seed=0)
    expected = [0.917199, 0, 2.053492, 2.119287, 0.1259409, -0.1538562]
    np.testing.assert_allclose(result.params, expected, atol=1e-6)
    np.testing.assert_allclose(result.fitted[:2], [2.036144, 3.002522], atol=1e-6)
    np.testing.assert_allclose(result.unconstrained_fitted[:2], [2.003506, 3.051108], atol=1e-6)
    assert result.pvalue < 1e-100


def test_one_row_gives_the_one_sided_t_test():
    rng = np.random.default_rng(0)
    x = rng.normal(size=15)
    y = 0.5 * x + rng.normal(size=15)
    result = constreg(y, np.c_[np.ones(15), x], [0, 1], test=True)
    line = stats.linregress(x, y, alternative="greater")
    assert (result.statistic, result.pvalue) == pytest.approx((line.rvalue**2, line.pvalue))
    assert constreg(-y, np.c_[np.ones(15), x], [0, 1], test=True).pvalue == 1


def test_mixture_weights_of_an_orthant_are_binomial():
    result = constreg(np.arange(8.0), np.eye(8)[:, :5], np.eye(5)[:4], test=True, seed=1)
    np.testing.assert_allclose(result.test.weights, stats.binom(4, 0.5).pmf(range(5)), atol=0.015)


def test_weights_act_as_repeats_at_any_scale_of_the_columns():
    rng = np.random.default_rng(2)
    xmat, y, repeats = rng.normal(size=(20, 4)), rng.normal(size=20), rng.integers(1, 4, 20)
    scale = np.array([1e-6, 1, 1e6, 1e3])
    weighted = constreg(y, xmat * scale, np.eye(4), repeats)
    expected = optimize.nnls(np.repeat(xmat, repeats, axis=0), np.repeat(y, repeats))[0]
    np.testing.assert_allclose(weighted.params * scale, expected, atol=1e-12)
    assert weighted.df == np.count_nonzero(expected) == np.count_nonzero(weighted.params)


def test_the_inputs_are_left_alone():
    y, amat, weights = np.array([3.0, 1.0]), np.array([[-1.0, 1.0]]), np.array([1.0, 4.0])
    for array in (y, amat, weights):
        array.setflags(write=False)
    np.testing.assert_allclose(cone_a(y, amat, weights).fitted, [1.4, 1.4])
    np.testing.assert_allclose(cone_b(y, amat, np.ones(2), weights).fitted, [1.4, 1.4])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: cone_a([1, np.nan], [[1, 0]]), DataError, "y has a missing.*position 1"),
        (lambda: cone_a([], [[1]]), DataError, "at least one value"),
        (lambda: cone_a([1, 2], [[1, 0, 0]]), DataError, "amat has 3 columns. Give 2"),
        (lambda: cone_a([1, 2], [[1, 0], [1]]), DataError, "amat is not an array"),
        (lambda: cone_a(pd.Series(["a", "b"]), [[1, 0]]), DataError, "y is not an array"),
        (lambda: cone_a([1, 2], [[1, 0]], [1, 0]), DataError, "Give positive weights"),
        (lambda: cone_b([1, 2], np.eye(3)), DataError, "one edge in each row"),
        (lambda: cone_b([1, 2], np.eye(2), np.ones((2, 2))), DataError, "Column 1 of vmat"),
        (lambda: qprog([[1, 1], [1, 1]], [0, 0], [[1, 0]]), DataError, "not positive definite"),
        (lambda: qprog([[1, 0], [1, 2]], [0, 0], [[1, 0]]), DataError, "not symmetric"),
        (lambda: qprog(np.eye(2), [0, 0], np.eye(2), [1]), DataError, "b has 1 values"),
        (lambda: qprog(np.eye(1), [0], [[1], [-1]], [1, 0]), InfeasibleError, "No point"),
        (lambda: constreg([1, 2], np.ones((3, 1)), [[1]]), DataError, "2 rows"),
        (lambda: constreg([1, 2], [1, 1], [[1]]).pvalue, ArgumentError, "test=True"),
        (lambda: constreg([1, 2], [1, 1], [[1], [-1]], test=True), ArgumentError, "no one-sided"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
