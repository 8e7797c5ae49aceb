"""Changes that must not change the answer, in every family, with and without selection."""

import numpy as np
import pandas as pd
import pytest

import holiglm_py as hg
from holiglm_py.problem import SCALERS
from tests.problems import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore::holiglm_py.BindingConstraintWarning")

FORMULA = "y ~ a + b + c + d + e"
CONVEX = [hg.lower({"b": 0}), hg.upper({"a": 0})]
SELECTING = [hg.lower({"b": 0}), hg.k_max(3), hg.rho_max(0.6), hg.sign_coherence(["c", "d"])]


@pytest.fixture(scope="module", params=FAMILIES, ids=repr)
def family(request):
    return request.param


@pytest.fixture(scope="module", params=[CONVEX, SELECTING], ids=["convex", "selecting"])
def case(request, family):
    rng = np.random.default_rng(FAMILIES.index(family))
    X = rng.multivariate_normal(np.zeros(5), 0.7 ** np.abs(np.subtract.outer(*[range(5)] * 2)), 80)
    signal = X @ [0.3, -0.2, 0.3, -0.3, 0.2]
    mu = 1 / (1 + np.exp(0.5 - signal)) if family.name == "binomial" else np.exp(0.7 + signal)
    data = pd.DataFrame(X, columns=list("abcde")).assign(y=family.sample(mu, rng, 0.3))

    def fit(data=data, formula=FORMULA, more=(), **options):
        return hg.hglm(formula, data, family, [*request.param, *more], **options)

    return data, fit, fit()


def assert_same(fit, reference, factors=1.0):
    assert fit.status == "optimal"
    assert fit.deviance == pytest.approx(reference.deviance, rel=1e-9)
    slopes = reference.params.index[1:]
    np.testing.assert_allclose(fit.params[slopes] * factors, reference.params[slopes], atol=1e-7)
    assert (fit.active[slopes] == reference.active[slopes]).all()


def test_order_of_rows(case):
    data, fit, reference = case
    assert_same(fit(data.sample(frac=1, random_state=0)), reference)


def test_order_of_columns(case):
    _, fit, reference = case
    assert_same(fit(formula="y ~ e + c + a + d + b"), reference)


def test_scale_of_columns(case):
    data, fit, reference = case
    factors = np.array([1e6, 1e-6, 1e12, 1.0, 1e-3])
    assert_same(fit(data * [*factors, 1]), reference, factors)


def test_origin_of_columns(case):
    data, fit, reference = case
    assert_same(fit(data + np.array([2000, -1e5, 0, 3, 1e4, 0])), reference)


def test_weights_are_repeated_rows(case):
    data, fit, _ = case
    counts = np.random.default_rng(0).integers(0, 4, len(data))
    assert_same(fit(weights=counts), fit(data.loc[data.index.repeat(counts)]))


def test_redundant_constraints(case):
    _, fit, reference = case
    more = [hg.lower({"b": 0}), hg.linear("2 * b >= -1"), hg.linear("a + e <= 1000"), hg.k_max(5)]
    assert fit(more=more).deviance == pytest.approx(reference.deviance, rel=1e-9)


@pytest.mark.parametrize("scaler", SCALERS)
def test_every_scaler(case, family, scaler):
    _, fit, reference = case
    assert_same(fit(scaler=scaler), reference)
    if family.cones and reference.solver == "cirls":
        assert_same(fit(scaler=scaler, solver="conic"), reference)
