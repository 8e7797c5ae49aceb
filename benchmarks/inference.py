"""The two simulation designs of the CIRLS paper: bias, error, coverage and the tests' size.

python benchmarks/inference.py [--designs ...] [--study coverage|size] [--gammas ...]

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
    "nonnegative": (nonnegative, [-0.5, 0, 0.5, 1, 2], {"main": 1, "covariate": 2}),
    "strata": (strata, [-0.5, 0, 0.5, 1, 3], {"1": 0, "3": 2, "5": 4}),
}


def study(simulate, gamma, reported, replications):
    errors, free_errors, covered = [], [], []
    for replication in range(replications):
        rng = np.random.default_rng([0, replication])
        fit, free, truth = simulate(gamma, rng)
        low, high = fit.conf_int(ALPHA, "truncated", seed=rng).to_numpy().T
        errors.append(fit.params.to_numpy() - truth)
        free_errors.append(free - truth)
        covered.append((low <= truth) & (truth <= high))
    columns = list(reported.values())
    cells = [
        (np.mean(errors, axis=0)[columns], ".3f"),
        (np.sqrt(np.mean(np.square(errors), axis=0))[columns], ".3f"),
        (np.sqrt(np.mean(np.square(free_errors), axis=0))[columns], ".3f"),
        (100 * np.mean(covered, axis=0)[columns], ".1f"),
    ]
    return [", ".join(format(value, form) for value in values) for values, form in cells]


def size(simulate, replications):
    rejected = []
    for replication in range(replications):
        rng = np.random.default_rng([1, replication])
        tests = simulate(0.0, rng)[0].test_constraints(TEST_SIMULATIONS, rng)
        rejected.append([tests.equality.pvalue < ALPHA, tests.validity.pvalue < ALPHA])
    equality, validity = 100 * np.mean(rejected, axis=0)
    margin = 196 * np.sqrt(ALPHA * (1 - ALPHA) / replications)
    return (
        f"the equality test rejects in {equality:.2f}% of {replications} replications, the "
        f"validity test in {validity:.2f}%; the Monte Carlo margin is {margin:.2f} points"
    )


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(title, *cells):
    print(f"\n{title}\n")
    row(*cells)
    row(*["---"] * len(cells))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--study", choices=["coverage", "size"], help="default: both")
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--gammas", type=float, nargs="+")
    options = parser.parse_args()
    warnings.simplefilter("ignore", hg.BindingConstraintWarning)
    for name, (simulate, gammas, reported) in DESIGNS.items():
        if name in options.designs and options.study != "size":
            title = f"{name}; each cell lists {', '.join(reported)}"
            header(title, "gamma", "Bias", "RMSE", "RMSE, unconstrained", "Coverage %")
            for gamma in options.gammas or gammas:
                row(f"{gamma:g}", *study(simulate, gamma, reported, options.replications))
        if name in options.designs and options.study != "coverage":
            print(f"\n{name}, gamma = 0: {size(simulate, 2 * options.replications)}", flush=True)


if __name__ == "__main__":
    main()
