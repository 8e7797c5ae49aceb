from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import holiglm_py as hg
from holiglm_py.errors import AliasingWarning, BindingConstraintWarning, SeparationWarning
from holiglm_py.inference.face import free_directions
from tests.results.samples import FAMILIES, peer, sample


@pytest.mark.parametrize("name", FAMILIES)
def test_errors_tests_and_intervals_equal_statsmodels(name):
    data = sample(name)
    fit = hg.hglm("y ~ a + b + c", data, FAMILIES[name][0], weights="w", offset="o")
    other = peer("y ~ a + b + c", data, name, var_weights=data["w"], offset=data["o"])
    assert_allclose(fit.bse, other.bse, rtol=1e-6)
    assert_allclose(fit.pvalues, other.pvalues, atol=1e-6)
    assert_allclose(fit.conf_int(0.1), other.conf_int(0.1), atol=1e-6)
    assert_allclose(fit.cov_params(), other.cov_params(), rtol=1e-5, atol=1e-10)
    assert fit.dispersion == pytest.approx(other.scale, rel=1e-7)
    assert fit.df_resid == other.df_resid


def test_errors_are_those_of_the_selected_columns():
    data = sample()
    fit = hg.hglm("y ~ a + b + c + d", data, constraints=hg.k_max(2))
    assert_allclose(fit.bse[["Intercept", "a", "b"]], peer("y ~ a + b", data).bse, rtol=1e-9)
    assert (fit.bse[["c", "d"]] == 0).all()
    assert fit.pvalues[["c", "d"]].isna().all()


@pytest.mark.parametrize("name", ["gaussian", "poisson"])
def test_a_binding_inequality_gives_the_errors_of_the_reduced_model(name):
    data = sample(name)
    with pytest.warns(BindingConstraintWarning, match="c"):
        fit = hg.hglm("y ~ a + b + c", data, name, [hg.linear("a - b <= 0"), hg.lower({"c": 1})])
    other = peer("y ~ I(a + b)", data, name, offset=data["c"])
    assert_allclose(fit.bse, [*other.bse, other.bse.iloc[1], 0.0], rtol=1e-7)
    assert fit.df_resid == other.df_resid


def test_an_equality_removes_a_parameter_and_gives_no_warning(recwarn):
    data = sample()
    twice = [hg.zero_sum(["a", "b"]), hg.linear("2 * a + 2 * b == 0")]
    fit = hg.hglm("y ~ a + b", data, constraints=twice)
    assert not recwarn
    assert_allclose(fit.bse[:2], peer("y ~ I(a - b)", data).bse, rtol=1e-9)
    assert fit.df_resid == len(data) - 2


def test_errors_follow_columns_that_differ_in_scale_by_1e12():
    data = sample("poisson")
    plain = hg.hglm("y ~ a + b + c", data, "poisson")
    scaled = hg.hglm("y ~ a + b + c", data.assign(a=data.a * 1e12, b=data.b * 1e-12), "poisson")
    assert_allclose(scaled.bse * [1, 1e12, 1e-12, 1], plain.bse, rtol=1e-8)


def test_a_row_across_very_different_scales_keeps_its_accuracy():
    data = sample().assign(a=lambda d: d.a * 1e12)
    fit = hg.hglm("y ~ a + b + c", data, constraints=hg.zero_sum(["a", "b", "c"]))
    small = data.assign(u=(data.a - data.c) / 1e12, v=data.b - data.c)
    assert_allclose(fit.bse[:3], peer("y ~ u + v", small).bse / [1, 1e12, 1], rtol=1e-7)


def test_years_and_their_cubes_match_exact_arithmetic():
    years = np.arange(1990, 2021)
    data = pd.DataFrame({"t": years * 1.0, "y": np.random.default_rng(0).normal(size=len(years))})
    fit = hg.hglm("y ~ t + I(t**2) + I(t**3)", data)
    gram = [[Fraction(sum(int(t) ** (i + j) for t in years)) for j in range(4)] for i in range(4)]
    rows = np.hstack([np.array(gram), np.eye(4, dtype=int).astype(object)])
    for i in range(4):
        rows[i] /= rows[i, i]
        rows[np.arange(4) != i] -= np.outer(rows[np.arange(4) != i, i], rows[i])
    exact = np.sqrt(np.diag(rows[:, 4:]).astype(float) * fit.dispersion)
    assert_allclose(fit.bse, exact, rtol=1e-6)
    centred = hg.hglm("y ~ poly(t, 3)", data)
    bands = [f.predict(data, interval="confidence") for f in (fit, centred)]
    assert_allclose(*bands, atol=1e-5)


def test_many_blocks_of_rows_give_the_same_errors():
    data = sample("logit", n=60_000)
    fit = hg.hglm("y ~ a + b + c + d", data, "binomial")
    assert_allclose(fit.bse, peer("y ~ a + b + c + d", data, "logit").bse, rtol=1e-7)


def test_an_aliased_column_is_named_and_the_others_are_right():
    data = sample().assign(twin=lambda d: d.a - 2 * d.b)
    with pytest.warns(AliasingWarning, match="twin"):
        fit = hg.hglm("y ~ a + b + twin + c", data)
    assert fit.aliased == ["twin"]
    assert np.isnan(fit.bse["twin"])
    assert fit.cov_params()["twin"].isna().all()
    assert_allclose(fit.bse.drop("twin"), peer("y ~ a + b + c", data).bse, rtol=1e-9)


def test_a_row_can_identify_collinear_columns():
    data = sample().assign(twin=lambda d: d.a)
    fit = hg.hglm("y ~ a + twin", data, constraints=hg.group_equal(["a", "twin"]))
    assert_allclose(fit.bse[["a", "twin"]], peer("y ~ a", data).bse["a"] / 2, rtol=1e-9)


def test_a_ridge_enters_the_information_and_the_degrees_of_freedom():
    data = sample(n=30)
    fit = hg.hglm("y ~ a + b + c", data, ridge=5.0)
    X = np.column_stack([np.ones(30), data[["a", "b", "c"]]])
    inverse = np.linalg.inv(X.T @ X + np.diag([0, 5, 5, 5]))
    df = 30 - np.trace(X @ inverse @ X.T)
    assert fit.df_resid == pytest.approx(df)
    assert_allclose(fit.cov_params(), inverse * fit.deviance / df, rtol=1e-8)


@pytest.mark.parametrize("name", ["logit", "poisson"])
def test_separation_leaves_the_other_errors_right(name):
    data = sample(name)
    data.loc[data["g"] == "top", "y"] = 0
    with pytest.warns(SeparationWarning, match=r"g\[T.top\] goes to -inf"):
        fit = hg.hglm("y ~ a + g", data, FAMILIES[name][0])
    assert fit.separation == {"g[T.top]": -1}
    other = peer("y ~ a + g", data[data["g"] != "top"], name)
    assert np.isnan(fit.bse["g[T.top]"])
    assert_allclose(fit.bse[other.bse.index], other.bse, rtol=1e-6)
    band = fit.predict(data, interval="confidence")
    assert band["lower"].isna().equals(data["g"] == "top")


def test_a_separated_reference_level_leaves_the_contrast_of_the_others_estimable():
    data = sample("logit")
    data.loc[data["g"] == "low", "y"] = 0
    with pytest.warns(SeparationWarning):
        fit = hg.hglm("y ~ a + g", data, "binomial")
    rest = data[data["g"] != "low"]
    other = peer("y ~ a + g", rest, "logit")
    assert fit.bse.drop("a").isna().all()
    assert fit.bse["a"] == pytest.approx(other.bse["a"], rel=1e-6)
    band = fit.predict(rest, interval="confidence")[["lower", "upper"]]
    assert_allclose(band, other.get_prediction(rest).conf_int(), atol=1e-6)


def test_rows_on_the_edge_of_the_domain_are_held_there():
    # A risk of one in the exposed ties the slope to the intercept, whose variance is (1 - p) / np.
    data = pd.DataFrame({"x": [0] * 40 + [1] * 10, "y": [1] * 10 + [0] * 30 + [1] * 10})
    with pytest.warns(BindingConstraintWarning, match="edge of its range in 10"):
        fit = hg.hglm("y ~ x", data, hg.binomial("log"))
    assert_allclose(fit.bse, np.sqrt(0.75 / 10), rtol=1e-7)
    assert fit.df_resid == 48


def test_a_saturated_gaussian_fit_has_no_errors():
    fit = hg.hglm("y ~ a", sample(n=2))
    assert fit.bse.isna().all()
    assert fit.gap == 0
    assert "No degrees of freedom" in str(fit.summary())


@pytest.mark.parametrize("seed", range(20))
def test_free_directions_span_the_null_space_of_redundant_rows_at_any_scale(seed):
    rng = np.random.default_rng(seed)
    rank, units = rng.integers(1, 7), 10.0 ** rng.integers(-8, 9, 7)
    matrix = rng.normal(size=(12, rank)) @ rng.normal(size=(rank, 7)) * units
    basis = free_directions(matrix, 10.0 ** rng.integers(-8, 9, 7))
    assert basis.shape == (7, 7 - rank)
    assert (np.abs(matrix @ basis) <= 1e-9 * np.abs(matrix) @ np.abs(basis)).all()
