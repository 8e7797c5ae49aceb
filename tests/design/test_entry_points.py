"""Untidy data through every way of fitting and predicting, against statsmodels or enumeration."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import holiglm_py as hg
from holiglm_py.errors import AliasingWarning, DataError, DataWarning
from tests.design.frames import sample

pytestmark = pytest.mark.filterwarnings("error::holiglm_py.errors.HoliglmWarning")
rng = np.random.default_rng(3)
DATA = sample(200)[["x", "z", "a"]].assign(w=rng.uniform(0.5, 2, 200), o=rng.normal(size=200) / 5)
DATA["y"] = rng.poisson(np.exp(0.4 * DATA.x + 0.5 * DATA.z + (DATA.a == "q") - (DATA.a == "r")))


def from_matrix(columns, data, family, constraints=None, **options):
    options = {key: data[value] if key != "missing" else value for key, value in options.items()}
    return hg.hglm_model(data[columns], data["y"], family, constraints, **options).fit()


def by_formula(function):
    return lambda columns, *arguments, **options: function(
        "y ~ " + " + ".join(f"`{name}`" for name in columns), *arguments, **options
    )


def largest(*arguments, **options):
    sequence = hg.hglm_seq(*arguments, **options)
    solved = sequence.table.query("status == 'optimal'").index
    assert len({sequence[k].nobs for k in solved}) == 1
    return sequence[sequence.table.index[-1]]


ENTRY_POINTS = {
    "hglm": by_formula(hg.hglm),
    "hglm_seq": by_formula(largest),
    "hglm_select": by_formula(hg.hglm_select),
    "hglm_model": from_matrix,
    "conic": by_formula(partial(hg.hglm, solver="conic")),
    "hglm_cv": by_formula(lambda *arguments, **options: hg.hglm_cv(*arguments, **options).fit),
}


@pytest.fixture(params=ENTRY_POINTS)
def fit(request):
    """Fit y on some columns; the effects here are so strong that selection keeps them all."""
    return ENTRY_POINTS[request.param]


def reference(data, **options):
    return smf.glm("y ~ x + z + a", data, family=sm.families.Poisson(), **options).fit(tol=1e-12)


def assert_same(result, expected):
    assert_allclose(result.params, expected.params[result.params.index], atol=1e-7)
    assert result.nobs == expected.nobs


def with_values(**changes):
    data = DATA.astype({"y": float})
    for name, (row, value) in changes.items():
        data.loc[row, name] = value
    return data


def test_a_row_with_any_missing_value_leaves_everything(fit):
    data = with_values(**{name: (row, np.nan) for row, name in enumerate("yxawo")})
    before, kept = data.copy(), DATA.iloc[5:]
    result = fit(["x", "z", "a"], data, "poisson", weights="w", offset="o")
    expected = reference(kept, var_weights=kept.w, offset=kept.o)
    assert_same(result, expected)
    pd.testing.assert_series_equal(result.fittedvalues, expected.fittedvalues, check_names=False)
    assert "5 dropped" in str(result.summary()) or "5 rows" in str(result.summary())
    pd.testing.assert_frame_equal(data, before)
    predicted = result.predict(data, offset="o")
    assert np.flatnonzero(predicted.isna()).tolist() == [1, 2, 4]
    assert_allclose(predicted.iloc[5:], expected.fittedvalues, rtol=1e-6)
    with pytest.raises(DataError, match="x in row 1"):
        fit(["x", "z"], data, "poisson", missing="raise")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (with_values(x=(7, np.inf)), "x is infinite.*row 7"),
        (with_values(y=(7, np.inf)), "y is infinite.*row 7"),
        (with_values(o=(7, -np.inf)), "is infinite.*row 7"),
        (with_values(w=(7, -1)), "negative.*row 7"),
        (with_values(y=(7, -1)), "y is -1 in row 7"),
        (DATA.iloc[:0], "no rows"),
        (DATA.assign(z=np.nan), "z lacks 200"),
        (DATA.assign(w=0), "weight zero"),
        (DATA.assign(z=DATA.z.map("{:.2f}".format).str.replace(".", ",")), "z holds numbers as"),
        (DATA.assign(z=[f"P{i}" for i in range(200)]), "z has 200 distinct"),
    ],
)
def test_bad_data_are_refused(fit, data, message):
    with pytest.raises(DataError, match=message):
        fit(["x", "z"], data, "poisson", weights="w", offset="o")


@pytest.mark.parametrize(("term", "word"), [("log(y)", "infinite"), ("sqrt(z)", "undefined")])
def test_a_transform_outside_its_domain_is_refused(term, word):
    with pytest.raises(DataError, match=f"is {word}"):
        hg.hglm(f"x ~ {term}", DATA)


CONTAINERS = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "categorical": lambda d: d.astype({"a": "category", "y": "float32"}),
    "index": lambda d: d.set_axis(np.arange(len(d))[::-1] % 7),
    "polars": pl.from_pandas,
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_gives_the_same_fit(fit, container):
    data, expected = CONTAINERS[container](DATA), reference(DATA, var_weights=DATA.w)
    result = fit(["x", "z", "a"], data, "poisson", weights="w")
    assert_same(result, expected)
    assert_allclose(result.predict(data), expected.fittedvalues, rtol=1e-6)


def test_rows_without_labels_meet_a_series_by_position():
    data = DATA.sample(frac=1, random_state=0)
    expected = hg.hglm("y ~ x + z", data, weights="w").params.to_numpy()
    X, y = data[["x", "z"]].to_numpy(), data["y"].to_numpy()
    assert_allclose(hg.hglm_model(X, y, weights=data["w"]).fit().params, expected)
    assert_allclose(hg.hglm("y ~ x + z", pl.from_pandas(data), weights=data["w"]).params, expected)
    with pytest.raises(DataError, match="200 values in weights"):
        hg.hglm_model(X[:50], y[:50], weights=data["w"])


def test_an_expression_in_place_of_a_column_is_not_taken_for_a_misspelling():
    with pytest.raises(DataError, match=r"add offset\(log\(w\)\) to the formula"):
        hg.hglm("y ~ x", DATA, "poisson", offset="log(w)")


def test_awkward_names_work_in_constraints(fit):
    names = {"x": "2nd dose (mg/l)", "z": "温度-a.b", "a": "site [new]"}
    holding = [hg.include("site [new]"), hg.bounds({"温度-a.b": (0.45, 0.45)})]
    holding += [hg.shape("2nd dose (mg/l)", "increasing"), hg.lower({"site [new][T.q]": 0})]
    result = fit(list(names.values()), DATA.rename(columns=names), "poisson", holding)
    expected = smf.glm("y ~ x + a", DATA, family=sm.families.Poisson(), offset=0.45 * DATA.z).fit()
    assert result.deviance == pytest.approx(expected.deviance)


def test_the_summary_names_the_event(fit):
    data = DATA.assign(y=np.where(DATA.y > 2, "relapse", "clear"))
    result = fit(["x", "z"], data, "binomial")
    expected = sm.Logit(DATA.y > 2, sm.add_constant(DATA[["x", "z"]])).fit(disp=0)
    assert_allclose(result.params, expected.params, atol=1e-7)
    assert "relapse" in str(result.summary())


def test_levels_that_look_alike_are_named(fit):
    with pytest.warns(DataWarning, match="'Q ' and 'q'"):
        fit(["x", "a"], with_values(a=(slice(0, 20), "Q ")), "poisson")


def test_an_unseen_level_is_never_the_reference(fit):
    with pytest.raises(DataError, match="'new' in row 3"):
        fit(["x", "z", "a"], DATA, "poisson").predict(with_values(a=(3, "new")))


@pytest.mark.parametrize("extra", [5.0, 0.0, DATA.x, 2 * DATA.x - DATA.z, "same"])
def test_an_aliased_column_is_named(extra):
    with pytest.warns(AliasingWarning, match="extra"):
        result = hg.hglm("y ~ x + z + a + extra", DATA.assign(extra=extra), "poisson")
    assert_allclose(result.fittedvalues, reference(DATA).fittedvalues, rtol=1e-7)


@pytest.mark.filterwarnings("ignore::holiglm_py.errors.AliasingWarning")
@pytest.mark.parametrize("n_rows", [8, 40])
def test_the_search_is_exact_on_aliased_and_wide_data(n_rows):
    X = np.random.default_rng(n_rows).normal(size=(n_rows, 12))
    y = X[:, 0] - X[:, 3] + X[:, 11] / 2
    X = np.column_stack([X[:, :8], np.ones(n_rows), X[:, 0], X[:, 1] + X[:, 2]])
    sequence = hg.hglm_model(X, y).fit_seq([1, 2, 3])
    for k in (1, 2, 3):
        subsets = (np.c_[np.ones(n_rows), X[:, s]] for s in itertools.combinations(range(11), k))
        best = min(np.sum((y - A @ np.linalg.lstsq(A, y)[0]) ** 2) for A in subsets)
        assert sequence[k].deviance == pytest.approx(best)


def test_the_scale_of_a_column_does_not_matter(fit):
    data = DATA.assign(x=DATA.x * 1e-6, z=DATA.z * 1e6)
    result = fit(["x", "z", "a"], data, "poisson")
    assert_allclose(result.predict(data), reference(DATA).fittedvalues, rtol=1e-7)


def test_years_and_their_squares():
    data = DATA.assign(year=(2000 + 5 * DATA.x).round().astype("int16"))
    expected = smf.glm("y ~ center(year) + I(center(year)**2)", data, family=sm.families.Poisson())
    result = hg.hglm("y ~ year + I(year^2)", data, "poisson")
    assert_allclose(result.fittedvalues, expected.fit().fittedvalues, rtol=1e-7)


@pytest.mark.parametrize("function", [hg.hglm, hg.hglm_select])
def test_an_intercept_alone(function):
    assert function("y ~ 1", DATA, "poisson").params.tolist() == pytest.approx(
        [np.log(DATA.y.mean())]
    )
    rate = DATA.y.sum() / DATA.w.sum()
    result = function("y ~ offset(log(w))", DATA, "poisson")
    assert_allclose(result.predict({"w": [1, 10]}), [rate, 10 * rate])


def test_a_rate_with_weights_is_a_count_with_an_offset(fit):
    counts = fit(["x", "z"], DATA.assign(o=np.log(DATA.w)), "poisson", offset="o")
    rates = fit(["x", "z"], DATA.assign(y=DATA.y / DATA.w), "poisson", weights="w")
    assert_allclose(rates.params, counts.params, atol=1e-8)


def test_the_callers_variables_reach_every_formula():
    def doubled(values):
        return factor * values

    factor, expected = 2, hg.hglm("y ~ x", DATA).params.to_numpy() / [1, 4]
    formula = "y ~ doubled(x * factor)"
    assert_allclose(hg.hglm(formula, DATA).params, expected)
    assert_allclose(hg.hglm_seq(formula, DATA)[1].params, expected)
    assert_allclose(
        hg.hglm_select(formula, DATA, constraints=hg.include("doubled(x * factor)")).params,
        expected,
    )


def test_every_binomial_form_gives_the_same_coefficients():
    rows = DATA.assign(y=DATA.y > 2, high=DATA.z > 0)
    counts = hg.agg_binomial("y ~ a + high", rows)
    assert list(counts) == ["a", "high", "success", "failure"]
    assert (len(counts), counts.success.sum()) == (6, rows.y.sum())
    expected = smf.logit("I(1 * y) ~ a + I(1 * high)", rows).fit(disp=0).params
    trials = counts.success + counts.failure
    for result in (
        hg.hglm("y ~ a + high", rows, "binomial"),
        hg.hglm("cbind(success, failure) ~ .", counts, "binomial"),
        hg.hglm("success / trials ~ a + high", counts, "binomial", weights=trials),
    ):
        assert_allclose(result.params, expected, atol=1e-7)


def test_aggregation_counts_weights_and_says_what_it_drops():
    data = pd.DataFrame({"y": [1, 0, 1, 1], "x": [1, 1, 2, None], "n": [3, 2, 5, 1]})
    with pytest.warns(DataWarning, match="1 of the rows"):
        counts = hg.agg_binomial("y ~ log(x)", data, weights="n")
    assert counts.to_dict("list") == {"x": [1, 2], "success": [3, 5], "failure": [2, 0]}
    assert hg.agg_binomial("y ~ 1", data).to_dict("list") == {"success": [3], "failure": [1]}
    with pytest.raises(DataError, match="no column 'xx'"):
        hg.agg_binomial("y ~ xx", data)


@pytest.mark.filterwarnings("ignore::holiglm_py.errors.HoliglmWarning")
def test_the_published_aggregation_of_the_heart_data(reference_data):
    rows = reference_data("heart.csv")
    counts = hg.agg_binomial("Heart ~ .", rows)
    assert (len(rows), len(counts)) == (16_949, 74)
    grouped = hg.hglm("cbind(success, failure) ~ .", counts, "binomial")
    assert_allclose(grouped.params, hg.hglm("Heart ~ .", rows, "binomial").params, atol=1e-7)
