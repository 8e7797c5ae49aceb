import numpy as np
import pandas as pd
import pytest
from scipy import stats

import holiglm_py as hg
from holiglm_py.errors import ArgumentError

pytestmark = pytest.mark.filterwarnings("ignore::holiglm_py.errors.BindingConstraintWarning")


def levels(means, spread=1.0):
    """Four rows at each level, whose means are exactly these."""
    y = np.add.outer(means, spread * np.array([-1.0, -1.0, 1.0, 1.0])).ravel()
    return pd.DataFrame({"level": np.repeat(np.arange(len(means)), 4), "y": y})


def test_published_warming(reference_data):
    warming = reference_data("warming.csv")
    warming["period"] = warming.year // 5 * 5
    fit = hg.hglm("anomaly ~ C(period)", warming, constraints=hg.shape("C(period)", "increasing"))
    assert fit.odf == 17
    # The paper's figure is itself simulated, and rounded. Its limit has a closed form.
    periods = warming.groupby("period").anomaly
    variance = np.sum((warming.anomaly - periods.transform("mean")) ** 2) / (166 - 34)
    errors = np.sqrt(variance * (1 / periods.size()).rolling(2).sum())
    limit = 35 - stats.norm.sf((periods.mean().diff() / errors).dropna()).sum()
    assert fit.edf(n=100_000) == pytest.approx(limit, abs=0.02)
    assert limit == pytest.approx(21.7, abs=0.1)


def test_published_life_expectancy(reference_data):
    life = reference_data("life_expectancy.csv")
    parts = life.iloc[:, 1:7]
    data = np.log(parts.div(parts.sum(axis=1), axis=0))
    data = data.assign(total=parts.sum(axis=1), y=life.lifeExpMen)
    fit = hg.hglm("y ~ .", data, constraints=hg.zero_sum(list(parts)))
    expected = [1.326655, 0.143522, -3.016924, 3.302854, -7.039191, 5.283085]
    np.testing.assert_allclose(fit.params[list(parts)], expected, atol=1e-5)
    assert fit.odf == fit.edf() == 8
    assert np.abs(np.asarray(fit.simulate(100, 0))[:, 1:7].sum(axis=1)).max() < 1e-12


def test_flat_means_have_known_expected_degrees_of_freedom():
    fit = hg.hglm(
        "y ~ C(level)", levels(np.zeros(6)), constraints=hg.shape("C(level)", "increasing")
    )
    # Each of five differences is negative half the time; an isotonic fit has 1 + 1/2 + ... levels.
    assert fit.edf() == pytest.approx(7 - 2.5, abs=0.03)
    assert fit.edf(method="projection") == pytest.approx(1 + np.sum(1 / np.arange(1, 7)), abs=0.04)


def test_one_bound_costs_its_probability_of_binding():
    data = levels([0.0, 0.5])
    fit = hg.hglm("y ~ level", data, constraints=hg.lower({"level": 0}))
    line = stats.linregress(data.level, data.y)
    expected = 3 - stats.norm.cdf(-line.slope / line.stderr)
    assert fit.odf == 3
    assert fit.edf() == pytest.approx(expected, abs=0.015)
    assert fit.edf(method="projection") == fit.edf()


def test_redundant_rows_are_not_counted_twice():
    first, second = np.triu_indices(4, 1)
    pairs = hg.linear(np.eye(4)[second] - np.eye(4)[first], ">=", np.zeros(6))
    fit = hg.hglm("y ~ 0 + C(level)", levels([30.0, 20, 10, 0]), constraints=pairs)
    assert fit.odf == fit.edf(n=200) == fit.edf(n=200, method="projection") == 2


def test_without_inequalities_both_are_the_count_in_the_aic():
    data = levels([3.0, 5, 4]).assign(z=np.arange(12) % 3)
    for family in ("gaussian", "poisson"):
        fit = hg.hglm("y ~ C(level) + z", data, family, hg.k_max(2))
        assert fit.odf == fit.edf() == pytest.approx(fit.aic / 2 + fit.llf)
    with pytest.raises(ArgumentError, match="projection"):
        fit.edf(method="exact")


def test_a_spline_counts_the_same_however_finely_its_shape_is_cut():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(size=200), "y": rng.normal(size=200)})
    coarse, fine = (
        hg.hglm(
            "y ~ bs(x, df=8)", data, constraints=hg.shape("bs(x, df=8)", "increasing", refine=k)
        )
        for k in (4, 16)
    )
    assert fine.edf(1000) == pytest.approx(coarse.edf(1000), abs=0.3)
    assert fine.edf(1000) == fine.edf(1000, method="projection")
