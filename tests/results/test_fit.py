import pickle
import tracemalloc
import warnings
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import holiglm_py as hg
from holiglm_py.errors import BindingConstraintWarning, ConvergenceWarning
from holiglm_py.fitting import estimate, specify
from tests.results.samples import FAMILIES, peer, sample

quietly = pytest.mark.filterwarnings("ignore::holiglm_py.errors.BindingConstraintWarning")


@pytest.mark.parametrize(("name", "nuisance"), [("gaussian", 1), ("logit", 0), ("poisson", 0)])
def test_likelihood_and_criteria_count_parameters_as_r_does(name, nuisance):
    data = sample(name)
    fit = hg.hglm("y ~ a + b + c + d", data, FAMILIES[name][0], hg.k_max(2))
    pairs = (peer(f"y ~ {u} + {v}", data, name) for u, v in combinations("abcd", 2))
    other, count, n = max(pairs, key=lambda pair: pair.llf), 3 + nuisance, len(data)
    assert fit.params.index[fit.active].equals(other.params.index)
    assert (fit.llf, fit.deviance) == pytest.approx((other.llf, other.deviance))
    assert fit.aic == pytest.approx(-2 * other.llf + 2 * count)
    assert fit.bic == pytest.approx(-2 * other.llf + np.log(n) * count)
    assert fit.ebic == pytest.approx(fit.bic + 2 * np.log(6))
    assert fit.sic == pytest.approx(-2 * other.llf + 2 * np.log(4) * np.log(np.log(n)))
    assert (fit.status, fit.nobs) == ("optimal", n)
    assert fit.gap == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("with_offset", [False, True])
def test_null_deviance_is_that_of_the_intercept_and_the_offset(name, with_offset):
    data = sample(name).assign(o=lambda d: d.o * with_offset)
    fit = hg.hglm("y ~ a", data, FAMILIES[name][0], weights="w", offset="o")
    null = peer("y ~ 1", data, name, var_weights=data["w"], offset=data["o"])
    assert fit.null_deviance == pytest.approx(null.deviance, rel=1e-9)


def test_null_deviance_without_an_intercept_is_that_of_the_offset_alone():
    data = sample()
    fit = hg.hglm("y ~ 0 + a", data, offset="o")
    assert fit.null_deviance == pytest.approx(((data.y - data.o) ** 2).sum())
    assert "on 200 degrees" in str(fit.summary())


def test_rows_of_weight_zero_count_for_nothing():
    data = sample("poisson")
    data.loc[:19, "w"] = 0
    fit, other = (hg.hglm("y ~ a", d, "poisson", weights="w") for d in (data, data[20:]))
    assert (fit.nobs, fit.df_resid) == (180, 178)
    assert (fit.null_deviance, fit.bic) == pytest.approx((other.null_deviance, other.bic))
    assert_allclose(fit.bse, other.bse)


@quietly
@pytest.mark.parametrize("name", ["gaussian", "poisson"])
@pytest.mark.parametrize(("side", "limit"), [(hg.upper, 0.1), (hg.lower, 2.0)])
def test_a_multiplier_is_the_fall_in_loss_as_the_limit_rises(name, side, limit):
    data = sample(name)

    def fit_at(value):
        return hg.hglm("y ~ a + b", data, name, [side({"a": value}), hg.lower({"b": -9})])

    fall = (fit_at(limit - 1e-5).deviance - fit_at(limit + 1e-5).deviance) / 2 / 2e-5
    binding = fit_at(limit).binding
    assert binding["multiplier"].tolist() == pytest.approx([fall], rel=1e-5)
    assert binding["constraint"].tolist() == [repr(side({"a": limit}))]


def test_a_column_held_at_zero_by_its_sign_group_is_a_binding_row():
    data = sample()
    with pytest.warns(BindingConstraintWarning, match="b == 0"):
        fit = hg.hglm("y ~ a + b", data, constraints=hg.sign_coherence(["a", "b"]))
    pull = data["b"] @ fit.residuals("response")
    assert fit.binding.loc["b == 0", "multiplier"] == pytest.approx(pull)
    assert_allclose(fit.bse, [*peer("y ~ a", data).bse, 0])


def test_slack_rows_and_bounds_on_columns_left_out_do_not_bind(recwarn):
    limits = hg.lower({"a": 0, "b": -5, "c": 0, "d": 0})
    fit = hg.hglm("y ~ a + b + c + d", sample(), constraints=[limits, hg.k_max(2)])
    assert fit.binding.empty
    assert not recwarn


def test_a_bound_that_keeps_out_a_column_with_room_to_enter_binds():
    data = sample()
    with pytest.warns(BindingConstraintWarning, match="b >= 0"):
        fit = hg.hglm("y ~ a + b", data, constraints=[hg.lower({"b": 0}), hg.k_max(2)])
    assert fit.binding["multiplier"].tolist() == pytest.approx([data["b"] @ fit.residuals()])


def test_two_inequalities_that_meet_are_an_equality(recwarn):
    fit = hg.hglm("y ~ a + b", sample(), constraints=[hg.lower({"b": 1}), hg.upper({"b": 1})])
    assert set(fit.binding["kind"]) == {"equality"}
    assert not recwarn


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(BindingConstraintWarning) as caught:
        hg.hglm("y ~ a", sample(), constraints=hg.upper({"a": 0}))
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("status", ["time_limit", "interrupted"])
@pytest.mark.parametrize("name", ["gaussian", "poisson"])
def test_an_unproven_fit_warns_and_gives_its_gap_in_log_likelihood_units(name, status):
    data = sample(name)
    worse, better = (estimate(specify(f, data, name)) for f in ("y ~ b", "y ~ a"))
    stopped = replace(worse.solution, status=status, lower_bound=better.solution.loss)
    with pytest.warns(ConvergenceWarning, match="not proven"):
        fit = hg.Fit.from_estimate(replace(worse, solution=stopped))
    assert fit.gap == pytest.approx(peer("y ~ a", data, name).llf - peer("y ~ b", data, name).llf)
    assert f"{status}: not proven optimal" in str(fit.summary())


def test_runners_up_are_fits_in_order():
    best = hg.hglm_select("y ~ a + b + c + d", sample(), criterion="aic", n_best=4)
    values = [fit.aic for fit in (best, *best.runners_up)]
    assert len(set(values)) == 4
    assert values == sorted(values)
    with pytest.raises(hg.HoliglmError, match="runner-up"):
        best.runners_up[0].cross_check()


def test_changing_what_a_fit_returns_or_was_given_leaves_it_as_it_was():
    data = sample()
    X, y, w = (data[names].to_numpy(copy=True) for names in (["a", "b"], "y", "w"))
    fit = hg.hglm_model(X, y, intercept=False, weights=w).fit()
    expected = hg.hglm_model(X.copy(), y.copy(), intercept=False, weights=w.copy()).fit()
    X[:], y[:], w[:] = 0, 0, 1
    for series in (fit.params, fit.bse, fit.fittedvalues):
        series.iloc[0] = 99.0
    pd.testing.assert_frame_equal(fit.tidy(), expected.tidy())
    assert_allclose(fit.fittedvalues, expected.fittedvalues)


@quietly
def test_a_pickled_fit_keeps_its_rows():
    data = sample("poisson")
    limits = [hg.k_max(4), hg.upper({"a": 0.1})]
    fit = hg.hglm("y ~ a + g + bs(b, df=4)", data, "poisson", limits)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        twin = pickle.loads(pickle.dumps(fit))
    assert str(twin.summary()) == str(fit.summary())
    assert twin.residuals().equals(fit.residuals())
    assert twin.predict(data).equals(fit.predict(data))


def test_the_table_of_a_wide_selection_takes_no_square_of_all_the_columns():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 2000))
    fit = hg.hglm_model(X, X[:, 7] + 0.1 * rng.normal(size=30), constraints=hg.k_max(1)).fit()
    assert peak_memory(fit.tidy) < 2000**2
    assert fit.bse.index[fit.bse > 0].tolist() == ["Intercept", "x7"]


def test_a_summary_and_diagnostics_do_not_copy_the_design():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100_000, 40))
    fit = hg.hglm_model(X, X[:, 0] + rng.normal(size=len(X))).fit()
    assert peak_memory(lambda: (fit.summary(), fit.cooks_distance)) < X.nbytes / 3


def peak_memory(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
