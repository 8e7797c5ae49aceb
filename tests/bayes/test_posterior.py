import pickle
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import holiglm_py as hg
from holiglm_py.errors import ArgumentError, ConvergenceWarning, DataWarning, MissingExtraError


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=25), "g": rng.choice(list("abc"), 25)})
    frame["w"] = rng.uniform(0.5, 2, 25)
    frame["y"] = 1 + frame["x"] + rng.normal(size=25) / np.sqrt(frame["w"])
    return frame.set_axis(range(100, 125))


@pytest.fixture(scope="module")
def posterior(data):
    return hg.hglm_bayes("y ~ x + g", data, weights="w", draws=4000, seed=0)


def test_without_constraints_it_is_students_posterior(data, posterior):
    fit = hg.hglm("y ~ x + g", data, weights="w")
    summary = posterior.summary(alpha=0.1)
    assert list(summary.columns) == ["mean", "sd", "lower", "upper", "r_hat", "ess"]
    np.testing.assert_allclose((posterior.params - fit.params) / fit.bse, 0, atol=0.04)
    np.testing.assert_allclose(posterior.bse, fit.bse * np.sqrt(21 / 19), rtol=0.03)
    ends = summary[["lower", "upper"]].to_numpy() - fit.conf_int(0.1).to_numpy()
    np.testing.assert_allclose(ends / fit.bse.to_numpy()[:, None], 0, atol=0.08)
    assert posterior.dispersion.mean() == pytest.approx(fit.deviance / 19, rel=0.02)


@pytest.mark.parametrize(("ours", "theirs"), [("credible", "confidence"), ("prediction",) * 2])
def test_bands_match_the_classical_ones(data, posterior, ours, theirs):
    new = pd.DataFrame({"x": [0.0, np.nan, 3.0], "g": ["a", "b", "c"]}, index=[7, 7, 2])
    expected = hg.hglm("y ~ x + g", data, weights="w").predict(new, interval=theirs)
    pd.testing.assert_frame_equal(posterior.predict(new, interval=ours), expected, atol=0.08)
    assert posterior.predict().index.equals(data.index)


def test_gaussian_dic_follows_its_definition(data, posterior):
    X = np.c_[np.ones(25), data["x"], data["g"] == "b", data["g"] == "c"]

    def deviance(coef, variance):
        scale = np.sqrt(np.divide.outer(variance, data["w"].to_numpy()))
        return -2 * stats.norm.logpdf(data["y"].to_numpy(), coef @ X.T, scale).sum(axis=-1)

    coef, variance = posterior.draws.to_numpy(), posterior.dispersion.to_numpy()
    expected = 2 * deviance(coef, variance).mean() - deviance(coef.mean(axis=0), variance.mean())
    assert posterior.dic == pytest.approx(expected)


def test_means_beyond_the_domain_are_held_at_its_edge_with_a_warning():
    data = pd.DataFrame({"x": [0, 1, 2], "s": [10, 20, 40], "f": [90, 80, 60]})
    posterior = hg.hglm_bayes("cbind(s, f) ~ x", data, hg.binomial("log"), seed=0)
    with pytest.warns(DataWarning, match="In 1 of the rows"):
        risks = posterior.predict(pd.DataFrame({"x": [1, 30]}))
    assert risks.tolist() == pytest.approx([0.2, 1], abs=0.01)
    assert posterior.dic == pytest.approx(
        hg.hglm("cbind(s, f) ~ x", data, posterior.family).aic, abs=0.3
    )


def test_diagnostics_agree_with_arviz(data):
    import arviz as az

    counts = data.assign(y=np.round(np.exp(data["y"])))
    with pytest.warns(ConvergenceWarning, match="R-hat reaches .* method='hmc'"):
        slow = hg.hglm_bayes("y ~ x", counts, "poisson", method="slice", seed=0)
    assert "have not mixed" in repr(slow)
    for posterior in (slow, hg.hglm_bayes("y ~ x", counts, "poisson", seed=0)):
        table = az.summary(posterior.to_arviz(), round_to="none")
        np.testing.assert_allclose(posterior.params, table["mean"])
        np.testing.assert_allclose(posterior.r_hat, table["r_hat"], rtol=1e-6)
        np.testing.assert_allclose(posterior.ess, table["ess_bulk"], rtol=0.05)


def test_a_column_named_like_a_dimension_reaches_arviz(data):
    renamed = data.rename(columns={"x": "chain", "w": "dispersion"})
    names = hg.hglm_bayes("y ~ chain + dispersion", renamed, seed=0).to_arviz().posterior.data_vars
    assert list(names) == ["Intercept", "chain_", "dispersion", "dispersion_"]


def test_plots_show_each_chain(posterior):
    axes = posterior.plot()
    assert [ax.get_title("left") for ax in axes[:, 0]] == [*posterior.draws, "dispersion"]
    np.testing.assert_array_equal(axes[1, 0].lines[2].get_ydata(), posterior.draws.loc[2, "x"])
    x, height = axes[1, 1].lines[0].get_data()
    assert np.trapezoid(height, x) == pytest.approx(1, abs=0.01)
    assert posterior.plot("g").shape == (2, 2)
    with pytest.raises(ArgumentError, match="vars names 'xx'"):
        posterior.plot("xx")
    plt.close("all")


def test_extras_are_named(posterior, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(MissingExtraError, match=r"holiglm-py\[arviz\]"):
        posterior.to_arviz()


def test_it_prints_pickles_and_cannot_be_changed_through_its_frames(posterior):
    before = repr(posterior)
    draws = posterior.draws
    draws.iloc[:] = 0.0
    assert repr(pickle.loads(pickle.dumps(posterior))) == before
    assert "gibbs, 4 x 4000 draws" in before
    assert "g[T.b]" in posterior._repr_html_()
