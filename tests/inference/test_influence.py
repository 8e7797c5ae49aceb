import numpy as np
import pytest
from numpy.testing import assert_allclose

import holiglm_py as hg
from tests.results.samples import FAMILIES, peer, sample


@pytest.mark.parametrize("name", FAMILIES)
def test_residuals_and_influence_equal_statsmodels(name):
    data = sample(name)
    fit = hg.hglm("y ~ a + b", data, FAMILIES[name][0], weights="w", offset="o")
    other = peer("y ~ a + b", data, name, var_weights=data["w"], offset=data["o"])
    for kind in ("deviance", "pearson", "response", "working"):
        assert_allclose(fit.residuals(kind), getattr(other, f"resid_{kind}"), atol=1e-6)
    influence = other.get_influence(observed=False)
    assert_allclose(fit.leverage, influence.hat_matrix_diag, atol=1e-7)
    standardized = fit.residuals("pearson", standardized=True)
    assert_allclose(standardized, influence.resid_studentized, atol=1e-6)
    assert_allclose(fit.cooks_distance, influence.cooks_distance[0], atol=1e-7)


def test_cooks_distance_is_the_move_on_leaving_a_row_out_under_a_constraint():
    data, tie = sample(n=15), hg.zero_sum(["a", "b"])
    fit = hg.hglm("y ~ a + b + c", data, constraints=tie)
    assert fit.leverage.sum() == pytest.approx(3)
    for row in (0, 7):
        without = hg.hglm("y ~ a + b + c", data.drop(row), constraints=tie)
        move = ((without.predict(data) - fit.fittedvalues) ** 2).sum()
        assert fit.cooks_distance[row] == pytest.approx(move / (3 * fit.dispersion))


def test_a_row_alone_in_its_level_has_leverage_one_and_no_standardized_residual():
    data = sample(n=30)
    data.loc[3, "g"] = "alone"
    fit = hg.hglm("y ~ a + g", data)
    assert fit.leverage[3] == 1
    assert np.flatnonzero(fit.residuals(standardized=True).isna()).tolist() == [3]


def test_rows_keep_their_labels_after_some_are_dropped():
    data = sample(n=20).set_axis([f"r{i}" for i in range(20)])
    data.loc["r4", "a"] = np.nan
    fit = hg.hglm("y ~ a", data)
    for series in (fit.residuals(), fit.leverage, fit.fittedvalues, fit.cooks_distance):
        assert series.index.equals(data.index.drop("r4"))


@pytest.mark.parametrize("options", [{"type": "raw"}, {"type": "working", "standardized": True}])
def test_an_unknown_residual_type_is_refused(options):
    with pytest.raises(hg.HoliglmError, match="'pearson'"):
        hg.hglm("y ~ a", sample()).residuals(**options)
