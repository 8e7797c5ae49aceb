import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import holiglm_py as hg
from holiglm_py.errors import SeparationWarning
from holiglm_py.inference.wald import Wald
from holiglm_py.results.uncertainty import DrawnSpread
from tests.results.samples import peer, sample

pytestmark = pytest.mark.filterwarnings("ignore::holiglm_py.errors.BindingConstraintWarning")


@pytest.fixture(scope="module")
def bounded():
    """A fit whose one bound lies a standard error above the free estimate, and that law of b."""
    data = sample()
    free = peer("y ~ a + b", data)
    mean, error = free.params["b"], free.bse["b"]
    fit = hg.hglm("y ~ a + b", data, constraints=hg.lower({"b": mean + error}))
    return fit, stats.truncnorm(1, np.inf, mean, error)


def test_truncated_intervals_and_covariance_are_those_of_the_truncated_normal(bounded):
    fit, law = bounded
    options = {"method": "truncated", "n": 40_000}
    assert_allclose(fit.conf_int(0.2, **options).loc["b"], law.ppf([0.1, 0.9]), atol=law.std() / 20)
    assert fit.cov_params(**options).loc["b", "b"] == pytest.approx(law.var(), rel=0.05)
    assert fit.tidy(**options).loc["b", "std_error"] == pytest.approx(law.std(), rel=0.03)
    text = str(fit.summary(**options))
    assert "40000 draws" in text
    assert "understate" not in text


def test_a_band_is_made_of_the_quantiles_of_the_draws(bounded):
    fit, _ = bounded
    draws = fit.simulate(500, 3)
    assert draws.columns.equals(fit.params.index)
    new = pd.DataFrame({"a": [0.5], "b": [2.0]})
    band = fit.predict(new, interval="confidence", method="truncated", n=500, seed=3).iloc[0]
    ordered = np.sort(draws @ [1, 0.5, 2])
    assert (band["lower"], band["upper"]) == pytest.approx((ordered[12], ordered[-13]))


def test_a_seed_decides_the_draws(bounded):
    fit, _ = bounded
    first, other, again = (fit.conf_int(method="truncated", n=99, seed=s) for s in (1, 2, 1))
    assert first.equals(again)
    assert not first.equals(other)
    fresh = [fit.conf_int(method="truncated", n=99, seed=None) for _ in range(2)]
    assert not fresh[0].equals(fresh[1])


def test_criteria_with_the_observed_and_expected_degrees_of_freedom(bounded):
    fit, _ = bounded
    assert fit.odf == 3
    assert fit.edf() == pytest.approx(4 - stats.norm.cdf(1), abs=0.02)
    assert fit.information_criterion("aic", "odf") == pytest.approx(-2 * fit.llf + 6)
    bic = -2 * fit.llf + np.log(200) * fit.edf()
    assert fit.information_criterion("bic", "edf") == pytest.approx(bic)
    assert fit.test_constraints().validity.pvalue == pytest.approx(stats.t.sf(1, 197), abs=0.01)


def test_the_bootstrap_summary_shares_the_draws_of_the_bootstrap():
    fit = hg.hglm("y ~ a + b + c + d", sample(n=40), constraints=hg.k_max(2))
    resamples, options = fit.bootstrap(40, n_jobs=1), {"method": "bootstrap", "n": 40, "n_jobs": 1}
    assert_allclose(fit.conf_int(**options), resamples.conf_int())
    assert_allclose(fit.cov_params(**options), resamples.cov_params(), atol=1e-15)
    assert_allclose(fit.tidy(**options)["selected"], resamples.selection_frequency)
    assert "ignore the selection" not in " ".join(str(fit.summary(**options)).split())


def test_separated_resamples_open_the_interval_of_their_coefficient_only():
    data = sample("logit", n=60).assign(rare=lambda d: (d.index < 8) * 1.0)
    data.loc[:7, "y"] = [1, 0, 0, 0, 0, 0, 0, 0]
    fit = hg.hglm("y ~ a + rare", data, "binomial")
    with pytest.warns(SeparationWarning):
        table = fit.tidy(method="bootstrap", n=40, n_jobs=1)
    assert table.loc["rare", "lower"] == -np.inf
    assert np.isfinite(table.loc["a", ["std_error", "lower", "upper"]].astype(float)).all()


def test_infinities_of_both_signs_widen_a_band_both_ways():
    draws = np.array([[np.inf, np.inf, 1.0]] * 5 + [[0.0, 0.0, 2.0]] * 5)
    spread = DrawnSpread(draws, Wald(np.eye(3), np.zeros((3, 0)), 1.0, 9, False), "bootstrap")
    _, lower, upper = spread.bands(np.array([[1.0, 1, 1], [1, -1, 1], [0, 0, 1]]), 0.1)
    assert lower.tolist() == [2, -np.inf, 1]
    assert upper.tolist() == [np.inf, np.inf, 2]
