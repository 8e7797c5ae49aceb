"""The Gaussian search beside lmSubsets (exact, in R) and abess (a heuristic).

python benchmarks/gaussian.py [paths] [hard] [criteria] [wide] [growth] [--plot FILE]

Times are wall seconds from arrays to fitted models, after a warm-up, as medians over the data
sets. Each ratio is the median of the ratios. Every optimum is checked against lmSubsets where
that is installed and finishes; a disagreement stops the run.
"""

import argparse
import warnings
from functools import partial

import numpy as np
from abess import LinearRegression
from common import describe_machine, has_r_package, print_table, run_r, simulate, timed

import holiglm_py as hg

#: Residual sums of squares agree when they differ by less than this share.
AGREEMENT = 1e-9
#: Beyond this many columns lmSubsets takes minutes for all sizes.
LARGEST_FOR_R = 50


def rss(X, y, kept, ridge=0.0):
    """Return the residual sum of squares on some columns, with the ridge term."""
    centred, target = X[:, kept] - X[:, kept].mean(axis=0), y - y.mean()
    gram = centred.T @ centred + ridge * np.eye(centred.shape[1])
    coef = np.linalg.solve(gram, centred.T @ target)
    return np.sum((target - centred @ coef) ** 2) + ridge * coef @ coef


def abess_support(X, y, size, ridge=0.0):
    # abess puts its penalty on the mean squared error, and on columns that it has standardised.
    model = LinearRegression(support_size=[size], alpha=[ridge / (2 * len(y))])
    return model.fit(X, y).coef_ != 0


def lmsubsets(X, y, task, options):
    """Return the table of lmSubsets, or None where it is absent or too slow."""
    if not has_r_package("lmSubsets"):
        return None
    return run_r("lmsubsets.R", X, y, task, timeout=options.patience)


def summarise(label, runs):
    """Return the medians of some runs; a column is empty unless every run has it."""
    return {"case": label, **{key: np.median([run[key] for run in runs]) for key in runs[0]}}


def path_run(X, y, options):
    sizes = range(1, X.shape[1] + 1)
    ours, path = timed(lambda: hg.hglm_model(X, y, n_jobs=options.n_jobs).fit_seq())
    assert (path.table["status"] == "optimal").all()
    best, exact = path.table["deviance"].to_numpy(), lmsubsets(X, y, "path", options)
    if exact is not None:
        np.testing.assert_allclose(best, exact["rss"], rtol=AGREEMENT)
    peer = np.nan if exact is None else exact["seconds"][0]
    heuristic = timed(lambda: LinearRegression(support_size=sizes).fit(X, y))[0]
    found = np.array([rss(X, y, abess_support(X, y, size)) for size in sizes])
    assert (found >= best * (1 - AGREEMENT)).all()
    return {
        "ours": ours,
        "lmSubsets": peer,
        "abess": heuristic,
        "lmSubsets/ours": peer / ours,
        "ours/abess": ours / heuristic,
        "% sizes abess misses": 100 * np.mean(found > best * (1 + AGREEMENT)),
    }


def criterion_run(X, y, options, criterion):
    ours, fit = timed(lambda: hg.hglm_model(X, y, n_jobs=options.n_jobs).select(criterion))
    assert fit.status == "optimal"
    exact = lmsubsets(X, y, criterion.upper(), options)
    if exact is not None:
        np.testing.assert_allclose(fit.deviance, exact["rss"][0], rtol=AGREEMENT)
    peer = np.nan if exact is None else exact["seconds"][0]
    return {"ours": ours, "lmSelect": peer, "lmSelect/ours": peer / ours}


def wide_run(X, y, options, size, ridge):
    settings = {"ridge": ridge, "n_jobs": options.n_jobs, "time_limit": 2.0}
    ours, fit = timed(lambda: hg.hglm_model(X, y, constraints=hg.k_max(size), **settings).fit())
    heuristic, support = timed(lambda: abess_support(X, y, size, ridge))
    excess = rss(X, y, support, ridge) / rss(X, y, fit.active.to_numpy()[-X.shape[1] :], ridge) - 1
    assert excess >= -AGREEMENT or fit.status != "optimal"
    return {
        "ours": ours,
        "abess": heuristic,
        "ours/abess": ours / heuristic,
        "proven": fit.status == "optimal",
        "abess worse": excess > AGREEMENT,
        "abess better": excess < -AGREEMENT,
    }


def repeat(run, design, options):
    """Run on each data set of a design."""
    datasets = [simulate(**design, seed=seed) for seed in range(options.datasets)]
    return [run(X, y, options) for X, y in datasets]


def describe(design):
    return ", ".join(f"{key}={value}" for key, value in design.items())


def table_of(run, designs, options):
    return [summarise(describe(design), repeat(run, design, options)) for design in designs]


def paths(options):
    designs = [{"p": p, "rho": rho} for p in options.columns or (40, 50) for rho in (0.0, 0.7)]
    print_table("All sizes", table_of(path_run, designs, options))


def hard(options):
    designs = [
        {"p": 40, "signal": 0.05},
        {"p": 40, "rho": 0.95},
        {"p": 40, "rho": 0.7, "spread": True},
    ]
    print_table("All sizes, hard cases", table_of(path_run, designs, options))


def criteria(options):
    designs = [{"p": 100}, {"p": 100, "rho": 0.7}, {"p": 50, "signal": 0.1}]
    print_table("Best BIC", table_of(partial(criterion_run, criterion="bic"), designs, options))


def wide(options):
    rows = []
    clear = {"p": 1000, "n": 500, "n_true": 5}
    correlated = {**clear, "rho": 0.7, "spread": True}
    cases = [(clear, 0.0), (clear, 1.0), (clear, 50.0), (correlated, 1.0), (correlated, 50.0)]
    for design, ridge in [*cases, ({**correlated, "n": 150, "n_true": 20}, 1.0)]:
        runs = repeat(partial(wide_run, size=design["n_true"], ridge=ridge), design, options)
        row = summarise(f"{describe(design)}, ridge={ridge:g}", runs)
        for key in ("proven", "abess worse", "abess better"):
            row[key] = f"{sum(run[key] for run in runs)}/{len(runs)}"
        rows.append(row)
    print_table("Wide data, k = n_true, within 2 s", rows)


def growth(options):
    rows = []
    for p in options.columns or range(20, 75, 10):
        run = path_run if p <= LARGEST_FOR_R else our_path
        rows.append({**summarise(f"p={p}", repeat(run, {"p": p}, options)), "p": p})
    print_table("All sizes, time against p", rows)
    if options.plot:
        plot(rows, options.plot)


def our_path(X, y, options):
    ours, path = timed(lambda: hg.hglm_model(X, y, n_jobs=options.n_jobs).fit_seq())
    assert (path.table["status"] == "optimal").all()
    sizes = range(1, X.shape[1] + 1)
    return {"ours": ours, "abess": timed(lambda: LinearRegression(support_size=sizes).fit(X, y))[0]}


def plot(rows, file):
    from matplotlib.figure import Figure

    axes = Figure(figsize=(6, 4), layout="constrained").subplots()
    names = {"ours": "holiglm-py", "lmSubsets": "lmSubsets", "abess": "abess (not exact)"}
    for key, name in names.items():
        times = [row.get(key, np.nan) for row in rows]
        axes.semilogy([row["p"] for row in rows], times, marker="o", label=name)
    axes.set(xlabel="columns", ylabel="seconds", title="Best Gaussian model of every size")
    axes.legend()
    axes.figure.savefig(file, dpi=110)


def main():
    parts = {part.__name__: part for part in (paths, hard, criteria, wide, growth)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--datasets", type=int, default=5)
    parser.add_argument("--columns", type=int, nargs="+", help="for paths and growth")
    parser.add_argument("--n-jobs", type=int, help="the library's default if left out")
    parser.add_argument("--patience", type=float, default=120, help="seconds allowed to R")
    parser.add_argument("--plot", help="a file for the plot of time against p")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", hg.ConvergenceWarning)
    describe_machine()
    hg.hglm_model(*simulate(20)).fit_seq()
    for name in options.parts or parts:
        parts[name](options)


if __name__ == "__main__":
    main()
