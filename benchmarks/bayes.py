"""The simulations of Ghosal and Ghosh, and the samplers' speed on a Poisson panel.

Run ``python benchmarks/bayes.py``, or add ``scenarios`` or ``panel`` for one part.
"""

import argparse
import time
import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import holiglm_py as hg
from holiglm_py.bayes.api import posterior_target
from holiglm_py.bayes.chains import run_chains
from holiglm_py.bayes.diagnostics import effective_size, split_r_hat
from holiglm_py.bayes.hamiltonian import HamiltonianSampler
from holiglm_py.bayes.product_slice import SliceSampler
from holiglm_py.errors import HoliglmWarning
from holiglm_py.fitting import specify


def frame(X, y):
    return pd.DataFrame(X, columns=[f"x{j + 1}" for j in range(X.shape[1])]).assign(y=y)


def linear_data(rng, n, slopes, rho, intercept=0.0):
    """The predictors' precision matrix, not their covariance, is rho ** |i - j|."""
    lags = np.abs(np.subtract.outer(*[np.arange(len(slopes))] * 2))
    X = rng.multivariate_normal(np.zeros(len(slopes)), np.linalg.inv(rho**lags), n)
    return frame(X, intercept + X @ slopes + rng.normal(0, 3, n))


def estimates(formula, data, family, constraints, rng, prior="vague", ridge=0.0):
    """Return the posterior mean, then the constrained and the unconstrained maximiser."""
    options = {"prior": prior, "draws": 500, "warmup": 100, "chains": 1, "seed": rng}
    return [
        hg.hglm_bayes(formula, data, family, constraints, **options).params,
        hg.hglm(formula, data, family, constraints, ridge=ridge).params,
        hg.hglm(formula, data, family, ridge=ridge).params,
    ]


def scenario_a1(rng, n):
    truth = np.array([-1.0, -1.0, 1.0])
    constraints = [hg.linear("x1 - 2 * x2 >= 0"), hg.upper({"x1": 0})]
    data = linear_data(rng, n, truth, 0.5)
    return estimates("y ~ 0 + .", data, "gaussian", constraints, rng) - truth


def scenario_a2(rng, rho):
    """With more columns than rows, the prior is the ridge that leave-one-out error chooses."""
    truth = np.r_[-1.0, -1.0, np.ones(28)]
    constraints = [
        hg.linear("x1 - 2 * x2 >= 0"),
        hg.upper({"x1": 0}),
        hg.lower({"x3": 0, "x4": 0, "x5": 0}),
    ]
    data = linear_data(rng, 20, truth, rho)
    X, y = data.to_numpy()[:, :-1], data["y"].to_numpy()
    ridges = np.logspace(0, 3, 31)
    inverses = np.linalg.inv(X @ X.T + ridges[:, None, None] * np.eye(20))
    best = np.square(inverses @ y / inverses.diagonal(axis1=1, axis2=2)).sum(axis=1).argmin()
    prior = (0, y @ inverses[best] @ y / 20)
    return estimates("y ~ 0 + .", data, "gaussian", constraints, rng, prior, ridges[best]) - truth


def scenario_b(rng):
    truth = np.array([3.0, -2.0, 1.0, 1.0])
    constraints = [hg.zero_sum(["x1", "x2", "x3"]), hg.lower({"x2": 0, "x3": 0})]
    data = linear_data(rng, 50, truth[1:], 0.5, truth[0])
    return estimates("y ~ .", data, "gaussian", constraints, rng) - truth


def scenario_c(rng, prior):
    truth, names = np.r_[np.ones(10), 2.0], [f"x{j}" for j in range(1, 12)]
    constraints = [
        hg.linear(" + ".join(names) + " == 12"),
        hg.lower(dict.fromkeys(names[:10], 0.9)),
    ]
    X = rng.uniform(-0.5, 0.5, (100, 11))
    data = frame(X, rng.poisson(np.exp(X @ truth)))
    return estimates("y ~ 0 + .", data, "poisson", constraints, rng, prior) - truth


def scenarios(repeats):
    """Print each maximiser's mean squared error over the posterior mean's, as the paper does."""
    # The last entry is how many coefficients the paper's table covers.
    cases = {f"A1, n = {n}": (scenario_a1, [n], 3) for n in (10, 30, 50)}
    cases |= {f"A2, rho = {rho}": (scenario_a2, [rho], 5) for rho in (0.0, 0.25)}
    cases |= {"B": (scenario_b, [], 4)}
    cases |= {f"C, {prior} prior": (scenario_c, [prior], 11) for prior in ("empirical", "vague")}
    table = {}
    for name, (scenario, arguments, shown) in cases.items():
        rng = np.random.default_rng(0)
        errors = np.array([scenario(rng, *arguments) for _ in range(repeats)])[..., :shown]
        bayes, *others = np.square(errors).mean(axis=0)
        table[name] = [bayes.mean(), *(np.mean(other / bayes) for other in others)]
    columns = ["MSE of the posterior mean", "constrained / it", "unconstrained / it"]
    print(f"Over {repeats} data sets, averaged over the coefficients")
    print(pd.DataFrame(table, columns).T.round(3).to_string(), end="\n\n")


def panel_data(rng):
    """Shutdowns of 66 plants in 10 years, with year effects like those of the paper's table 6."""
    effects = np.array([0, -0.29, -0.50, -0.84, -1.02, -1.13, -1.18, -1.24, -1.30, -1.36])
    plant, year = np.divmod(np.arange(660), 10)
    exposure = rng.uniform(3000, 8700, 660) / 7000
    counts = rng.poisson(exposure * np.exp(rng.normal(1.84, 0.35, 66)[plant] + effects[year]))
    return pd.DataFrame({"y": counts, "plant": plant, "year": year + 1, "exposure": exposure})


def panel():
    """Print the least effective sample size per CPU second, with each sampler's warm-up counted.

    The slice sampler also runs with the directions and the coding that suit this panel best.
    Each of its runs is long enough for the effective size to be estimated.
    """
    data = panel_data(np.random.default_rng(0))
    years = [f"C(year)[T.{year}]" for year in range(2, 11)]
    decreasing = [hg.linear({a: 1, b: -1}, ">=", 0) for a, b in pairwise(years)]
    formula = "y ~ 0 + C(plant) + C(year) + offset(log(exposure))"
    spec = specify(formula, data, "poisson", decreasing)
    runs = {
        "hmc (default)": (HamiltonianSampler, 1000, 500, 1),
        "slice": (SliceSampler, 1000, 2000, 40),
        "slice, whitened axes only": (
            lambda t: SliceSampler(t, np.eye(t.dimension)),
            1000,
            2000,
            60,
        ),
        "slice, own axes only": (lambda t: SliceSampler(t, t.coefficient_axes), 1000, 2000, 100),
    }
    table = {}
    for name, (make, draws, warmup, thin) in runs.items():
        for length in ({"draws": 4, "warmup": 0}, {"draws": draws, "warmup": warmup, "thin": thin}):
            # The short run loads the compiled kernels, and the long one is kept.
            start = time.process_time()
            target = posterior_target(spec, "vague", 1.0)
            states = run_chains(make(target), np.random.default_rng(1).spawn(4), **length)
            seconds = time.process_time() - start
        coef = target.origin + states[..., :-1] @ target.basis.T
        size = effective_size(coef).min()
        table[name] = [4 * draws * thin, seconds, size, split_r_hat(coef).max(), size / seconds]
    columns = ["iterations", "CPU seconds", "least ESS", "largest R-hat", "ESS / second"]
    results = pd.DataFrame(table, columns).T
    results["default / it"] = results["ESS / second"].iloc[0] / results["ESS / second"]
    print(f"Poisson panel: {len(data)} rows, {len(spec.design.columns)} coefficients")
    print(results.round(2).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["scenarios", "panel"])
    parser.add_argument("--repeats", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", HoliglmWarning)
    with threadpool_limits(1):
        if arguments.part != "panel":
            scenarios(arguments.repeats)
        if arguments.part != "scenarios":
            panel()
