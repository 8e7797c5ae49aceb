import itertools
import time

import numpy as np
import pytest
import statsmodels.api as sm

import holiglm_py as hg
from holiglm_py.engines.search.finishing import Finishing

pytestmark = pytest.mark.filterwarnings("ignore::holiglm_py.ConvergenceWarning")

DATA = hg.rhglm(200, [0.0] + [0.1] * 60, hg.cov_matrix(60, rho=0.7), "binomial", seed=2)
MODEL = "y ~ .", DATA, "binomial", hg.k_max(20)


@pytest.mark.parametrize("options", [{"solver": "local"}, {"time_limit": 1e-9}], ids=str)
def test_a_search_without_a_proof_has_the_bound_of_the_full_model(options):
    full = sm.GLM(DATA["y"], sm.add_constant(DATA.drop(columns="y")), sm.families.Binomial()).fit()
    fit = hg.hglm(*MODEL[:3], hg.k_max(6), **options)
    # The root's bound is the dual value of a rough fit, a little beyond the full model's.
    assert 0 < fit.gap <= full.llf - fit.llf + 0.05


@pytest.mark.parametrize(("progress", "notes"), [(None, 1), (False, 0)])
def test_a_long_search_says_so_once(monkeypatch, capsys, progress, notes):
    ticks = itertools.count(time.monotonic(), 0.5)
    monkeypatch.setattr(time, "monotonic", lambda: next(ticks))
    assert hg.hglm(*MODEL, time_limit=40, progress=progress).status == "time_limit"
    said = capsys.readouterr().err
    assert said.count("still open") == said.count("Ctrl-C") == notes


@pytest.mark.parametrize("n_columns", [80, 300])
def test_least_squares_that_is_stopped_at_once_has_the_bound_of_its_span(n_columns):
    """The columns are so dependent that the kernels have no root, and lead the search."""
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(120, 30)) @ rng.normal(size=(30, n_columns)), rng.normal(size=120)
    X += 1e-7 * rng.normal(size=X.shape) * (n_columns < 120)
    fit = hg.hglm_model(X, y, constraints=hg.k_max(4), time_limit=1e-9).fit()
    spanned = sm.OLS(y, sm.add_constant(X)).fit()
    assert fit.status == "time_limit"
    assert fit.gap == pytest.approx(spanned.llf - fit.llf, abs=0.1)


@pytest.mark.parametrize(("each", "early"), [(0.0, False), (0.04, True)])
def test_a_path_stops_early_enough_to_check_its_models(monkeypatch, each, early):
    ticks = itertools.count(0, 0.002)
    monkeypatch.setattr(time, "monotonic", lambda: next(ticks))
    monkeypatch.setattr(Finishing, "_trial", lambda self, model: each)
    path = hg.hglm_seq(*MODEL[:3], time_limit=2, progress=False)
    ended, n_models = next(ticks), path.table["llf"].nunique()
    assert (ended < 1.8) == early
    assert 1.8 < ended + each * n_models < 2.5
