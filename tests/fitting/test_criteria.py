from itertools import combinations
from math import comb, log

import numpy as np
import pytest
import statsmodels.api as sm

import holiglm_py as hg
from tests.constraints.cases import SLOPES, chosen, plain_frame

FRAME = plain_frame(n=40)
FRAME["count"] = np.random.default_rng(0).poisson(np.exp(0.4 * FRAME["a"] - 0.25 * FRAME["e"]))
N, P = len(FRAME), len(SLOPES)
TERMS = " + ".join(SLOPES)


def by_formula(names, family, gamma):
    X = np.column_stack([np.ones(N), FRAME[list(names)]])
    k = len(names)
    if family == "gaussian":
        llf, d = sm.OLS(FRAME["y"], X).fit().llf, k + 2
    else:
        llf, d = sm.GLM(FRAME["count"], X, sm.families.Poisson()).fit().llf, k + 1
    return {
        "aic": -2 * llf + 2 * d,
        "bic": -2 * llf + d * log(N),
        "ebic": -2 * llf + d * log(N) + 2 * gamma * log(comb(P, k)),
        "sic": -2 * llf + k * log(P) * log(log(N)),
    }


@pytest.mark.parametrize(("family", "response"), [("gaussian", "y"), ("poisson", "count")])
def test_selection_ranks_models_as_enumeration_does(family, response):
    subsets = [names for k in range(P + 1) for names in combinations(SLOPES, k)]
    values = {names: by_formula(names, family, 0.5) for names in subsets}
    path = hg.hglm_seq(f"{response} ~ {TERMS}", FRAME, family, k=range(P + 1), ebic_gamma=0.5)
    for name in ("aic", "bic", "ebic", "sic"):
        expected = sorted(subsets, key=lambda names: values[names][name])[:4]
        fit = hg.hglm_select(
            f"{response} ~ {TERMS}", FRAME, family, criterion=name, n_best=4, ebic_gamma=0.5
        )
        for found, names in zip([fit, *fit.runners_up], expected, strict=True):
            assert chosen(found) == set(names)
            assert getattr(found, name) == pytest.approx(values[names][name], abs=1e-6)
        assert chosen(path.best(name)) == chosen(fit)


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_a_ridge_gives_selection_and_sequence_the_same_winner(criterion):
    model = hg.hglm(f"y ~ {TERMS}", FRAME, ridge=25, dry_run=True)
    selected, best = model.select(criterion), model.fit_seq(range(P + 1)).best(criterion)
    assert chosen(selected) == chosen(best)
    assert getattr(selected, criterion) == pytest.approx(getattr(best, criterion))


def test_only_independent_equalities_remove_a_parameter():
    rules = [hg.group_equal(["a", "b", "c"]), hg.linear("1e9 * a == 1e9 * c")]
    fit = hg.hglm(f"y ~ {TERMS}", FRAME, constraints=rules)
    assert fit.aic == pytest.approx(hg.hglm("y ~ I(a + b + c) + d + e", FRAME).aic)


@pytest.mark.filterwarnings("ignore::holiglm_py.AliasingWarning")
def test_an_aliased_column_is_not_a_parameter():
    fit = hg.hglm("y ~ a + b + I(a + b)", FRAME)
    assert fit.aic == pytest.approx(hg.hglm("y ~ a + b", FRAME).aic)


def test_a_coefficient_that_is_zero_by_chance_is_still_a_parameter():
    fit = hg.hglm_model([[-1.0], [1.0], [-1.0], [1.0]], [1.0, 1.0, 3.0, 3.0]).fit()
    assert fit.aic == pytest.approx(-2 * fit.llf + 2 * 3)
