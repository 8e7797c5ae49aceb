"""The results in Schwendinger, Schwendinger and Vana, "Holistic Generalized Linear Models"."""

import numpy as np
import pandas as pd
import pytest

import holiglm_py as hg

pytestmark = pytest.mark.filterwarnings("ignore::holiglm_py.BindingConstraintWarning")

CAESARIAN = "cbind(n1, n0) ~ RISK + NPLAN + ANTIB"
ORDERED, SUMMED = hg.linear("RISK <= ANTIB"), hg.linear({"RISK": 1, "NPLAN": 1}, "==", 1)
engines = pytest.mark.parametrize("solver", ["auto", "conic"])


@engines
@pytest.mark.parametrize(
    ("constraints", "expected"),
    [
        (None, [-1.9774, 1.2950, 0.5450, -2.0659]),
        (hg.k_max(2), [-1.818324, 1.319768, 0, -1.774368]),
        ([hg.k_max(2), hg.include("NPLAN")], [-1.0056143, 0, 0.5892485, -1.7899819]),
        (
            [hg.lower({"RISK": 3, "ANTIB": 0.001}), hg.upper({"NPLAN": -1})],
            [-3.67126, 3, -1, 0.001],
        ),
        (ORDERED, [-0.9585452, -0.3044623, 0.0990590, -0.3044623]),
        (SUMMED, [-1.3047691, 0.6600016, 0.3399983, -1.9232425]),
        ([ORDERED, SUMMED], [-1.8274948, -0.2560338, 1.2560338, -0.2560338]),
        (hg.group_equal(["RISK", "NPLAN", "ANTIB"]), [-0.9710750, *[-0.1750262] * 3]),
    ],
)
def test_caesarian(reference_data, constraints, expected, solver):
    data = reference_data("caesarian.csv")
    fit = hg.hglm(CAESARIAN, data, hg.binomial("log"), constraints, solver=solver)
    assert fit.status == "optimal"
    np.testing.assert_allclose(fit.params, expected, atol=1e-3)
    assert (fit.params == 0).tolist() == [value == 0 for value in expected]


def test_caesarian_summary(reference_data):
    data = reference_data("caesarian.csv")
    fit = hg.hglm(CAESARIAN, data, hg.binomial("log"))
    np.testing.assert_allclose(fit.bse, [0.3311, 0.3407, 0.1451, 0.2814], atol=1e-3)
    assert [fit.deviance, fit.null_deviance, fit.aic] == pytest.approx(
        [6.3079, 83.4914, 31.489], abs=1e-3
    )
    risk = fit.fittedvalues
    kernel = data["n1"] @ np.log(risk) + data["n0"] @ np.log(1 - risk)
    assert -kernel == pytest.approx(110.9144, abs=1e-3)


@engines
def test_apprentice_one_of_each_pair(reference_data, solver):
    fit = hg.hglm(
        "Apps ~ Dist + log(Dist) + Pop + log(Pop) + Urban + Locn",
        reference_data("apprentice.csv"),
        "poisson",
        [hg.group_sparsity([name, f"log({name})"]) for name in ("Dist", "Pop")],
        solver=solver,
    )
    expected = [7.519219, 0, -2.055429, 0, 0.982174, -0.017050, 0.504391, -0.101576]
    np.testing.assert_allclose(fit.params, expected, atol=1e-3)


@engines
def test_apprentice_coherent_slopes(reference_data, solver):
    fit = hg.hglm(
        "Apps ~ 0 + Locn + Locn:Dist + Locn:Pop + Locn:Urban",
        reference_data("apprentice.csv"),
        hg.poisson("identity"),
        [hg.sign_coherence(f"Locn:{name}") for name in ("Dist", "Pop", "Urban")],
        solver=solver,
    )
    assert fit.llf == pytest.approx(-295.6441, abs=1e-3)
    assert np.sign(fit.params.iloc[3:]).tolist() == [-1] * 3 + [1] * 5 + [0]
    assert fit.params["Locn[West]:Urban"] == 0


@engines
@pytest.mark.parametrize("rule", [hg.rho_max(0.9), hg.pairwise_sign_coherence(0.9)], ids=repr)
def test_mtcars(reference_data, rule, solver):
    cars = reference_data("mtcars.csv")
    fit = hg.hglm("mpg ~ cyl + disp + hp + drat + wt", cars, constraints=rule, solver=solver)
    expected = [34.495876, -0.762292, 0, -0.020885, 0.817713, -2.973313]
    np.testing.assert_allclose(fit.params, expected, atol=1e-3)
    assert fit.params["disp"] == 0


@engines
@pytest.mark.parametrize(
    "rule",
    [hg.hierarchy(), hg.linear(np.diff(np.eye(5), axis=0), "<=", 0, True, term="poly(Temp, 5)")],
    ids=repr,
)
def test_heat_capacity(reference_data, rule, solver):
    data = reference_data("heatcap.csv")
    table = hg.hglm_seq("Cp ~ poly(Temp, 5)", data, constraints=rule, solver=solver).table
    np.testing.assert_allclose(table["aic"], [-24.42, -52.30, -64.04, -65.60, -64.52], atol=0.005)
    np.testing.assert_allclose(table["bic"], [-21.75, -48.74, -59.59, -60.26, -58.29], atol=0.005)


def test_heart_aggregated(reference_data):
    factors = ["age", "severity", "region", "onset"]
    heart = reference_data("heart.csv", dtype=dict.fromkeys(factors, "category"))
    counts = hg.agg_binomial("Heart ~ .", heart)
    assert (len(heart), len(counts)) == (16949, 74)
    aggregated = hg.hglm("cbind(success, failure) ~ .", counts, hg.binomial("log"))
    rows = hg.hglm("Heart ~ .", heart, hg.binomial("log"))
    pd.testing.assert_series_equal(aggregated.params, rows.params, atol=1e-7, rtol=0)


@pytest.fixture(scope="module")
def icu(reference_data):
    data = reference_data("icu.csv")
    first = ["Lived", "Male", "White", "Medical", "No", "Elective", "Nothing"]
    first += ["> 60", ">= 7.25", "<= 45", ">= 18", "<= 2.0"]
    for name in data.select_dtypes(exclude="number"):
        levels = sorted(set(data[name]), key=lambda level: (level not in first, level))
        data[name] = pd.Categorical(data[name], levels)
    return data


def test_icu_is_separated_under_the_logit_link_only(icu):
    with pytest.warns(hg.SeparationWarning, match=r"race\[T.Black\].*loc\[T.Stupor\]"):
        fit = hg.hglm("sta ~ .", icu, "binomial")
    assert fit.separation == {"race[T.Black]": -1, "loc[T.Stupor]": 1}
    assert not hg.hglm("sta ~ .", icu, hg.binomial("log")).separation


@pytest.mark.filterwarnings("ignore::holiglm_py.SeparationWarning")
def test_icu_log_binomial_path(icu):
    published = [186.29, 169.78, 163.17, 160.47, 157.53, 155.03, 153.99, 153.32, 153.56, 154.42]
    published += [155.49, 156.80, 158.26, 159.69, 161.23, 163.11, 164.90, 166.78, 168.74, 170.73]
    published += [172.73]
    path = hg.hglm_seq("sta ~ .", icu, hg.binomial("log"))
    table = path.table
    assert table["status"].tolist() == ["optimal"] * 21
    assert (table["aic"] <= np.array(published) + 0.01).all()
    assert (table["aic"].idxmin(), table["bic"].idxmin()) == (8, 3)
    assert path.best("bic").bic == pytest.approx(176.36, abs=0.01)
    # A loss below the published one counts only at a feasible point, so recompute it.
    X = pd.get_dummies(icu.drop(columns="sta"), prefix_sep="[T.", dtype=float).assign(Intercept=1)
    X = X.rename(columns=lambda name: name + "]" * ("[" in name))[path.params.columns]
    for k, fit in enumerate(path, start=1):
        risk = np.exp(X @ fit.params)
        assert risk.max() <= 1 + 1e-9
        assert np.count_nonzero(fit.params) <= k + 1
        assert np.log(risk.where(icu["sta"] == "Died", 1 - risk)).sum() == pytest.approx(fit.llf)


ADULT = (
    "large ~ age + relationship + `marital-status` + workclass + `education-num` + occupation"
    " + I(`capital-gain` - `capital-loss`) + `hours-per-week`"
)


@pytest.fixture(scope="module")
def adult(reference_data):
    data = reference_data("adult.csv.gz")
    race = data["race"].where(data["race"].isin(["White", "Black"]), "Other")
    return data.assign(race=race, large=data["income"] == "large")


def assert_adult_table(data, expected):
    path = hg.fairness_path(
        ADULT, data, ["sex", "race"], alphas=list(expected), privileged=("Male", "White")
    )
    for alpha, (llf, accuracy, impact) in expected.items():
        row = path.table.loc[alpha]
        assert row["llf"] == pytest.approx(llf, abs=0.01)
        assert row[["accuracy", "disparate_impact"]].tolist() == pytest.approx(
            [accuracy, impact], abs=1e-3
        )


def test_adult_is_separated(adult):
    with pytest.warns(hg.SeparationWarning, match="Without-pay"):
        fit = hg.hglm(ADULT, adult, "binomial")
    assert len(fit.params) == 35
    assert fit.separation == {"workclass[T.Without-pay]": -1}


def test_adult_fairness_with_the_separated_level(adult):
    with pytest.warns(hg.SeparationWarning, match="Without-pay.*alpha scales"):
        assert_adult_table(adult, {1: (-10179.42, 0.843, 0.376), 0: (-13572.41, 0.804, 0.888)})


def test_adult_fairness_without_it(adult):
    paid = adult[adult["workclass"] != "Without-pay"]
    assert_adult_table(paid, {0.5: (-10835.44, 0.835, 0.505), 0: (-13571.25, 0.804, 0.899)})
