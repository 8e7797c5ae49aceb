import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn import clone, config_context
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import holiglm_py as hg
from holiglm_py.sklearn import HolisticClassifier, HolisticRegressor
from tests.results.samples import sample

pytestmark = pytest.mark.filterwarnings("ignore::holiglm_py.errors.HoliglmWarning")


def features(name="gaussian", n=200):
    data = sample(name, n)
    return data[list("abcd")], data["y"]


@parametrize_with_checks(
    [
        HolisticRegressor(),
        HolisticRegressor(hg.k_max(2), k=[1, 2], cv=2),
        HolisticClassifier(),
        HolisticClassifier(k=2, ridge=1.0),
    ]
)
def test_estimator_checks(estimator, check):
    if "sample_weight_equivalence" in repr(check) and isinstance(estimator, HolisticClassifier):
        reason = "before 1.7 this check gives its two fits different classes"
        pytest.importorskip("sklearn", minversion="1.7", reason=reason)
    check(estimator)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize(
    ("name", "ours", "theirs"),
    [
        ("gaussian", HolisticRegressor(), LinearRegression()),
        ("poisson", HolisticRegressor(family="poisson"), PoissonRegressor(alpha=0, tol=1e-12)),
        ("logit", HolisticClassifier(ridge=2.0), LogisticRegression(C=0.5, tol=1e-12)),
    ],
)
def test_without_constraints_they_equal_scikit_learns_models(name, ours, theirs, intercept):
    X, y = features(name)
    for model in (ours, theirs):
        model.set_params(fit_intercept=intercept).fit(X, y, sample_weight=sample(name)["w"])
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-6)
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-5)


def test_constraints_name_the_features_through_a_pipeline():
    X, y = features()
    model = HolisticRegressor([hg.include("d"), hg.upper({"a": 0.1})], k=2)
    make_pipeline(StandardScaler().set_output(transform="pandas"), model).fit(X, y)
    assert model.feature_names_in_[model.support_].tolist() == ["a", "d"]
    assert model.coef_[0] == 0.1
    assert HolisticRegressor(hg.upper({"x0": 0.1})).fit(X.to_numpy(), y).coef_[0] == 0.1


def test_choosing_k_in_one_call_equals_a_grid_search():
    X, y = features(n=60)
    folds = KFold(4, shuffle=True, random_state=0)
    grid = GridSearchCV(
        HolisticRegressor(), {"k": [1, 2, 3, 4]}, cv=folds, scoring="neg_mean_squared_error"
    ).fit(X, y)
    model = HolisticRegressor(k="cv", cv=folds).fit(X, y)
    assert_allclose(model.cv_results_["error"], -grid.cv_results_["mean_test_score"])
    assert model.k_ == grid.best_params_["k"]
    assert_allclose(model.coef_, grid.best_estimator_.coef_)


def test_a_grid_can_search_constraints_and_a_splitter_gets_its_groups():
    X, y = features("logit")
    choices = [hg.upper({"a": -3}), hg.lower({"a": 0})]
    grid = GridSearchCV(HolisticClassifier(), {"constraints": choices}, cv=3).fit(X, y)
    assert grid.best_index_ == 1
    groups = sample("logit")["g"]
    model = HolisticClassifier(cv=GroupKFold(3), k=[1, 2]).fit(X, y, groups=groups)
    direct = hg.hglm_cv("y ~ a + b + c + d", sample("logit"), "binomial", k=2, folds="g")
    assert_allclose(model.cv_results_, direct.table)


@pytest.mark.parametrize("link", ["probit", "cloglog", "log"])
def test_the_predicted_class_is_the_likelier_one_under_every_link(link):
    X, y = features("logit")
    model = HolisticClassifier(family=hg.binomial(link)).fit(X, np.where(y, "yes", "no"))
    likelier = model.classes_[model.predict_proba(X).argmax(axis=1)]
    assert set(likelier) == {"no", "yes"}
    assert model.predict(X).tolist() == likelier.tolist()


def test_they_work_inside_meta_estimators():
    X, y = features()
    selector = SelectFromModel(HolisticRegressor(k=2), threshold=1e-300).fit(X, y)
    assert selector.get_feature_names_out().tolist() == ["a", "b"]
    classes = np.digitize(y, [0.7, 1.3])
    with pytest.raises(hg.HoliglmError, match="OneVsRestClassifier"):
        HolisticClassifier().fit(X, classes)
    assert OneVsRestClassifier(HolisticClassifier(k=2)).fit(X, classes).score(X, classes) > 0.45


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (HolisticClassifier(family="poisson"), "binomial"),
        (HolisticClassifier(k="auto"), "'cv'"),
        (HolisticClassifier(hg.include("aa")), "'a'"),
    ],
)
def test_bad_parameters_are_refused(model, message):
    with pytest.raises(hg.HoliglmError, match=message):
        model.fit(*features("logit"))


@pytest.mark.parametrize("as_array", [False, True])
def test_sensitive_values_follow_the_labels_of_the_rows_fitted(as_array):
    data = sample("logit").assign(s=lambda d: d["a"] > 0)
    train = data.sample(120, random_state=0)
    X = train[["a", "b"]].to_numpy() if as_array else train[["a", "b"]]
    model = HolisticClassifier(hg.fairness(data["s"], alpha=0)).fit(X, train["y"])
    expected = hg.hglm("y ~ a + b", train, "binomial", hg.fairness("s", alpha=0))
    assert_allclose(model.result_.params, expected.params, atol=1e-9)


def test_the_classifiers_summary_names_the_event():
    X, y = features("logit")
    model = HolisticClassifier().fit(X, np.where(y, "relapse", "clear"))
    assert "y = relapse" in str(model.result_.summary())


def mixed():
    data = sample("poisson").assign(band=pd.Categorical(np.arange(200) % 4 + 1))
    return data, data[["a", "g", "band", "b"]]


@pytest.mark.parametrize("kind", ["pandas", "polars", "objects"])
def test_text_and_categories_are_factors(kind):
    data, X = mixed()
    text = X.assign(band="band " + X["band"].astype(str))
    given = {"pandas": X, "polars": pl.from_pandas(text), "objects": text.to_numpy()}[kind]
    model = HolisticRegressor(family="poisson").fit(given, data["y"].to_numpy())
    expected = hg.hglm("y ~ a + g + band + b", data, "poisson")
    assert_allclose(model.coef_, expected.params[1:])
    assert (len(model.coef_names_), len(model.support_)) == (len(model.coef_), 4)
    assert_allclose(model.predict(given[:3]), expected.fittedvalues[:3])


def test_sizes_can_count_whole_factors():
    data, X = mixed()
    y = data["y"] + 3 * (X["band"] == 2) - 3 * (X["band"] == 3)
    for k in (1, [1]):
        model = HolisticRegressor(k=k, count="terms").fit(X, y)
        assert model.feature_names_in_[model.support_].tolist() == ["band"]
        assert np.count_nonzero(model.coef_) == 3
    assert len(HolisticRegressor(k="cv").fit(X, y).cv_results_) == len(model.coef_)


def test_unseen_and_missing_levels():
    data, X = mixed()
    model = HolisticRegressor().fit(X, data["y"])
    with pytest.raises(hg.DataError, match="novel"):
        model.predict(X.assign(g="novel"))
    with pytest.raises(hg.DataError, match="g has missing values"):
        model.predict(X.assign(g=None))
    found = model.set_params(unseen="reference").predict(X.assign(g="novel"))
    assert_allclose(found, model.predict(X.assign(g=X["g"].min())))


@pytest.mark.parametrize("name", ["offset", "exposure"])
def test_offsets_come_as_a_column_or_as_values(name):
    data = sample("poisson").assign(e=np.linspace(0.5, 2, 200))
    expected = hg.hglm("y ~ a + b", data, "poisson", **{name: "e"}).fittedvalues
    X, values = data[["a", "e", "b"]], {name: data["e"]}
    by_name = HolisticRegressor(family="poisson", **{name: "e"}).fit(X, data["y"])
    assert_allclose(by_name.predict(X), expected)
    assert by_name.support_.tolist() == [True, False, True]
    plain = X[["a", "b"]].to_numpy()
    by_value = HolisticRegressor(family="poisson").fit(plain, data["y"], **values)
    assert_allclose(by_value.predict(plain, **values), expected)
    with pytest.raises(hg.HoliglmError, match=name):
        by_value.predict(plain)


@pytest.mark.parametrize("k", [2, "cv"])
def test_a_pickle_can_leave_the_rows_out(k):
    data, X = mixed()
    full, bare = (
        HolisticRegressor(k=k, keep_rows=keep).fit(X, data["y"]) for keep in (True, False)
    )
    for model, holds in ((full, True), (bare, False)):
        saved = pickle.dumps(model)
        assert (sum(value.tobytes() in saved for value in X["a"].to_numpy()) > 20) == holds
        assert_allclose(pickle.loads(saved).predict(X), full.predict(X))
    assert_allclose(bare.result_.bse, full.result_.bse)


@pytest.mark.parametrize("estimator", [HolisticRegressor(family="poisson"), HolisticClassifier()])
def test_an_offset_of_values_is_routed_to_the_folds_and_their_scores(estimator):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=90), "o": rng.normal(size=90)})
    y = np.minimum(rng.poisson(np.exp(X.x + X.o)), 1)
    expected = cross_val_score(clone(estimator).set_params(offset="o"), X, y, cv=3)
    with config_context(enable_metadata_routing=True):
        routed = clone(estimator).set_fit_request(offset=True).set_score_request(offset=True)
        found = cross_val_score(routed, X[["x"]], y, cv=3, params={"offset": X.o})
    assert found == pytest.approx(expected)


def test_a_word_among_numbers_is_named():
    X = pd.DataFrame({"x": [1.5, 2, "?", 4, 5]})
    with pytest.raises(hg.DataError, match=r"x holds numbers as text, such as '\?' in row 2"):
        HolisticRegressor().fit(X, np.arange(5.0))
