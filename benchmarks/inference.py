"""The two simulation designs of the CIRLS paper: bias, error, coverage and the tests' size.

python benchmarks/inference.py [nonnegative] [strata] [size] [--replications 1000] [--gammas ...]

Each replication has its own seed, so a table can be computed a few rows at a time.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import holiglm_py as hg

N = 500
ALPHA = 0.05
TEST_SIMULATIONS = 500


def nonnegative(gamma, rng):
    """Two correlated predictors, Gaussian noise of variance 50, the first slope at least zero."""
    x1, x2 = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], N).T
    y = 5 + gamma * x1 + x2 + rng.normal(scale=np.sqrt(50), size=N)
    data = pd.DataFrame({"x1": x1, "x2": x2, "y": y})
    fit = hg.hglm("y ~ x1 + x2", data, constraints=hg.lower({"x1": 0}))
    free = np.linalg.lstsq(np.c_[np.ones(N), x1, x2], y)[0]
    return fit, free, np.array([5, gamma, 1])


def strata(gamma, rng):
    """Poisson counts in five strata, whose log-means must not decrease.

    The paper's curve gamma / (1 + exp(-50 x)) is flat on x = 1, ..., 5, though it is described as
    rising. The strata are placed where it does rise, at x = -0.04, ..., 0.04.
    """
    truth = gamma / (1 + np.exp(-50 * np.linspace(-0.04, 0.04, 5)))
    stratum = rng.integers(5, size=N)
    data = pd.DataFrame({"stratum": stratum, "y": rng.poisson(np.exp(truth[stratum]))})
    fit = hg.hglm("y ~ 0 + C(stratum)", data, "poisson", hg.shape("C(stratum)", "increasing"))
    return fit, np.log(data.groupby("stratum").y.mean().to_numpy()), truth


# Each design with its values of gamma and the coefficients that the paper reports.
DESIGNS = {
    "nonnegative": (nonnegative, [-1, -0.5, 0, 0.2, 0.5, 1, 2], {"main": 1, "covariate": 2}),
    "strata": (strata, [-1, -0.5, 0, 0.5, 1, 2, 3], {"1": 0, "3": 2, "5": 4}),
}


def rejections(fit, rng):
    tests = fit.test_constraints(TEST_SIMULATIONS, rng)
    return [tests.equality.pvalue < ALPHA, tests.validity.pvalue < ALPHA]


def study(simulate, gamma, reported, replications):
    errors, free_errors, covered, rejected = [], [], [], []
    for replication in range(replications):
        rng = np.random.default_rng([0, replication])
        fit, free, truth = simulate(gamma, rng)
        low, high = fit.conf_int(ALPHA, "truncated", seed=rng).to_numpy().T
        errors.append(fit.params.to_numpy() - truth)
        free_errors.append(free - truth)
        covered.append((low <= truth) & (truth <= high))
        rejected.append(rejections(fit, rng))
    columns = list(reported.values())
    cells = [
        (np.mean(errors, axis=0)[columns], ".3f"),
        (np.sqrt(np.mean(np.square(errors), axis=0))[columns], ".3f"),
        (np.sqrt(np.mean(np.square(free_errors), axis=0))[columns], ".3f"),
        (100 * np.mean(covered, axis=0)[columns], ".1f"),
        (100 * np.mean(rejected, axis=0), ".1f"),
    ]
    return [", ".join(format(value, form) for value in values) for values, form in cells]


def size(simulate, replications):
    rejected = []
    for replication in range(replications):
        rng = np.random.default_rng([1, replication])
        rejected.append(rejections(simulate(0.0, rng)[0], rng))
    return [f"{100 * share:.2f}" for share in np.mean(rejected, axis=0)]


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(title, *cells):
    print(f"\n{title}\n")
    row(*cells)
    row(*["---"] * len(cells))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*DESIGNS, "size"])
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--gammas", type=float, nargs="+")
    options = parser.parse_args()
    if unknown := set(options.parts) - {*DESIGNS, "size"}:
        parser.error(f"unknown part {unknown.pop()!r}")
    warnings.simplefilter("ignore", hg.BindingConstraintWarning)
    for name, (simulate, gammas, reported) in DESIGNS.items():
        if name in options.parts:
            title = f"{name}; each cell lists {', '.join(reported)}; the last, equality, validity"
            header(
                title, "gamma", "Bias", "RMSE", "RMSE, unconstrained", "Coverage %", "Rejected %"
            )
            for gamma in options.gammas or gammas:
                row(f"{gamma:g}", *study(simulate, gamma, reported, options.replications))
    if "size" in options.parts:
        count = 4 * options.replications
        margin = 196 * np.sqrt(ALPHA * (1 - ALPHA) / count)
        title = f"Size at gamma = 0, {count} replications; Monte Carlo margin {margin:.2f} points"
        header(title, "Design", "Equality %", "Validity %")
        for name, (simulate, _, _) in DESIGNS.items():
            row(name, *size(simulate, count))


if __name__ == "__main__":
    main()
