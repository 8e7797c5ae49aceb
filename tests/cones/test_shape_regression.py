import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from holiglm_py.cones import shape_regression, shapereg
from holiglm_py.errors import ArgumentError, DataError

SHAPES = [
    "increasing",
    "decreasing",
    "convex",
    "concave",
    "increasing-convex",
    "decreasing-convex",
    "increasing-concave",
    "decreasing-concave",
]


def walls(values, shape):
    """The shape's definition, as rows on the function's values."""
    slopes = np.diff(np.eye(len(values)), axis=0) / np.diff(values)[:, None]
    bends = np.diff(slopes, axis=0)
    rows = {"increasing": slopes, "decreasing": -slopes, "convex": bends, "concave": -bends}
    return np.vstack([rows[word] for word in shape.split("-")])


def assert_optimal(result, y, t, xmat, weights):
    """Check feasibility, and that the gradient is a non-negative mix of the tight walls."""
    values, first, group = np.unique(t, return_index=True, return_inverse=True)
    curve, rows = result.curve[first], walls(values, result.shape)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    np.testing.assert_allclose(result.curve, curve[group], atol=1e-12)
    linear = np.c_[np.ones(len(y)), xmat]
    np.testing.assert_allclose(result.fitted, linear @ result.params + result.curve, atol=1e-12)
    scores = weights * (y - result.fitted)
    assert np.abs(scores @ linear).max() < 1e-9
    assert (rows @ curve).min() > -1e-11
    tight = rows[rows @ curve < 1e-11]
    assert optimize.nnls(tight.T, -np.bincount(group, scores), maxiter=10000)[1] < 1e-8
    assert result.df == len(values) - np.linalg.matrix_rank(tight) + xmat.shape[1]
    assert result.sse == pytest.approx(scores @ (y - result.fitted))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("n_covariates", [0, 3])
@pytest.mark.parametrize("seed", range(5))
def test_optimality_with_ties_weights_and_covariates(shape, n_covariates, seed):
    rng = np.random.default_rng(seed)
    t = rng.uniform(-2, 2, 90).round(1 + seed % 2)
    xmat = rng.normal(size=(90, n_covariates)) + t[:, None]
    trend = -1 if "decreasing" in shape else 1
    bend = -1 if "concave" in shape else 1
    y = seed * (trend * t + bend * t**2 / 2) + xmat.sum(axis=1) + rng.normal(size=90)
    weights = rng.uniform(0.2, 3, 90)
    result = shapereg(y, t, shape, xmat, weights)
    assert_optimal(result, y, t, xmat, weights)
    by_number = shapereg(y, t, SHAPES.index(shape) + 1, xmat, weights)
    np.testing.assert_array_equal(by_number.fitted, result.fitted)


def test_published_feet(reference_data):
    feet = reference_data("feet.csv")
    result = shapereg(feet.width, feet.length, 1, feet.sex == "B", test=True, seed=0)
    np.testing.assert_allclose(result.params, [8.8678003, 0.2427895], atol=1e-7)
    np.testing.assert_allclose(result.bse, [0.0983596, 0.1432923], atol=1e-7)
    assert result.pvalues[1] == pytest.approx(0.1023769, abs=1e-7)
    assert (result.linear_sse, result.sse) == pytest.approx((8.5221, 4.2513), abs=1e-4)
    np.testing.assert_allclose(result.fitted[:3], [8.884579, 9.3, 9.033895], atol=1e-6)
    assert result.linear_fitted[0] == pytest.approx(9.11059, abs=1e-5)
    # The paper defines E01 by the null fit, but its printed p-value comes from the linear part of
    # the full fit, whose sum of squares is larger.
    np.testing.assert_allclose(result.null_fitted, feet.groupby("sex").width.transform("mean"))
    faces = np.arange(1, len(result.test.weights))

    def tail(null_sse):
        law = stats.beta(faces / 2, (39 - 2 - faces) / 2)
        return result.test.weights[1:] @ law.sf(1 - result.sse / null_sse)

    assert tail(result.linear_sse) == pytest.approx(0.00018, rel=0.1)
    assert tail(result.null_sse) == pytest.approx(result.pvalue)


def test_standard_errors_are_those_of_least_squares_on_the_face():
    rng = np.random.default_rng(1)
    t, z, weights = np.sort(rng.uniform(size=80)), rng.normal(size=80), rng.uniform(0.5, 2, 80)
    result = shapereg(np.exp(3 * t) + z + rng.normal(size=80), t, "convex", z, weights)
    knots = t[1:-1][walls(t, "convex") @ result.curve > 1e-6]
    basis = np.c_[t, np.maximum(t[:, None] - knots, 0)]
    design = np.c_[np.ones(80), z, basis - np.average(basis, axis=0, weights=weights)]
    variances = np.diag(np.linalg.inv(design.T * weights @ design))[:2]
    dispersion = result.sse / (80 - 1.5 * design.shape[1])
    np.testing.assert_allclose(result.bse, np.sqrt(dispersion * variances))


def test_covariates_that_span_the_constant_get_no_intercept():
    rng = np.random.default_rng(2)
    t, group = rng.uniform(size=50), rng.integers(0, 2, 50)
    y = t + group + 0.2 * rng.normal(size=50)
    both = shapereg(y, t, "increasing", pd.DataFrame({"a": 1 - group, "b": group}))
    contrast = shapereg(y, t, "increasing", pd.Series(group, name="b"))
    assert (both.names, contrast.names) == (("a", "b"), ("Intercept", "b"))
    np.testing.assert_allclose(both.params, np.cumsum(contrast.params))
    assert f"{contrast.params[1]:.5g}" in contrast.summary()


@pytest.mark.parametrize("shape", SHAPES)
def test_units_of_t_and_y_do_not_matter(shape):
    rng = np.random.default_rng(3)
    t = rng.integers(0, 40, 70).astype(float)
    y = np.sin(t / 7) + 0.3 * rng.normal(size=70)
    plain, moved = shapereg(y, t, shape), shapereg(1e-9 * (y + 1000), 1e9 + 64 * t, shape)
    np.testing.assert_allclose(moved.fitted * 1e9 - 1000, plain.fitted, atol=1e-9)
    assert moved.df == plain.df


def test_data_that_have_the_shape_are_returned():
    t = np.linspace(0, 1, 400)
    exact = shapereg(np.exp(t), t, "increasing-convex")
    np.testing.assert_allclose(exact.fitted, np.exp(t), atol=1e-12)
    assert exact.df == 400
    assert np.isnan(exact.bse).all()
    for shape, y, df in (("convex", 0.1 + 0.7 * t, 2), ("increasing", np.full(400, 0.1), 1)):
        flat = shapereg(y, t, shape, test=True, n_simulations=10, seed=0)
        assert (flat.df, flat.pvalue) == (df, 1)


def test_weights_of_the_simple_order_are_stirling_numbers():
    result = shapereg([1, 3, 2, 5], [1, 2, 3, 4], "increasing", test=True, seed=0)
    np.testing.assert_allclose(result.test.weights, np.array([6, 11, 6, 1]) / 24, atol=0.012)


@pytest.mark.parametrize(("shape", "dense"), [(1, True), (3, True), (7, True), (3, False)])
def test_null_distribution_matches_simulated_data(shape, dense, monkeypatch):
    if not dense:
        monkeypatch.setattr(shape_regression, "DENSE_EDGES", 0)
    rng = np.random.default_rng(4)
    t, z, weights = rng.uniform(size=16).round(1), rng.normal(size=16), rng.uniform(0.3, 3, 16)
    samples = z + rng.normal(size=(800, 16)) / np.sqrt(weights)
    fits = [shapereg(y, t, shape, z, weights) for y in samples]
    # The sample that a fifth of the others beat must get a p-value near a fifth.
    y = samples[np.argsort([fit.sse / fit.null_sse for fit in fits])[160]]
    result = shapereg(y, t, shape, z, weights, test=True, n_simulations=1000, seed=0)
    assert result.pvalue == pytest.approx(0.2, abs=3 * stats.binom(800, 0.2).std() / 800)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"shape": "up"}, ArgumentError, r"'increasing' \(1\)"),
        ({"shape": 9}, ArgumentError, "not a shape"),
        ({"t": [1, 2, 3]}, DataError, "t has 3 values"),
        ({"t": [1, 1, 1, 1, 1]}, DataError, "at least 2"),
        ({"t": [1, 1, 2, 2, 2], "shape": "convex"}, DataError, "at least 3"),
        ({"xmat": [2, 4, 6, 8, 10]}, DataError, "derived from t"),
        (
            {"t": [1, 1, 2, 3, 3], "xmat": [[0, 0], [0, 0], [1, 0], [0, 1], [0, 1]]},
            DataError,
            "from t",
        ),
        ({"xmat": np.ones((5, 2))}, DataError, "Column 1 of xmat"),
        ({"xmat": list("aabbb")}, DataError, "0/1 columns"),
        ({"test": True, "n_simulations": 0}, ArgumentError, "n_simulations"),
        ({"test": True, "seed": "a"}, ArgumentError, "seed"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        shapereg(**{"y": [1, 3, 2, 5, 4], "t": [1, 2, 3, 4, 5], "shape": 1, **arguments})


def test_the_summary_prints_no_p_value_as_zero():
    rng = np.random.default_rng(0)
    t, x = np.linspace(0, 1, 400), rng.normal(size=400)
    fit = shapereg(t + 50 * x + rng.normal(size=400), t, "increasing", x)
    assert fit.pvalues[1] == 0
    assert "<1e-16" in fit.summary()
