from dataclasses import replace

import numpy as np
import pytest

from holiglm_py import families
from holiglm_py.problem import SCALERS, LikelihoodScale, Problem, compress, rescale
from tests.problems import FAMILIES, random_data, with_linear_rows


def inner_point(rng, problem):
    coef = rng.normal(0, 0.01, problem.n_columns) / np.maximum(np.hypot(*problem.moments), 1e-3)
    coef[0] = -1.0 if problem.family.domain[1] == 0 else 1.0
    return coef


@pytest.mark.parametrize("scaler", SCALERS)
@pytest.mark.parametrize("family", [families.gaussian(), families.poisson()], ids=repr)
def test_rescaling_keeps_the_loss_and_the_rows(scaler, family):
    rng = np.random.default_rng(0)
    for _ in range(10):
        problem = with_linear_rows(rng, random_data(rng, family, design="scaled"))
        scaled, scaling = rescale(problem, scaler, scale_response=True)
        coef = inner_point(rng, problem)
        inner = scaling.to_scaled(coef)
        np.testing.assert_allclose(scaling.matrix @ inner + scaling.shift, coef, atol=1e-9)
        assert scaled.loss(inner) * scaling.loss_factor == pytest.approx(problem.loss(coef))
        slack = problem.linear.matrix @ coef - problem.linear.lower
        assert (np.sign(scaled.linear.matrix @ inner - scaled.linear.lower) == np.sign(slack)).all()


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_compression_keeps_the_loss_with_fewer_rows(family):
    rng = np.random.default_rng(1)
    problem = random_data(rng, family, p=3, design="discrete")
    weights = problem.weights * (np.arange(len(problem.y)) > 2)
    problem = replace(problem, weights=weights, offset=0.05 * problem.X[:, -1])
    small = compress(problem)
    assert len(small.y) <= 8
    for _ in range(3):
        coef = inner_point(rng, problem)
        assert small.loss(coef) == pytest.approx(problem.loss(coef), rel=1e-12)


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_the_inverse_of_the_misfit_is_bracketed(family):
    scale = LikelihoodScale(random_data(np.random.default_rng(2), family))
    losses = np.array([3.0, 17.0, 18.0, 90.0])
    low, high = scale.loss_at(np.array([scale.misfit(loss) for loss in losses]), near=20.0)
    assert (low <= losses * (1 + 1e-12)).all()
    assert (losses * (1 - 1e-12) <= high).all()
    assert (high <= losses * 1.01).all()


def test_a_constant_column_becomes_exactly_zero():
    X = np.column_stack([np.ones(7), np.full(7, 0.1), np.arange(7.0)])
    problem = Problem.unconstrained(X, np.arange(7.0), families.gaussian(), intercept=True)
    assert not rescale(problem)[0].X[:, 1].any()
