import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import holiglm_py as hg
from holiglm_py.errors import DataWarning
from tests.results.samples import FAMILIES, peer, sample


@pytest.mark.parametrize("name", FAMILIES)
def test_predictions_and_their_confidence_intervals_equal_statsmodels(name):
    data, new = sample(name), sample(name, n=12, seed=1)
    fit = hg.hglm("y ~ a + g", data, FAMILIES[name][0], offset="o")
    other = peer("y ~ a + g", data, name, offset=data["o"])
    linear = other.get_prediction(new, offset=new["o"].to_numpy(), which="linear")
    quantile = stats.t(other.df_resid) if other.use_t else stats.norm
    ends = linear.predicted[:, None] + np.outer(linear.se, quantile.ppf([0.05, 0.95]))
    band = fit.predict(new, interval="confidence", alpha=0.1)
    assert_allclose(fit.predict(new, type="link"), linear.predicted, atol=1e-7)
    assert_allclose(band["estimate"], other.predict(new, offset=new["o"]), rtol=1e-6)
    assert_allclose(band[["lower", "upper"]], np.sort(other.family.link.inverse(ends)), rtol=1e-6)
    assert_allclose(fit.predict(), fit.fittedvalues)


def test_a_gaussian_prediction_interval_equals_that_of_least_squares():
    data, new = sample(n=20), sample(n=5, seed=1)
    band = hg.hglm("y ~ a + b", data).predict(new, interval="prediction")
    other = smf.ols("y ~ a + b", data).fit().get_prediction(new).conf_int(obs=True)
    assert_allclose(band[["lower", "upper"]], other)


@pytest.mark.parametrize("name", ["gamma-log", "inverse-gaussian"])
def test_simulated_prediction_intervals_cover_new_responses(name):
    fit = hg.hglm("y ~ a + b", sample(name, n=5000), FAMILIES[name][0])
    new = sample(name, n=1500, seed=1)
    band = fit.predict(new, interval="prediction", alpha=0.2)
    assert (new["y"] < band["lower"]).mean() == pytest.approx(0.1, abs=0.025)
    assert (new["y"] > band["upper"]).mean() == pytest.approx(0.1, abs=0.025)


def test_a_prediction_interval_for_counts_is_the_poisson_one_when_the_mean_is_known():
    fit = hg.hglm("y ~ 1", sample("poisson", n=20_000), "poisson")
    band = fit.predict(sample(n=1), interval="prediction", alpha=0.2).iloc[0]
    assert (band["lower"], band["upper"]) == stats.poisson.interval(0.8, band["estimate"])


@pytest.mark.parametrize("interval", [None, "confidence", "prediction"])
def test_every_input_row_gets_an_entry_under_its_label(interval):
    fit = hg.hglm("y ~ a + g", sample("poisson"), "poisson")
    new = sample(n=3).set_axis(["z", "z", "k"]).assign(a=[0.1, np.nan, 0.3])
    predicted = pd.DataFrame(fit.predict(new, interval=interval))
    assert predicted.index.tolist() == ["z", "z", "k"]
    assert (predicted.isna().to_numpy().T == [False, True, False]).all()
    assert len(fit.predict(new[:0], interval=interval)) == 0


def test_a_mean_beyond_its_range_is_set_to_the_edge_with_a_warning():
    fit = hg.hglm("y ~ a", sample("log-binomial"), hg.binomial("log"))
    far = pd.DataFrame({"a": [0.0, 50.0]})
    with pytest.warns(DataWarning, match="In 1 of the rows"):
        assert fit.predict(far)[1] == 1
    assert fit.predict(far, type="link")[1] > 1


def test_a_curve_is_the_prediction_with_the_other_columns_at_their_means():
    data = sample("poisson")
    fit = hg.hglm("y ~ bs(a, df=5) + b", data, "poisson")
    curve = fit.curve("a")
    grid = pd.DataFrame({"a": curve.index, "b": data["b"].mean()})
    assert_allclose(curve, fit.predict(grid, interval="confidence"))
    line = fit.curve("b", "term")
    assert_allclose(line["estimate"], fit.params["b"] * line.index)


def test_the_curve_of_a_factor_has_its_reference_level():
    data = sample()
    curve = hg.hglm("y ~ g", data).curve("g")
    assert curve["estimate"].to_dict() == pytest.approx(data.groupby("g")["y"].mean().to_dict())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"type": "linear"}, "'link'"),
        ({"interval": "mean"}, "'confidence'"),
        ({"interval": "prediction", "type": "link"}, "type='response'"),
        ({"interval": "confidence", "alpha": 95}, "alpha is 95"),
        ({"interval": "confidence", "method": "profile"}, "'bootstrap'"),
        ({"interval": "confidence", "level": 0.9}, "level"),
        ({"method": "truncated"}, "interval="),
        ({"offset": np.zeros(200)}, "new rows"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(hg.HoliglmError, match=message):
        hg.hglm("y ~ a", sample()).predict(**options)
