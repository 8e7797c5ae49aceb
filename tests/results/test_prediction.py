import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import holiglm_py as hg
from holiglm_py.errors import AliasingWarning, DataWarning, SeparationWarning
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


@pytest.mark.parametrize(
    ("terms", "name"),
    [
        ("a + I(a^2) + b", "a"),
        ("a + I(a^2) + b", "I(a^2)"),
        ("exp(a) + I(a^2) + I(a > 0) + b", "a"),
        ("a * b", "a"),
        ("poly(a, 2) * g + b", "a"),
        ("0 + g * a + b", "a"),
        ("C(g, Sum) * bs(a, df=4) + b", "a"),
    ],
)
def test_a_curve_moves_every_term_that_reads_its_variable(terms, name):
    data = sample("poisson")
    fit = hg.hglm(f"y ~ {terms}", data, "poisson")
    curve = fit.curve(name, "link")["estimate"].iloc[::40]
    averages = [fit.predict(data.assign(a=value), "link").mean() for value in curve.index]
    assert_allclose(curve, averages)


def test_a_factors_curve_moves_its_interactions():
    data = sample()
    fit = hg.hglm("y ~ g * a", data)
    expected = fit.predict({"g": ["low", "mid", "top"], "a": data["a"].mean()})
    assert_allclose(fit.curve("g")["estimate"], expected)


def test_the_contribution_of_a_variable_sums_its_terms():
    fit = hg.hglm("y ~ exp(a) + I(a^2)", sample())
    curve, a = fit.curve("a", "term")["estimate"], fit.curve("a").index
    assert_allclose(curve, fit.params.iloc[1] * np.exp(a) + fit.params.iloc[2] * a**2)


@pytest.mark.parametrize("terms", ["a + I(a * b)", "a + a:b"])
def test_a_curve_that_needs_an_unknown_mean_is_refused(terms):
    with pytest.raises(hg.HoliglmError, match="no single curve"):
        hg.hglm(f"y ~ {terms}", sample()).curve("a")


@pytest.mark.parametrize("empty", ["low", "top"])
def test_a_separated_level_does_not_move_a_curve_even_as_the_reference(empty):
    data = sample("logit").query("g != 'mid'")
    with pytest.warns(SeparationWarning):
        fit = hg.hglm("y ~ a + g", data.assign(y=data["y"] * (data["g"] != empty)), "binomial")
    curve, rest = fit.curve("a"), hg.hglm("y ~ a", data[data["g"] != empty], "binomial")
    assert_allclose(curve, rest.predict({"a": curve.index}, interval="confidence"), rtol=1e-6)


@pytest.mark.parametrize("level", ["low", "top"])
@pytest.mark.filterwarnings("error")
def test_a_prediction_for_an_empty_cell_warns_also_from_a_saved_fit(level, tmp_path):
    data = sample().assign(high=lambda d: d["a"] > 0)
    empty = (data["g"] == level) & data["high"]
    with pytest.warns(AliasingWarning):
        fit = hg.hglm("y ~ g * high + b", data, weights=1.0 - empty)
    fit.save(tmp_path / "fit.json")
    for each in (fit, hg.load(tmp_path / "fit.json")):
        each.predict(data[~empty])
        with pytest.warns(AliasingWarning, match=f"prediction for row {empty.idxmax()},"):
            each.predict(data)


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
        ({"newdata": {"a": 0}}, "newdata= has no meaning"),
        ({"offset": np.zeros(200)}, "new rows"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(hg.HoliglmError, match=message):
        hg.hglm("y ~ a", sample()).predict(**options)
