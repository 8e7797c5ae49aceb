import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import holiglm_py as hg
from holiglm_py.errors import BindingConstraintWarning
from tests.results.samples import peer, sample


def test_gaussian_fits_in_any_order_give_the_f_tests_of_least_squares():
    data, formulas = sample(n=40), ["y ~ a", "y ~ a + b", "y ~ a + b + g"]
    table = hg.anova(*(hg.hglm(formula, data) for formula in reversed(formulas)))
    other = sm.stats.anova_lm(*(smf.ols(formula, data).fit() for formula in formulas))
    assert table.index.tolist() == formulas
    assert_allclose(table["statistic"], other["F"])
    # As in R, every test uses the dispersion of the largest fit, and so its degrees of freedom.
    assert_allclose(table["p_value"], stats.f.sf(other["F"], other["df_diff"], 35))


def test_poisson_fits_give_the_likelihood_ratio_test():
    data = sample("poisson")
    table = hg.anova(*(hg.hglm(f, data, "poisson") for f in ("y ~ a", "y ~ a + g")))
    change = 2 * (peer("y ~ a + g", data, "poisson").llf - peer("y ~ a", data, "poisson").llf)
    assert table.iloc[1][["df", "statistic", "p_value"]].tolist() == pytest.approx(
        [2, change, stats.chi2.sf(change, 2)]
    )


def test_an_estimated_theta_is_compared_by_likelihood():
    data = sample("negative-binomial")
    small, large = (hg.hglm(f, data, hg.negative_binomial()) for f in ("y ~ b", "y ~ a + b"))
    assert hg.anova(small, large)["statistic"].iloc[1] == pytest.approx(2 * (large.llf - small.llf))


def test_nesting_by_a_constraint_an_offset_or_another_basis_is_recognised():
    data = sample()
    large = hg.hglm("y ~ a + b", data)
    tied = hg.hglm("y ~ a + b", data, constraints=hg.linear("b == 1"))
    expected = ((large.params["b"] - 1) / large.bse["b"]) ** 2
    for small in (tied, hg.hglm("y ~ I(3 * a + 1)", data, offset="b")):
        assert hg.anova(small, large)["statistic"].iloc[1] == pytest.approx(expected)


def test_a_binding_inequality_warns():
    data = sample()
    with pytest.warns(BindingConstraintWarning):
        small = hg.hglm("y ~ a + b", data, constraints=hg.lower({"b": 0}))
    with pytest.warns(BindingConstraintWarning, match="test_constraints"):
        hg.anova(small, hg.hglm("y ~ a + b", data))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ c", {}, "not nested"),
        ("y ~ a", {"offset": "o"}, "not nested"),
        ("y ~ a + c", {"constraints": hg.linear("c == 1")}, "not nested"),
        ("y ~ a", {"weights": "w"}, "differ in their rows"),
        ("y ~ gappy", {}, "differ in their rows"),
        ("y ~ a", {"family": hg.poisson("sqrt")}, "one family"),
        ("y ~ a", {"ridge": 1.0}, "ridge"),
    ],
)
def test_fits_that_cannot_be_compared_are_refused(formula, options, message):
    data = sample("poisson").assign(gappy=lambda d: np.where(d.index == 3, np.nan, d.a))
    small = hg.hglm(formula, data, **{"family": "poisson", **options})
    with pytest.raises(hg.HoliglmError, match=message):
        hg.anova(small, hg.hglm("y ~ a + b", data, "poisson"))
