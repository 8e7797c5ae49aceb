import numpy as np
import pandas as pd
import pytest

import holiglm_py as hg


@pytest.mark.parametrize(
    ("family", "intercept", "dispersion"),
    [
        (hg.gaussian(), 1, 4),
        (hg.binomial("cloglog"), -0.5, 1),
        (hg.poisson("sqrt"), 3, 1),
        (hg.gamma("log"), 1, 0.5),
        (hg.inverse_gaussian(), 3, 0.5),
        (hg.negative_binomial(2), 1, 1),
        (hg.tweedie(1.5), 0, 2),
    ],
    ids=repr,
)
def test_a_fit_recovers_the_truth(family, intercept, dispersion):
    truth = [intercept, 0.3, -0.2]
    data = hg.rhglm(20000, truth, family=family, dispersion=dispersion, seed=0)
    fit = hg.hglm("y ~ .", data, family)
    assert (abs(fit.params - truth) < 4 * fit.bse).all()
    assert fit.dispersion == pytest.approx(dispersion, rel=0.1)


def test_predictors_have_the_covariance_asked_for():
    sigma = hg.cov_matrix(3, [0, 2], [1, 2], [-0.6, 4], rho=0.3, structure="exchangeable")
    assert sigma.tolist() == [[1, -0.6, 0.3], [-0.6, 1, 0.3], [0.3, 0.3, 4]]
    data = hg.rhglm(50000, np.zeros(4), sigma, seed=0)
    np.testing.assert_allclose(data.drop(columns="y").cov(), sigma, atol=0.06)


def test_a_seed_reproduces_the_data():
    first, again, other = (hg.rhglm(5, [0, 1], seed=seed) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert not first.equals(other)


def test_means_outside_the_domain_are_refused_or_truncated():
    with pytest.raises(hg.ArgumentError, match="truncate_mu=True"):
        hg.rhglm(100, [0, 1], family=hg.binomial("log"), seed=0)
    data = hg.rhglm(100, [0, 1], family=hg.binomial("log"), truncate_mu=True, seed=0)
    assert data["y"][data["x0"] > 0].all()


@pytest.mark.parametrize(
    "call",
    [
        lambda: hg.rhglm(0, [1]),
        lambda: hg.rhglm(5, []),
        lambda: hg.rhglm(5, [1, np.nan]),
        lambda: hg.rhglm(5, [1, 1], np.eye(2)),
        lambda: hg.rhglm(5, [1, 1, 1], [[1, 0.5], [0, 1]]),
        lambda: hg.rhglm(5, [1], family="poisson", dispersion=2),
        lambda: hg.rhglm(5, [100], family="poisson"),
        lambda: hg.rhglm(5, [1], family="negative_binomial"),
        lambda: hg.rhglm(5, [1], seed=-1),
        lambda: hg.cov_matrix(3, rho=2),
        lambda: hg.cov_matrix(3, rho=-0.9, structure="exchangeable"),
        lambda: hg.cov_matrix(3, structure="banded"),
        lambda: hg.cov_matrix(3, 0, 3, 0.5),
        lambda: hg.cov_matrix(3, [0, 1], [1], 0.5),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(hg.HoliglmError):
        call()
