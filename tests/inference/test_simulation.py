import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import holiglm_py as hg
from holiglm_py.errors import ArgumentError, DataError

pytestmark = pytest.mark.filterwarnings("ignore::holiglm_py.errors.BindingConstraintWarning")


def sample(family="gaussian", n=200, slopes=(0.05, 0.4, -0.1), seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3)) + 0.5 * rng.normal(size=(n, 1))
    eta = 0.3 + X @ slopes
    y = {
        "gaussian": lambda: eta + 2 * rng.normal(size=n),
        "poisson": lambda: rng.poisson(np.exp(eta)),
        "binomial": lambda: rng.binomial(1, 1 / (1 + np.exp(-eta))),
        "gamma": lambda: rng.gamma(2, np.exp(eta) / 2),
    }[family]()
    return pd.DataFrame(X, columns=list("abc")).assign(y=y)


def draws_of(fit, n=4000, seed=0):
    return pd.DataFrame(np.asarray(fit.simulate(n, seed)), columns=fit.params.index)


def assert_same_law(draws, reference):
    for ours, theirs in zip(np.asarray(draws).T, reference.T, strict=True):
        assert stats.ks_2samp(ours, theirs).pvalue > 1e-4


@pytest.mark.parametrize(
    ("name", "family", "peer"),
    [
        ("gaussian", "gaussian", sm.families.Gaussian()),
        ("poisson", "poisson", sm.families.Poisson()),
        ("binomial", hg.binomial("probit"), sm.families.Binomial(sm.families.links.Probit())),
        ("gamma", hg.gamma("log"), sm.families.Gamma(sm.families.links.Log())),
    ],
)
def test_draws_are_the_unconstrained_law_with_the_infeasible_rejected(name, family, peer):
    data = sample(name)
    rows = ["a >= 0", "b >= 0", "a - b <= 0", "a + c >= -0.1", "b - c <= 0.6", "c <= 0"]
    fit = hg.hglm("y ~ a + b + c", data, family, [hg.linear(row) for row in rows])
    free = sm.GLM(data.y, sm.add_constant(data[list("abc")]), peer).fit()
    proposals = np.random.default_rng(1).multivariate_normal(
        free.params, free.cov_params(), 200_000
    )
    kept = pd.DataFrame(proposals, columns=fit.params.index).query(" and ".join(rows))
    draws = draws_of(fit)
    assert len(draws.query(" and ".join(rows))) == len(draws)
    assert_same_law(draws, kept.to_numpy())


def test_intervals_and_covariance_of_one_bound_match_the_closed_form():
    data = sample(slopes=(-0.2, 0.4, 0.0))
    fit = hg.hglm("y ~ a + b", data, constraints=hg.lower({"a": 0}))
    free = sm.OLS(data.y, sm.add_constant(data[["a", "b"]])).fit()
    law = stats.truncnorm(-free.tvalues["a"], np.inf, free.params["a"], free.bse["a"])
    interval = fit.conf_int(method="truncated", n=50_000).loc["a"]
    np.testing.assert_allclose(law.cdf(interval), [0.025, 0.975], atol=0.003)
    variance = fit.cov_params(method="truncated", n=50_000).loc["a", "a"]
    assert variance == pytest.approx(law.var(), rel=0.04)


@pytest.mark.parametrize("hidden", [False, True])
def test_equalities_alone_give_the_law_of_the_reduced_model(hidden):
    data = sample()
    rows = ["a + b >= 0", "a + b <= 0"] if hidden else ["a + b == 0"]
    draws = draws_of(hg.hglm("y ~ a + b + c", data, constraints=[hg.linear(row) for row in rows]))
    reduced = sm.OLS(data.y, sm.add_constant(np.c_[data.a - data.b, data.c])).fit()
    assert np.abs(draws.a + draws.b).max() < 1e-12
    law = stats.norm(reduced.params.iloc[1], reduced.bse.iloc[1])
    assert stats.kstest(draws.a, law.cdf).pvalue > 1e-3


def test_a_hidden_equality_can_identify_the_model():
    data = sample().assign(d=lambda frame: frame.a)
    fit = hg.hglm("y ~ a + d", data, constraints=[hg.linear("a - d >= 0"), hg.linear("d - a >= 0")])
    single = sm.OLS(data.y, sm.add_constant(2 * data.a)).fit()
    law = stats.norm(single.params["a"], single.bse["a"])
    assert stats.kstest(draws_of(fit).d, law.cdf).pvalue > 1e-3


@pytest.mark.parametrize("noise", [1.0, 1e-3, 1e-6, 1e-9, 1e-12, 0.0])
def test_estimate_far_outside_the_feasible_set(noise):
    data = sample()
    data["y"] = 1 - 5 * data.a - 3 * data.b + data.c + noise * data.y
    rows = ["a >= 0", "b >= 0", "a + b - 0.1 * c >= 0", "a - b >= 0"]
    fit = hg.hglm("y ~ a + b + c", data, constraints=[hg.linear(row) for row in [*rows, "c >= -9"]])
    draws = draws_of(fit, 300)
    assert draws[["a", "b"]].to_numpy().min() >= 0
    assert min((draws.a + draws.b - 0.1 * draws.c).min(), (draws.a - draws.b).min()) > -1e-12
    assert np.abs(draws - fit.params).to_numpy().max() < 2 * noise + 1e-5


def test_far_outside_a_curved_likelihood_the_draws_surround_the_fit():
    data = sample("poisson", 2000, slopes=(-1.0, 0.4, 0.0))
    fit = hg.hglm("y ~ a + b", data, "poisson", hg.lower({"a": 0}))
    held = sm.GLM(data.y, sm.add_constant(data.b), sm.families.Poisson()).fit()
    draws = draws_of(fit)[["Intercept", "b"]]
    np.testing.assert_allclose((draws.mean() - held.params.to_numpy()) / draws.std(), 0, atol=0.1)
    np.testing.assert_allclose(draws.std(), held.bse, rtol=0.05)


def test_selection_and_signs_are_taken_as_given():
    data = sample(n=60, slopes=(0.5, 0.5, 0.0), seed=2)
    fit = hg.hglm("y ~ a + b + c", data, constraints=[hg.k_max(2), hg.sign_coherence(list("abc"))])
    chosen = [name for name in "abc" if fit.active[name]]
    draws = draws_of(fit)
    free = sm.OLS(data.y, sm.add_constant(data[chosen])).fit()
    proposals = np.random.default_rng(1).multivariate_normal(free.params, free.cov_params(), 50_000)
    assert not draws.drop(columns=["Intercept", *chosen]).to_numpy().any()
    assert_same_law(draws[["Intercept", *chosen]], proposals[(proposals[:, 1:] > 0).all(axis=1)])


def test_a_bound_that_ends_separation_gives_draws_below_it():
    x = np.linspace(-1, 1, 40)
    data = pd.DataFrame({"x": x, "y": x > 0})
    draws = draws_of(hg.hglm("y ~ x", data, "binomial", hg.upper({"x": 3})))
    # By symmetry the slope is uncorrelated with the intercept at the fit.
    mu = 1 / (1 + np.exp(-3 * x))
    score, sd = x @ (data.y - mu), (x**2 @ (mu * (1 - mu))) ** -0.5
    law = stats.truncnorm(-np.inf, -score * sd, 3 + score * sd**2, sd)
    assert stats.kstest(draws.x, law.cdf).pvalue > 1e-3
    with pytest.warns(hg.SeparationWarning):
        separated = hg.hglm("y ~ x", data, "binomial", hg.lower({"x": 0}))
    with pytest.raises(DataError, match="separated"):
        separated.simulate(10, 0)


def test_draws_keep_the_means_in_range():
    rng = np.random.default_rng(3)
    x = rng.uniform(size=150)
    data = pd.DataFrame({"x": x, "y": rng.random(150) < np.exp(-1.5 * x)})
    draws = draws_of(hg.hglm("y ~ x", data, hg.binomial("log")), 500)
    eta = draws.to_numpy() @ np.c_[np.ones(150), x].T
    assert -1e-2 < eta.max() <= 1e-12
    assert draws.std().min() > 0.01


@pytest.mark.filterwarnings("ignore::holiglm_py.errors.AliasingWarning")
def test_columns_that_only_the_inequalities_determine_need_a_ridge():
    data = sample(slopes=(-1, 0, 0)).assign(d=lambda frame: 2 * frame.a)
    options = {"constraints": hg.lower({"a": 0.1, "d": 0.1})}
    with pytest.raises(DataError, match=r"do not determine a, d.*bootstrap"):
        hg.hglm("y ~ a + d + b", data, **options).simulate(10, 0)
    assert draws_of(hg.hglm("y ~ a + d + b", data, ridge=1.0, **options)).d.min() >= 0.1


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_do_not_matter(scale):
    data = sample()

    def draws(unit):
        box = hg.bounds({"a": (0, 0.2 * unit**2), "b": (0, None)})
        scaled = data.assign(a=data.a / unit, y=data.y * unit)
        fit = hg.hglm("y ~ a + b", scaled, constraints=box)
        return draws_of(fit).to_numpy() / [unit, unit**2, unit]

    assert_same_law(draws(scale), draws(1.0))


def test_seed_and_arguments():
    fit = hg.hglm("y ~ a + b", sample(), constraints=hg.lower({"a": 0}))
    assert draws_of(fit, 5, 1).equals(draws_of(fit, 5, 1))
    assert not draws_of(fit, 5, 1).equals(draws_of(fit, 5, 2))
    for n, seed in ((0, 1), (2.5, 1), (5, -1)):
        with pytest.raises(ArgumentError):
            fit.simulate(n, seed)
