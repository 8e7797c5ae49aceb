import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import holiglm_py as hg
from holiglm_py.errors import (
    BindingConstraintWarning,
    InfeasibleError,
    SeparationWarning,
)
from tests.results.samples import peer, sample

FORMULA = "y ~ a + b + c + d"


@pytest.mark.parametrize("name", ["gaussian", "poisson"])
def test_the_table_and_params_are_those_of_the_best_subsets(name):
    data = sample(name)
    path = hg.hglm_seq(FORMULA, data, name)
    names = ["n_active", "llf", "deviance", "aic", "bic", "ebic", "sic", "status", "gap"]
    assert path.table.columns.tolist() == names
    assert path.table.index.tolist() == path.table["n_active"].tolist() == [1, 2, 3, 4]
    for k in range(1, 5):
        fits = [peer(f"y ~ {' + '.join(kept)}", data, name) for kept in combinations("abcd", k)]
        best = max(fits, key=lambda fit: fit.llf)
        assert path.table.loc[k, "llf"] == pytest.approx(best.llf)
        expected = best.params.reindex(path.params.columns, fill_value=0.0)
        assert_allclose(path.params.loc[k], expected, atol=1e-7)
        assert path[k].params.tolist() == path.params.loc[k].tolist()
    best = path.best("BIC")
    assert best.params.equals(path[2].params)
    assert [fit == best for fit in path] == [fit is path[2] for fit in path]
    assert len({best, path.best("BIC"), path[2], path[3]}) == 2
    assert list(path) == [path[k] for k in range(1, 5)]


def test_an_infeasible_size_is_marked_and_says_so_when_asked_for():
    path = hg.hglm_seq(FORMULA, sample(), constraints=hg.include(["c", "d"]))
    assert path.table["status"].tolist() == ["infeasible", "optimal", "optimal", "optimal"]
    assert path.table.loc[1].drop("status").isna().all()
    assert path.params.loc[1].isna().all()
    assert not path.active.loc[1].any()
    assert path.best("aic").params.equals(path[4].params)
    assert "infeasible" in repr(path)
    with pytest.raises(InfeasibleError, match="Choose k from 2, 3, 4"):
        path[1]


def test_a_sequence_whose_every_size_is_infeasible_still_prints():
    path = hg.hglm_seq(FORMULA, sample(), constraints=hg.include(["b", "c", "d"]), k=2)
    assert repr(path).count("infeasible") == 2
    assert path.params.shape == (2, 5)
    with pytest.raises(InfeasibleError):
        path.best()


def test_unknown_sizes_and_criteria_are_refused():
    path = hg.hglm_seq(FORMULA, sample(), k=[1, 3])
    assert (3 in path, 2 in path) == (True, False)
    with pytest.raises(KeyError, match="Choose from 1, 3"):
        path[2]
    with pytest.raises(hg.HoliglmError, match="'sic'"):
        path.best("cp")


def test_each_kind_of_warning_comes_once_and_names_its_sizes():
    data = sample("poisson").assign(rare=lambda d: (d.y == 0) * 1.0)
    with pytest.warns((SeparationWarning, BindingConstraintWarning)) as caught:
        hg.hglm_seq("y ~ a + b + rare", data, "poisson", hg.upper({"a": 0.3}))
    assert [w.category for w in caught] == [SeparationWarning, BindingConstraintWarning]
    assert str(caught[0].message).startswith("At k = 1, 2, 3. ")
    assert str(caught[1].message).startswith("At k = 2, 3. ")


def test_the_printed_path_says_which_columns_enter_and_leave():
    rng = np.random.default_rng(0)
    a, b, noise = rng.normal(size=(3, 100))
    data = pd.DataFrame({"a": a, "b": b, "both": a + b + 0.5 * noise, "y": a + b})
    data["y"] += 0.01 * rng.normal(size=100)
    lines = repr(hg.hglm_seq("y ~ .", data, k=2)).splitlines()
    assert lines[-2].endswith("+both")
    assert lines[-1].endswith("+a +b -both")


def test_a_member_has_a_summary_with_its_goal():
    text = str(hg.hglm_seq(FORMULA, sample(), constraints=hg.include("d"))[2].summary())
    assert "at most 2 columns" in text
    assert "ignore the selection" in text


def test_a_sequence_pickles():
    path = hg.hglm_seq(FORMULA, sample())
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(path)).table, path.table)


@pytest.mark.filterwarnings("error::holiglm_py.errors.DataWarning")
def test_on_wide_data_a_path_and_a_selection_skip_the_saturated_model_and_warn():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(6, 8)), rng.normal(size=6)
    designs = (np.c_[np.ones(6), X[:, s]] for s in combinations(range(8), 4))
    least = min(np.linalg.lstsq(A, y)[1][0] for A in designs)
    model = hg.hglm_model(X, y)
    for choose in (model.select, model.fit_seq().best):
        with pytest.warns(hg.DataWarning, match="5 coefficients for 6 rows"):
            assert choose("bic").deviance == pytest.approx(least)
    model.fit_seq(2).best("bic")
