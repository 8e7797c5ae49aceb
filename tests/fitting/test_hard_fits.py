"""Likelihoods that trip other solvers, in every engine, against optima known in closed form."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit

import holiglm_py as hg

pytestmark = [
    pytest.mark.parametrize("solver", ["cirls", "search", "conic"]),
    pytest.mark.filterwarnings("error::holiglm_py.errors.SeparationWarning"),
    pytest.mark.filterwarnings("ignore::holiglm_py.errors.BindingConstraintWarning"),
]
COUNTS = pd.DataFrame({"g": list("aabbcc"), "y": [1, 3, 5, 7, 0, 0]})
GROUPS = {"g": list("abc")}


def test_a_level_with_no_counts_diverges_and_leaves_the_others_right(solver):
    with pytest.warns(hg.SeparationWarning, match=r"g\[T.c\] goes to -inf"):
        fit = hg.hglm("y ~ g", COUNTS, "poisson", solver=solver)
    assert fit.separation == {"g[T.c]": -1}
    assert_allclose(fit.params.iloc[:2], np.log([2, 3]), atol=1e-7)
    assert_allclose(fit.bse.iloc[:2], np.sqrt([1 / 4, 1 / 4 + 1 / 12]), rtol=1e-6)


def test_a_bound_or_a_ridge_makes_a_separated_optimum_finite(solver):
    bounded = hg.hglm("y ~ g", COUNTS, "poisson", hg.lower({"g[T.c]": -2}), solver=solver)
    assert_allclose(bounded.predict(GROUPS), [2 / (1 + np.exp(-2)), 6, 2 / (1 + np.exp(2))])
    ridged = hg.hglm("y ~ g", COUNTS, "poisson", ridge=0.5, solver=solver)
    scores = ridged.residuals("response").groupby(COUNTS["g"]).sum()
    assert_allclose(scores[["b", "c"]], 0.5 * ridged.params.iloc[1:], atol=1e-7)
    assert bounded.separation == ridged.separation == {}


def test_risks_at_and_near_one_under_the_log_link(solver):
    data = pd.DataFrame({**GROUPS, "events": [500, 999, 1000], "others": [500, 1, 0]})
    fit = hg.hglm("cbind(events, others) ~ g", data, hg.binomial("log"), solver=solver)
    assert_allclose(fit.fittedvalues, [0.5, 0.999, 1], rtol=1e-7)
    assert fit.fittedvalues.max() <= 1


def test_means_at_zero_under_the_identity_link(solver):
    fit = hg.hglm("y ~ g", COUNTS, hg.poisson("identity"), solver=solver)
    assert_allclose(fit.predict(GROUPS), [2, 6, 0], atol=1e-7)
    assert fit.fittedvalues.min() >= 0


def test_counts_in_the_millions(solver):
    data = COUNTS.assign(y=3_000_000 * COUNTS["y"] + 1_000_000)
    fit = hg.hglm("y ~ g", data, "poisson", solver=solver)
    assert_allclose(fit.predict(GROUPS), [7e6, 19e6, 1e6], rtol=1e-8)


def test_a_weak_signal_has_accurate_coefficients(solver):
    data = pd.DataFrame({"x": [0, 1], "events": [500_000, 500_001], "others": [500_000, 499_999]})
    fit = hg.hglm("cbind(events, others) ~ x", data, "binomial", solver=solver)
    assert fit.params["x"] == pytest.approx(logit(0.500001), rel=1e-5)
