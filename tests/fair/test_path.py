import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

import holiglm_py as hg
from tests.fair.lending import FORMULA, applicants

DATA, HELD_OUT = applicants(), applicants(1)
SENSITIVE = ["sex", "race"]


@pytest.fixture(scope="module")
def path():
    return hg.fairness_path(FORMULA, DATA, SENSITIVE, privileged=("m", "p"), threshold=0.4)


@pytest.mark.filterwarnings("ignore::holiglm_py.BindingConstraintWarning")
def test_each_member_is_the_fit_for_its_alpha(path):
    assert len(path) == 21
    assert path.table["llf"].is_monotonic_increasing
    for alpha in (0, 0.15, 1):
        alone = hg.hglm(FORMULA, DATA, "binomial", hg.fairness(SENSITIVE, alpha=alpha))
        np.testing.assert_allclose(path[alpha].params, alone.params, atol=1e-7)
        np.testing.assert_allclose(path.params.loc[alpha], alone.params, atol=1e-7)
        assert path.table.loc[alpha, "llf"] == pytest.approx(alone.llf)


@pytest.mark.parametrize("held_out", [False, True])
def test_figures_match_scikit_learn_and_pandas(path, held_out):
    data = HELD_OUT if held_out else DATA
    risk = path[0.5].predict(data)
    rows = data.assign(positive=risk > 0.4)
    privileged = (rows["sex"] == "m") & (rows["race"] == "p")
    positive = rows.groupby(SENSITIVE)["positive"].mean()
    tpr, fpr = (rows[rows["y"] == y].groupby(SENSITIVE)["positive"].mean() for y in (1, 0))
    expected = {
        "llf": -metrics.log_loss(rows["y"], risk, normalize=False),
        "accuracy": metrics.accuracy_score(rows["y"], rows["positive"]),
        "auc": metrics.roc_auc_score(rows["y"], risk),
        "disparate_impact": rows["positive"][~privileged].mean() / positive["m", "p"],
        "parity_gap": np.ptp(positive),
        "tpr_gap": np.ptp(tpr),
    }
    table = path.score(data) if held_out else path.table
    assert table.loc[0.5, list(expected)].to_dict() == pytest.approx(expected)
    rates = path.rates(data if held_out else None).loc[0.5]
    for name, values in {"positive_rate": positive, "tpr": tpr, "fpr": fpr}.items():
        assert rates[name].to_dict() == pytest.approx(values.to_dict())


def test_tied_scores_count_half():
    data = DATA.assign(income=DATA["income"].round())
    path = hg.fairness_path("y ~ income", data, "sex", alphas=[1])
    assert path.table["auc"].item() == pytest.approx(
        metrics.roc_auc_score(data["y"], data["income"])
    )


@pytest.mark.parametrize("sensitive", ["sex", ["race", "age"]])
def test_weights_equal_repeated_rows(sensitive):
    def repeat(frame):
        return frame.loc[frame.index.repeat(frame["w"])]

    weighted = hg.fairness_path(FORMULA, DATA, sensitive, alphas=[0.3, 1], weights="w")
    repeated = hg.fairness_path(FORMULA, repeat(DATA), sensitive, alphas=[0.3, 1])
    pd.testing.assert_frame_equal(weighted.table, repeated.table)
    pd.testing.assert_frame_equal(weighted.rates(), repeated.rates())
    pd.testing.assert_frame_equal(weighted.score(HELD_OUT), repeated.score(repeat(HELD_OUT)))


def test_incomplete_held_out_rows_are_left_out(path):
    holed = HELD_OUT.assign(debt=HELD_OUT["debt"][10:], y=HELD_OUT["y"][:-10])
    pd.testing.assert_frame_equal(path.score(holed), path.score(HELD_OUT[10:-10]))


def test_the_privileged_group():
    def privileged(sensitive, given=None):
        return hg.fairness_path(FORMULA, DATA, sensitive, alphas=[1], privileged=given).privileged

    assert privileged(SENSITIVE) == {"sex": "m", "race": "p"}
    assert privileged(SENSITIVE, {"race": "q"}) == {"race": "q"}
    assert privileged("sex", "f") == {"sex": "f"}
    assert privileged("age") == {"age": "high"}


def test_another_family_compares_predicted_means():
    path = hg.fairness_path("tenure ~ income + debt", DATA, "sex", "gaussian", alphas=[0, 1])
    means = path[1].fittedvalues.groupby(DATA["sex"]).mean()
    assert path.table["parity_gap"].tolist() == pytest.approx([0, np.ptp(means)], abs=1e-9)
    assert path.table["auc"].isna().all()
    plt.close(path.plot())


def test_an_infeasible_alpha_is_marked_and_explained():
    rule = hg.lower({"income": 0.5})
    path = hg.fairness_path("y ~ income", DATA, "sex", constraints=rule, alphas=[0, 1])
    assert path.table["status"].tolist() == ["infeasible", "optimal"]
    with pytest.raises(hg.InfeasibleError, match=r"fairness\('sex', alpha=0.0\)"):
        path[0]
    with pytest.raises(hg.InfeasibleError):
        hg.fairness_path("y ~ income", DATA, "sex", constraints=rule, alphas=[0])


def test_prints_plots_and_pickles(path):
    assert "only a proxy" in str(path)
    figure = path.plot(HELD_OUT)
    (impact,) = (line for line in figure.axes[0].lines if "impact" in line.get_label())
    np.testing.assert_allclose(impact.get_ydata(), path.score(HELD_OUT)["disparate_impact"])
    assert len(figure.axes[1].lines) == 6
    plt.close(figure)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(path)).table, path.table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alphas": []}, "is empty"),
        ({"alphas": [0, 2]}, "holds 2"),
        ({"alphas": "all"}, "alphas"),
        ({"threshold": 1}, "threshold"),
        ({"privileged": "m"}, "one level for each"),
        ({"privileged": ("m", "z")}, "matches no group"),
        ({"privileged": {"caste": "m"}}, "does not fit"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(hg.ArgumentError, match=message):
        hg.fairness_path(FORMULA, DATA, SENSITIVE, **options)


def test_an_unknown_alpha_lists_the_known_ones(path):
    with pytest.raises(KeyError, match=r"Choose from 0, 0\.05, 0\.1"):
        path[0.33]


def test_sensitive_values_in_place_of_names_get_the_remedy():
    with pytest.raises(hg.HoliglmError, match="name that column"):
        hg.fairness_path(FORMULA, DATA, DATA["sex"])
