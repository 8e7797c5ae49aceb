import numpy as np
import pytest
from numpy.testing import assert_allclose

from holiglm_py.families import gaussian
from holiglm_py.problem import Problem
from holiglm_py.problem.aliasing import aliased_in_each
from holiglm_py.problem.linalg import triangular_root


@pytest.mark.parametrize("shape", [(5, 9), (40, 9), (30_000, 9), (1200, 130)])
def test_the_root_has_the_singular_values_of_the_weighted_rows(shape):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=shape), rng.normal(size=shape[0])
    weights = rng.random(shape[0]) * (np.arange(shape[0]) % 7 > 0)
    X[:, 3], X[:, 5] = X[:, 0] + 1e-9 * X[:, 3], 0.0
    rows = np.column_stack([X, y]) * np.sqrt(weights)[:, None]
    root, values = triangular_root(X, weights, y), np.linalg.svd(rows, compute_uv=False)
    assert not np.tril(root, -1).any()
    assert_allclose(root.T @ root, rows.T @ rows, atol=1e-13 * values[0] ** 2)
    assert_allclose(np.linalg.svd(root, compute_uv=False), values, atol=1e-13 * values[0])


def test_each_support_has_the_aliased_columns_that_ranks_give():
    rng = np.random.default_rng(1)
    X = np.column_stack([np.ones(90), rng.normal(size=(90, 39))])
    X[:, 9], X[:, 20], X[:, 30] = X[:, 2] - X[:, 5], 3.0, X[:, 31] + 1e-6 * X[:, 30]
    X[:, 12] += 1e4
    problem = Problem.unconstrained(X, rng.normal(size=90), gaussian(), intercept=True)
    supports = (rng.random((30, 40)) < 0.7) | (np.arange(40) == 0)
    for support, aliased in zip(supports, aliased_in_each(problem, supports), strict=True):
        ranks = [np.linalg.matrix_rank(X[:, support & (np.arange(40) <= j)]) for j in range(40)]
        assert (aliased == (support & (np.diff([0, *ranks]) == 0))).all()
