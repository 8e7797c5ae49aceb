import numpy as np
import pandas as pd
import pytest

import holiglm_py as hg
from holiglm_py.bayes.diagnostics import effective_size
from holiglm_py.errors import (
    ArgumentError,
    ConstraintError,
    ConvergenceWarning,
    FamilyError,
    InfeasibleError,
)

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(60, 2)), columns=["a", "b"])
    return frame.assign(y=rng.poisson(np.exp(0.5 + 0.5 * frame["a"])), e=rng.uniform(1, 3, 60))


@pytest.mark.parametrize("method", ["hmc", "gibbs", "slice"])
def test_a_seed_gives_the_same_draws_with_any_number_of_workers(data, method):
    def run(**options):
        family = "gaussian" if method == "gibbs" else "poisson"
        options |= {"method": method, "draws": 50, "warmup": 151, "thin": 2, "chains": 3}
        with pytest.warns(ConvergenceWarning):
            return hg.hglm_bayes("y ~ a + b", data, family, hg.lower({"b": 0}), **options).draws

    first = run(seed=5)
    assert first.shape == (150, 3)
    pd.testing.assert_frame_equal(first, run(seed=5, n_jobs=2), check_exact=True)
    assert not first.equals(run(seed=6))
    assert not first.loc[0].equals(first.loc[1])


def test_every_kind_of_seed_reproduces_the_draws(data):
    def run(seed):
        return hg.hglm_bayes("y ~ a", data, seed=seed).draws

    sequence, rng = np.random.SeedSequence(1), np.random.default_rng(1)
    assert run(sequence).equals(run(sequence))
    assert run(np.random.RandomState(1)).equals(run(np.random.RandomState(1)))
    state, first = rng.bit_generator.state, run(rng)
    assert not first.equals(run(rng))
    rng.bit_generator.state = state
    assert first.equals(run(rng))


def test_progress_and_the_warning_about_too_few_draws(data, capsys):
    with pytest.warns(ConvergenceWarning, match="effective sample size"):
        hg.hglm_bayes("y ~ a", data, draws=20, seed=0, progress=True)
    assert "Sampling: 100%" in capsys.readouterr().err


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_vague_prior_is_indifferent_to_units_and_origins(data, family):
    moved = data.assign(a=2000 + 3 * data["a"], b=1e-12 * data["b"])
    moved["y"] = data["y"] * (unit := 1e9 if family == "gaussian" else 1)
    first, second = (
        hg.hglm_bayes("y ~ a + I(a**2) + b", rows, family, hg.lower({"b": 0}), seed=0)
        for rows in (data, moved)
    )
    band, other = (p.predict(type="link", interval="credible") for p in (first, second))
    gap = (band - other / unit).div(band["upper"] - band["lower"], axis=0)
    assert gap.abs().max(axis=None) < 0.07
    assert first.bse["b"] == pytest.approx(second.bse["b"] * 1e-12 / unit, rel=0.08)


def test_a_precise_response_is_not_blurred_by_the_variance_prior(data):
    rows = data.assign(y=1e3 * data["a"] + 1e-4 * data["b"])
    posterior, fit = hg.hglm_bayes("y ~ a", rows, seed=0), hg.hglm("y ~ a", rows)
    np.testing.assert_allclose(posterior.bse, fit.bse, rtol=0.07)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_wall_far_beyond_the_data_and_a_thin_slab(data, family):
    rows = pd.concat([data] * 500)
    constraints = [hg.upper({"a": -1}), hg.bounds({"b": (0.1, 0.1 + 1e-8)})]
    posterior = hg.hglm_bayes("y ~ a + b", rows, family, constraints, seed=0)
    assert posterior.bse["b"] == pytest.approx(1e-8 / np.sqrt(12), rel=0.06)
    # Against a wall the posterior is exponential, with the slope of the likelihood for its rate.
    slope = rows["a"] @ (rows["y"] - posterior.predict(data).tolist() * 500)
    expected = posterior.dispersion.mean() / slope
    assert -1 - posterior.params["a"] == pytest.approx(expected, rel=0.1)
    assert posterior.bse["a"] == pytest.approx(expected, rel=0.12)


@pytest.mark.parametrize("method", ["hmc", "gibbs", "slice"])
@pytest.mark.parametrize("fixed", [{"a": 0.3}, {"a": 0.3, "Intercept": 1.0}])
def test_fixed_coefficients_are_exact_and_raise_no_alarm(data, method, fixed):
    constraints = hg.bounds({name: (value, value) for name, value in fixed.items()})
    posterior = hg.hglm_bayes("y ~ a", data, "gaussian", constraints, method=method, seed=0)
    assert (posterior.draws["a"] == 0.3).all()
    assert posterior.summary().loc["a"].iloc[:4].tolist() == [0.3, 0, 0.3, 0.3]
    assert np.isnan(posterior.r_hat["a"])


def test_duplicate_and_constant_columns_leave_the_predictions_alone(data):
    rows = data.assign(twin=data["a"], one=0.1, none=0.0)
    plain = hg.hglm_bayes("y ~ a", rows, "poisson", seed=0)
    with pytest.warns(hg.AliasingWarning, match="twin, one, none"):
        padded = hg.hglm_bayes("y ~ a + twin + one + none", rows, "poisson", seed=0)
    assert "Aliased" in repr(padded)
    np.testing.assert_allclose(padded.predict(), plain.predict(), rtol=0.02)
    assert padded.bse["twin"] > 5


def test_separation_is_named_unless_a_bound_or_a_given_prior_settles_it(data):
    rows = data.assign(empty=1.0 * ((data["y"] == 0) & (data["b"] > 0)))
    model = ("y ~ a + empty", rows, "poisson")
    with pytest.warns(hg.SeparationWarning, match="size of empty"):
        assert "separated" in repr(hg.hglm_bayes(*model, seed=0))
    hg.hglm_bayes(*model, hg.lower({"empty": -3}), seed=0)
    hg.hglm_bayes(*model, prior=(0, 1), seed=0)


def test_more_columns_than_rows_mixes_and_stays_feasible():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame(rng.normal(size=(20, 30))).add_prefix("x")
    rows["y"] = rows.sum(axis=1) + rng.normal(size=20)
    constraints = [hg.linear("x0 - 2 * x1 >= 0"), hg.lower({"x2": 0, "x3": 0})]
    posterior = hg.hglm_bayes("y ~ 0 + .", rows, "gaussian", constraints, prior=(0, 1), seed=0)
    assert posterior.draws.eval("x0 >= 2 * x1 and x2 >= 0 and x3 >= 0").all()
    assert effective_size(posterior.dispersion.to_numpy().reshape(4, -1, 1))[0] > 1000


def test_exposure_as_weights_or_as_an_offset_and_missing_rows(data):
    rows = data.assign(rate=data["y"] / data["e"], a=data["a"].mask(data.index < 3))
    options = {"prior": (0, 25), "seed": 0}
    counts = hg.hglm_bayes("y ~ a + offset(log(e))", rows, "poisson", **options)
    rates = hg.hglm_bayes("rate ~ a", rows, "poisson", weights="e", **options)
    np.testing.assert_allclose((counts.params - rates.params) / rates.bse, 0, atol=0.1)
    assert counts.nobs == 57


def test_a_prior_may_be_labelled_in_any_order(data):
    cov = pd.DataFrame([[0.01, 0.005], [0.005, 0.04]], ["a", "Intercept"], ["a", "Intercept"])
    options = {"dispersion": 2.0, "seed": 0}
    labelled = hg.hglm_bayes("y ~ a", data, prior=({"a": 2, "Intercept": -1}, cov), **options)
    X, precision = np.c_[np.ones(60), data["a"]], np.linalg.inv(cov.to_numpy()[::-1, ::-1])
    covariance = np.linalg.inv(X.T @ X / 2 + precision)
    mean = covariance @ (X.T @ data["y"] / 2 + precision @ [-1, 2])
    np.testing.assert_allclose((labelled.params - mean) / labelled.bse, 0, atol=0.07)
    np.testing.assert_allclose(labelled.bse, np.sqrt(np.diag(covariance)), rtol=0.05)


def test_the_empirical_prior_halves_the_variance(data):
    fit = hg.hglm("y ~ a + b", data, "poisson")
    posterior = hg.hglm_bayes("y ~ a + b", data, "poisson", prior="empirical", seed=0)
    np.testing.assert_allclose(posterior.bse * np.sqrt(2), fit.bse, rtol=0.05)


@pytest.mark.parametrize(
    ("formula", "family", "reason"),
    [
        ("y ~ a + I(2 * a)", "poisson", "other columns explain"),
        ("I(a > 0) ~ a", "binomial", "separated"),
        ("I(2 * a) ~ a", "gaussian", "exactly"),
    ],
)
def test_an_empirical_prior_that_does_not_exist(data, formula, family, reason):
    with pytest.raises(ArgumentError, match=reason):
        hg.hglm_bayes(formula, data, family, prior="empirical")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"constraints": hg.k_max(1)}, ConstraintError, r"k_max\(1\).*hglm_select"),
        ({"constraints": hg.k_max(5)}, ConstraintError, "hglm_select"),
        ({"constraints": hg.rho_max(0.99)}, ConstraintError, "hglm_select"),
        ({"constraints": hg.hierarchy()}, ConstraintError, "hglm_select"),
        ({"constraints": hg.sign_coherence(["a", "b"])}, ConstraintError, "lower, upper"),
        ({"constraints": hg.pairwise_sign_coherence(0.99)}, ConstraintError, "lower, upper"),
        ({"family": "gamma", "formula": "e ~ a"}, FamilyError, "dispersion=0.5"),
        ({"family": "negative_binomial"}, FamilyError, "theta=2"),
        ({"family": "poisson", "dispersion": 2}, ArgumentError, "is one"),
        ({"family": "poisson", "method": "gibbs"}, ArgumentError, "method='hmc'"),
        ({"family": hg.poisson("sqrt"), "method": "slice"}, ArgumentError, "canonical"),
        ({"method": "nuts"}, ArgumentError, "'hmc'"),
        ({"draws": 0}, ArgumentError, "draws is 0"),
        ({"chains": 1.5}, ArgumentError, "chains is 1.5"),
        ({"seed": -1}, ArgumentError, "seed is -1"),
        ({"dispersion": 0}, ArgumentError, "above 0"),
        ({"prior": "flat"}, ArgumentError, "'vague'"),
        ({"prior": ([0, 0], 1)}, ArgumentError, "3 columns"),
        ({"prior": (0, np.inf)}, ArgumentError, "finite"),
        ({"prior": (0, [1, 0, 1])}, ArgumentError, "positive definite"),
        ({"prior": (0, np.ones((3, 3)))}, ArgumentError, "positive definite"),
        ({"prior": (0, np.tri(3))}, ArgumentError, "symmetric"),
        ({"prior": ({"a": 0, "b": 0, "c": 0}, 1)}, ArgumentError, "do not share.*Intercept"),
    ],
)
def test_refusals(data, options, error, message):
    with pytest.raises(error, match=message):
        hg.hglm_bayes(**{"formula": "y ~ a + b", "data": data} | options)


def test_an_empty_feasible_set_names_its_conflict(data):
    conflict = [hg.lower({"a": 1, "b": 1}), hg.linear("a + b <= 1")]
    with pytest.raises(InfeasibleError) as caught:
        hg.hglm_bayes("y ~ a + b", data, "poisson", [hg.lower({"Intercept": 0}), *conflict])
    assert set(caught.value.conflict) == set(map(repr, conflict))
    with pytest.raises(InfeasibleError, match="domain"):
        hg.hglm_bayes("y ~ a", data, hg.poisson("identity"), hg.upper({"Intercept": -1}))
