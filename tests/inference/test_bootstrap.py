from itertools import combinations

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import holiglm_py as hg
from holiglm_py.errors import ArgumentError, ConvergenceWarning, DataError, SeparationWarning

pytestmark = pytest.mark.filterwarnings("ignore::holiglm_py.errors.BindingConstraintWarning")


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(120, 3)), columns=list("abc"))
    return frame.assign(y=frame.a + 0.2 * frame.b + 0.2 * frame.c + frame.a * rng.normal(size=120))


def test_spread_is_the_sandwich_estimate(data):
    result = hg.hglm("y ~ a + b", data).bootstrap(500)
    robust = sm.OLS(data.y, sm.add_constant(data[["a", "b"]])).fit(cov_type="HC0")
    np.testing.assert_allclose(np.sqrt(np.diag(result.cov_params())), robust.bse, rtol=0.1)
    np.testing.assert_allclose(result.conf_int(0.2), robust.conf_int(0.2), atol=0.04)


def test_selection_is_repeated(data):
    result = hg.hglm("y ~ a + b + c", data, constraints=hg.k_max(2)).bootstrap(300)
    rng, wins = np.random.default_rng(1), np.zeros(4)
    X, y = np.c_[np.ones(120), data[list("abc")]], data.y.to_numpy()
    subsets = [[0, *pair] for pair in combinations((1, 2, 3), 2)]
    for rows in rng.integers(120, size=(2000, 120)):
        wins[min(subsets, key=lambda s: np.linalg.lstsq(X[rows][:, s], y[rows])[1][0])] += 1
    assert 0.1 < wins[2] / 2000 < 0.9
    np.testing.assert_allclose(result.selection_frequency, wins / 2000, atol=0.08)
    assert (result.draws != 0).equals(result.active)
    assert "selected" in repr(result)


def test_a_criterion_chooses_the_size_again(data):
    result = hg.hglm_select("y ~ a + b + c", data, criterion="bic").bootstrap(40)
    assert result.active.sum(axis=1).nunique() > 1


def test_draws_do_not_depend_on_the_workers(data):
    fit = hg.hglm("y ~ a + b", data, constraints=hg.upper({"a": 1}))
    alone = fit.bootstrap(20, 3).draws
    assert alone.a.max() == 1
    assert alone.equals(fit.bootstrap(20, 3, n_jobs=2).draws)
    assert not alone.equals(fit.bootstrap(20, 4).draws)


def test_dask_carries_the_resamples(data):
    distributed = pytest.importorskip("distributed")
    fit = hg.hglm("y ~ a + b", data)
    options = {
        "processes": False,
        "n_workers": 1,
        "threads_per_worker": 2,
        "dashboard_address": None,
    }
    with distributed.Client(**options) as client, joblib.parallel_config(backend="dask"):
        carried = fit.bootstrap(8, 3).draws
        assert client.cluster.scheduler.n_tasks > 0
    assert carried.equals(fit.bootstrap(8, 3).draws)


def test_a_local_function_in_the_formula_stays_in_this_process(data):
    def cube(x):
        return x**3

    fit = hg.hglm("y ~ cube(a)", data)
    assert fit.bootstrap(6, 0, n_jobs=2).draws.equals(fit.bootstrap(6, 0).draws)


def test_counts_are_resampled_by_trial():
    counts = pd.DataFrame({"x": [0, 1], "yes": [60, 120], "no": [140, 80]})
    fit = hg.hglm("cbind(yes, no) ~ x", counts, "binomial")
    result = fit.bootstrap(300)
    assert result.n_failed == 0
    assert result.draws.x.std() == pytest.approx(np.sqrt(1 / 60 + 1 / 120 + 1 / 140 + 1 / 80), 0.12)


def test_rows_of_weight_zero_are_not_observations(data):
    padded = pd.concat([data.assign(w=1.0), data.assign(w=0.0, y=99.0)])
    draws = hg.hglm("y ~ a", padded, weights="w").bootstrap(5).draws
    np.testing.assert_allclose(draws, hg.hglm("y ~ a", data).bootstrap(5).draws)


def test_resamples_without_a_rare_level_are_counted_and_reported(data):
    rare = data.assign(g=["rare"] + ["common"] * 119)
    with pytest.warns(ConvergenceWarning, match=r"of the 100 resamples have no fit.*g\[T.rare\]"):
        result = hg.hglm("y ~ a + g", rare).bootstrap(100)
    assert sorted([*result.failures, *result.draws.index]) == list(range(100))
    assert result.n_failed == pytest.approx(100 / np.e, abs=15)
    with pytest.raises(DataError, match="Merge rare levels"):
        hg.hglm("y ~ C(g)", rare.assign(g=np.arange(120) % 90)).bootstrap(5)


def test_separated_resamples_count_as_infinite():
    frame = pd.DataFrame({"x": [0] * 30 + [1] * 30, "y": [0, 1] * 15 + [0] + [1] * 29})
    with pytest.warns(SeparationWarning, match="resamples are separated"):
        result = hg.hglm("y ~ x", frame, "binomial").bootstrap(60)
    assert result.n_separated == pytest.approx(60 / np.e, abs=12)
    assert result.conf_int().loc["x"].tolist() == [pytest.approx(1.7, abs=1), np.inf]
    assert np.isnan(result.cov_params().to_numpy()).tolist() == [[False, True], [True, True]]


def test_progress_and_arguments(data, capsys):
    fit = hg.hglm("y ~ a", data)
    result = fit.bootstrap(4, progress=True)
    assert "4/4" in capsys.readouterr().err
    for call in (
        lambda: fit.bootstrap(1),
        lambda: fit.bootstrap(4, n_jobs=0),
        lambda: result.conf_int(5),
    ):
        with pytest.raises(ArgumentError):
            call()
