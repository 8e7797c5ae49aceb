"""Each sampler against quadrature of a likelihood written with scipy.stats."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import holiglm_py as hg

MEAN, COV = np.array([0.3, -0.2]), np.array([[2.0, 0.6], [0.6, 1.0]])
N = 12


def binomial(inverse):
    return lambda y, eta: stats.binom.logpmf(y, 1, inverse(eta))


def poisson(inverse):
    return lambda y, eta: stats.poisson.logpmf(y, inverse(eta))


def gamma(inverse):
    return lambda y, eta: stats.gamma.logpdf(y, 2, scale=inverse(eta) / 2)


def tweedie(y, eta):
    return 2 * (-2 * y * np.exp(-eta / 2) - 2 * np.exp(eta / 2))


# Family, kind of response, known dispersion, log-density, the link's domain, samplers.
LINE, POSITIVE, NEGATIVE = (-np.inf, np.inf), (0, np.inf), (-np.inf, 0)
MODELS = {
    "logit": (hg.binomial(), "binary", None, binomial(special.expit), LINE, "hmc slice"),
    "probit": (hg.binomial("probit"), "binary", None, binomial(special.ndtr), LINE, "hmc"),
    "cloglog": (
        hg.binomial("cloglog"),
        "binary",
        None,
        binomial(lambda eta: -np.expm1(-np.exp(eta))),
        LINE,
        "hmc",
    ),
    "log-binomial": (hg.binomial("log"), "binary", None, binomial(np.exp), NEGATIVE, "hmc"),
    "poisson": (hg.poisson(), "count", None, poisson(np.exp), LINE, "hmc slice"),
    "identity": (hg.poisson("identity"), "count", None, poisson(np.abs), POSITIVE, "hmc"),
    "sqrt": (hg.poisson("sqrt"), "count", None, poisson(np.square), POSITIVE, "hmc"),
    "negative binomial": (
        hg.negative_binomial(2),
        "count",
        None,
        lambda y, eta: stats.nbinom.logpmf(y, 2, 2 / (2 + np.exp(eta))),
        LINE,
        "hmc",
    ),
    "gamma log": (hg.gamma("log"), "size", 0.5, gamma(np.exp), LINE, "hmc"),
    "gamma": (hg.gamma("inverse"), "size", 0.5, gamma(np.reciprocal), POSITIVE, "hmc slice"),
    "inverse gaussian": (
        hg.inverse_gaussian(),
        "size",
        0.5,
        lambda y, eta: stats.invgauss.logpdf(y, eta**-0.5 / 2, scale=2),
        POSITIVE,
        "hmc slice",
    ),
    "tweedie": (hg.tweedie(1.5), "count", 0.5, tweedie, LINE, "hmc"),
    "gaussian": (
        hg.gaussian(),
        "size",
        0.5,
        lambda y, eta: stats.norm.logpdf(y, eta, np.sqrt(0.5)),
        LINE,
        "gibbs hmc slice",
    ),
}
CASES = [(name, method) for name, model in MODELS.items() for method in model[-1].split()]


def rows(kind):
    """The response rises with x, so a ceiling on the slope matters."""
    rng = np.random.default_rng(3)
    responses = {
        "binary": [0, 0, 1, 0, 0, 1, 1, 0, 1, 1, 1, 1],
        "count": [0, 0, 0, 1, 0, 2, 0, 1, 3, 1, 4, 2],
        "size": [0.3, 0.6, 0.2, 1.1, 0.5, 0.9, 1.4, 0.7, 2.2, 1.0, 1.8, 2.6],
    }
    return pd.DataFrame(
        {
            "x": np.linspace(-1, 1.2, N),
            "y": responses[kind],
            "w": rng.choice([0.5, 1.0, 2.0], N),
            "o": rng.uniform(-0.1, 0.1, N),
        }
    )


def grid(low, high, n):
    return low + (high - low) * (np.arange(n) + 0.5) / n


def assert_matches(draws, values, log_density, ess):
    """Compare the mean, the variance and three quantiles, each within 4.5 Monte Carlo errors."""
    mass = np.exp(log_density - log_density.max()).ravel()
    mass, values = mass / mass.sum(), values.ravel()
    mean = mass @ values
    cuts = np.quantile(draws, [0.05, 0.5, 0.95])
    # Smooth steps, because a sharp one would feel the spacing of the grid.
    width = np.sqrt(mass @ (values - mean) ** 2) / 10
    statistics = [lambda v: v, lambda v: (v - mean) ** 2]
    statistics += [lambda v, cut=cut: special.expit((v - cut) / width) for cut in cuts]
    assert ess > 1000
    for statistic in statistics:
        expected = mass @ statistic(values)
        error = np.sqrt(mass @ (statistic(values) - expected) ** 2 / min(ess, len(draws) / 2))
        assert statistic(draws.to_numpy()).mean() == pytest.approx(expected, abs=4.5 * error)


def sample(formula, data, family, constraints, method, **options):
    thin = 7 if method == "slice" else 1
    options = {
        "draws": 3000 if method == "slice" else 2000,
        "chains": 2,
        "thin": thin,
        "warmup": 300,
        "seed": 1,
    } | options
    return hg.hglm_bayes(formula, data, family, constraints, method=method, **options)


@pytest.mark.parametrize(("name", "method"), CASES)
@pytest.mark.filterwarnings("ignore::holiglm_py.errors.BindingConstraintWarning")
def test_two_coefficients_with_weights_and_offsets(name, method):
    family, kind, dispersion, density, (low, high), _ = MODELS[name]
    data = rows(kind)
    sign = -1 if name in ("gamma", "inverse gaussian") else 1
    slopes = sorted([-sign * 1.5, sign * 0.4])
    constraints = [hg.bounds({"x": tuple(slopes)}), hg.linear("Intercept + x <= 1.8")]
    options = {"weights": "w", "offset": "o", "dispersion": dispersion, "prior": (MEAN, COV)}
    posterior = sample("y ~ x", data, family, constraints, method, **options)

    x, y, w, o = data.to_numpy().T
    # For each slope the intercept's range is exact, so no wall cuts through a cell.
    b = grid(*slopes, 120)[:, None]
    least = np.maximum((low - b * x - o).max(axis=1, keepdims=True), -5)
    most = np.minimum((high - b * x - o).min(axis=1, keepdims=True), 1.8 - b)
    length = np.maximum(most - least, 1e-300)
    a, b = np.broadcast_arrays(least + length * grid(0, 1, 300), b)
    with np.errstate(all="ignore"):
        likelihood = np.nan_to_num(density(y, a[..., None] + b[..., None] * x + o), nan=-1e9) @ w
    prior = stats.multivariate_normal(MEAN, COV).logpdf(np.dstack([a, b]))
    for column, values in (("Intercept", a), ("x", b)):
        draws, ess = posterior.draws[column], posterior.ess[column]
        assert_matches(draws, values, likelihood + prior + np.log(length), ess)

    draws = posterior.draws
    eta = draws.to_numpy() @ np.array([np.ones(N), x]) + o
    assert draws["x"].between(*slopes).all()
    assert (draws.sum(axis=1) <= 1.8).all()
    assert ((eta >= low) & (eta <= high)).all()
    free = hg.hglm("y ~ x", data, family, weights="w", offset="o").params["x"]
    assert sign * free > 0.4, "the constraint must matter"


@pytest.mark.parametrize(
    ("name", "method"),
    [case for case in CASES if case[0] in ("logit", "poisson", "gaussian")],
)
def test_one_coefficient_pressed_against_its_bound(name, method):
    family, kind, dispersion, density, _, _ = MODELS[name]
    data = rows(kind)
    options = {"dispersion": dispersion, "prior": (0.5, 4.0)}
    posterior = sample("y ~ 0 + x", data, family, hg.upper({"x": -0.5}), method, **options)
    b = grid(-6, -0.5, 5000)
    likelihood = density(data["y"].to_numpy(), np.outer(b, data["x"])).sum(axis=1)
    log_density = likelihood + stats.norm.logpdf(b, 0.5, 2)
    assert_matches(posterior.draws["x"], b, log_density, posterior.ess["x"])
    assert posterior.draws["x"].max() <= -0.5


@pytest.mark.parametrize("method", ["gibbs", "hmc", "slice"])
def test_unknown_variance_in_a_trapezoid_of_more_rows_than_columns(method):
    data = rows("size")
    trapezoid = [
        hg.lower({"Intercept": 0, "x": 0}),
        hg.linear("Intercept + x >= 0.5"),
        hg.linear("Intercept + x <= 1"),
    ]
    posterior = sample("y ~ x", data, "gaussian", trapezoid, method, weights="w", prior=(MEAN, COV))

    x, y, w, _ = data.to_numpy().T
    total, share = np.meshgrid(grid(0.5, 1, 200), grid(0, 1, 200))
    a, b = total * share, total * (1 - share)
    least_squares = np.polyfit(x, y, 1, w=np.sqrt(w), full=True)[1][0] / (N - 2)
    rate = 0.01 * least_squares + (y - a[..., None] - b[..., None] * x) ** 2 @ w / 2
    prior = stats.multivariate_normal(MEAN, COV).logpdf(np.dstack([a, b]))
    log_density = prior - (0.01 + N / 2) * np.log(rate) + np.log(total)
    for column, values in (("Intercept", a), ("x", b)):
        assert_matches(posterior.draws[column], values, log_density, posterior.ess[column])
    expected = np.average((0.01 + N / 2) / rate, weights=np.exp(log_density - log_density.max()))
    assert (1 / posterior.dispersion).mean() == pytest.approx(expected, rel=0.03)
    assert (posterior.draws >= 0).all(axis=None)
    assert posterior.draws.sum(axis=1).between(0.5, 1).all()


@pytest.mark.parametrize(
    ("name", "method"), [("poisson", "hmc"), ("poisson", "slice"), ("gaussian", "gibbs")]
)
@pytest.mark.parametrize(
    "rules", [["Intercept + x == 1"], ["Intercept + x <= 1", "Intercept + x >= 1"]]
)
def test_an_equality_stated_or_implied_conditions_the_prior(name, method, rules):
    family, kind, dispersion, density, _, _ = MODELS[name]
    data = rows(kind)
    constraints = [*map(hg.linear, rules), hg.upper({"x": 0.3})]
    options = {"dispersion": dispersion, "prior": (MEAN, COV)}
    posterior = sample("y ~ x", data, family, constraints, method, **options)
    b = grid(-3, 0.3, 4000)
    eta = (1 - b)[:, None] + np.outer(b, data["x"])
    prior = stats.multivariate_normal(MEAN, COV).logpdf(np.c_[1 - b, b])
    log_density = density(data["y"].to_numpy(), eta).sum(axis=1) + prior
    assert_matches(posterior.draws["x"], b, log_density, posterior.ess["x"])
    np.testing.assert_allclose(posterior.draws.sum(axis=1), 1, atol=1e-12)


def test_more_columns_than_rows_with_an_unknown_variance():
    data = pd.DataFrame({"u": [1.0], "v": [2.0], "y": [1.5]})
    constraints = hg.lower({"u": 0.5, "v": 0})
    posterior = sample(
        "y ~ 0 + u + v", data, "gaussian", constraints, "gibbs", prior=(MEAN, COV), thin=3
    )
    u, v = np.meshgrid(grid(0.5, 8, 900), grid(0, 6, 900))
    rate = 0.01 * 1.5**2 + (1.5 - u - 2 * v) ** 2 / 2
    log_density = stats.multivariate_normal(MEAN, COV).logpdf(np.dstack([u, v])) - 0.51 * np.log(
        rate
    )
    for column, values in (("u", u), ("v", v)):
        assert_matches(posterior.draws[column], values, log_density, posterior.ess[column])


def test_separated_data_under_the_vague_prior():
    data = pd.DataFrame({"x": [-2.0, -1, -0.5, 0.5, 1, 2], "y": [0, 0, 0, 1, 1, 1]})
    with pytest.warns(hg.SeparationWarning):
        posterior = sample("y ~ 0 + x", data, "binomial", hg.lower({"x": 1}), "hmc")
    b = grid(1, 60, 6000)
    likelihood = special.log_expit(np.outer(b, data["x"].abs())).sum(axis=1)
    prior = stats.norm.logpdf(b, 0, 10 / np.sqrt((data["x"] ** 2).mean()))
    assert_matches(posterior.draws["x"], b, likelihood + prior, posterior.ess["x"])


def test_dic_and_predictions_of_a_truncated_poisson_rate():
    y = np.array([3, 1, 4, 2, 6])
    data = pd.DataFrame({"y": y})
    options = {"prior": (0, 9), "draws": 5000}
    posterior = sample("y ~ 1", data, "poisson", hg.upper({"Intercept": 1}), "hmc", **options)

    def deviance(a):
        return -2 * stats.poisson.logpmf(y, np.exp(a)).sum()

    def mean(function):
        def integral(f):
            return integrate.quad(lambda a: f(a) * np.exp(10 - deviance(a) / 2 - a**2 / 18), -3, 1)

        return integral(function)[0] / integral(np.ones_like)[0]

    complexity = mean(deviance) - deviance(mean(np.positive))
    assert posterior.p_dic == pytest.approx(complexity, abs=0.03)
    assert posterior.dic == pytest.approx(mean(deviance) + complexity, abs=0.15)
    band = posterior.predict(interval="prediction", alpha=0.2).iloc[0]
    below = np.array([mean(lambda a, k=k: stats.poisson.cdf(k, np.exp(a))) for k in range(12)])
    assert band["estimate"] == pytest.approx(mean(np.exp), abs=0.02)
    assert [band["lower"], band["upper"]] == list(np.searchsorted(below, [0.1, 0.9]))
