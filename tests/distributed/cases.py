"""Data whose partitions differ, and the comparison with a fit on one machine."""

import warnings

import numpy as np
import pandas as pd
import pytest

import holiglm_py as hg


def sample_rows(n=1500):
    """Sorted by level, so that no partition sees every level, with gaps and zero weights."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    data["near"] = data["a"] + 0.2 * rng.normal(size=n)
    data["u"] = rng.uniform(size=n)
    data["g"] = np.sort(rng.choice(["x", "y", "z"], n))[::-1]
    data["w"] = rng.choice([0.0, 0.5, 1.0, 3.0], n)
    data["e"] = rng.uniform(0.5, 2, n)
    eta = 0.3 + 0.5 * data["a"] - 0.3 * data["b"] + 0.06 * data["c"] + 0.4 * (data["g"] == "y")
    data["y"] = eta + rng.normal(size=n)
    data["count"] = rng.poisson(data["e"] * np.exp(eta))
    data["size"] = rng.gamma(3, np.exp(eta) / 3)
    data["event"] = np.where(rng.random(n) < 1 / (1 + np.exp(-eta)), "yes", "no")
    data["risk"] = 1 * (rng.random(n) < np.minimum(np.exp(1.5 * data["u"] - 1.2), 1))
    data["few"] = rng.poisson(np.maximum(5 * data["u"] - 1, 0))
    data.loc[rng.choice(n, 20), "b"] = np.nan
    data.loc[rng.choice(n, 5), "g"] = None
    return data


def with_warnings(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **options)
    return result, [
        w.category for w in caught if issubclass(w.category, hg.HoliglmWarning | RuntimeWarning)
    ]


def assert_same_fit(ours, theirs):
    assert (ours.status, ours.nobs) == ("optimal", theirs.nobs)
    assert dict(ours.separation) == dict(theirs.separation)
    finite = ~theirs.params.index.isin(list(theirs.separation.keys()))
    pd.testing.assert_series_equal(ours.params[finite], theirs.params[finite], rtol=1e-6, atol=1e-8)
    pd.testing.assert_series_equal(ours.active, theirs.active)
    pd.testing.assert_series_equal(ours.bse, theirs.bse, rtol=1e-5, atol=1e-10)
    pd.testing.assert_frame_equal(ours.binding, theirs.binding, rtol=1e-5, atol=1e-7)
    for name in ("llf", "deviance", "null_deviance", "aic", "bic", "ebic", "sic", "df_resid"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=1e-9, abs=1e-6), name
    assert ours.dispersion == pytest.approx(theirs.dispersion, rel=1e-6)
    assert ours.gap < 1e-6
