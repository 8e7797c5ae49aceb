"""The search on real data: what it finds, what it proves, and how long it takes.

    python benchmarks/real.py [--limit SECONDS] [--jobs N] [--csv FILE] [NAME ...]
    python benchmarks/real.py --paths --limit SECONDS [NAME ...]
    python benchmarks/real.py --local [NAME ...]

A NAME may be a pattern such as "*-bic". `excess` is the score less the lowest one known, and `gap`
the largest proven distance from the optimum, in log-likelihood. With --local, solver="local" runs
with no limit, beside abess wherever that can state the problem. abess is given the design, so it
is compared with `fit s`, our time once the design is built from the frame. Its columns are
refitted exactly before they are scored.
"""

import argparse
import fnmatch
import time
import warnings

import numpy as np
import pandas as pd
from common import describe_machine, load_kernels
from real_tasks import PATH, TASKS

import holiglm_py as hg

#: Records are kept to three decimals.
ROUNDING = 2e-3
PEERS = {
    "gaussian": "LinearRegression",
    "binomial": "LogisticRegression",
    "poisson": "PoissonRegression",
}


def clocked(function, repeats):
    """Return the result, and the least wall and CPU seconds of some calls."""
    spans = []
    for _ in range(repeats):
        before = time.perf_counter(), time.process_time()
        result = function()
        spans.append(np.subtract((time.perf_counter(), time.process_time()), before))
    return result, *np.min(spans, axis=0)


def beside_abess(task, data, fit, repeats):
    """Return the seconds of both on the design of our fit, and abess's score less ours."""
    if not isinstance(task.goal, int) or task.constraints or task.family not in PEERS:
        return {}
    import abess

    design = fit._estimate("The benchmark").spec.design
    varying = np.flatnonzero(design.X.std(axis=0) > 0)
    X, group = design.X[:, varying], None
    if task.count == "terms":
        owner = {column: i for i, term in enumerate(design.terms) for column in term.columns}
        group = np.unique([owner[column] for column in varying], return_inverse=True)[1]
    peer = getattr(abess, PEERS[task.family])(support_size=[task.goal], group=group)
    _, seconds, _ = clocked(lambda: peer.fit(X, design.y), repeats)
    refit = hg.hglm_model(X[:, peer.coef_ != 0], design.y, task.family).fit()
    models = [task.fits(data, solver="local", dry_run=True)[0] for _ in range(repeats)]
    _, own, _ = clocked(lambda: models.pop().fit(), repeats)
    return {"fit s": own, "abess s": seconds, "abess worse by": fit.llf - refit.llf}


def measure(task, data, arguments):
    options = {"time_limit": arguments.limit, "n_jobs": arguments.jobs}
    if arguments.local:
        options = {"solver": "local"}
    fits, wall, cpu = clocked(lambda: task.fits(data, progress=False, **options), arguments.repeats)
    score, loosest = task.score(fits), max(fits, key=lambda fit: (fit.status != "optimal", fit.gap))
    line = {
        "name": task.name,
        "status": loosest.status,
        "score": score,
        "excess": score - task.record,
        "gap": loosest.gap,
        "seconds": wall,
        "cpu": cpu,
    }
    if arguments.local:
        line |= beside_abess(task, data, fits[0], arguments.repeats)
    return line


def show(cells):
    name, *rest = (f"{cell:z.3f}" if isinstance(cell, float) else cell for cell in cells)
    print(f"{name:23}" + "".join(f"{cell:>11} " for cell in rest), flush=True)


def summarise(table):
    print(
        f"\n{len(table)} problems: {(table['status'] == 'optimal').sum()} proven, "
        f"{(table['excess'] > ROUNDING).sum()} worse than the record, "
        f"{(table['excess'] < -ROUNDING).sum()} better; the longest took "
        f"{table['seconds'].max():.2f} s"
    )
    if "abess s" in table:
        both = table.dropna(subset="abess s")
        ratios, lead = both["fit s"] / both["abess s"], both["abess worse by"]
        allowed = np.maximum(5 * both["abess s"], 0.3)
        print(
            f"Beside abess on {len(both)}: better on {(lead > ROUNDING).sum()}, worse on "
            f"{(lead < -ROUNDING).sum()}; median ratio of times {ratios.median():.1f}; over both "
            f"5 times its time and 0.3 s on {(both['fit s'] > allowed).sum()}, or on "
            f"{(both['seconds'] > allowed).sum()} with the building of our design"
        )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", default=["*"])
    parser.add_argument("--limit", type=float, default=10.0, help="seconds for each problem")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--local", action="store_true")
    parser.add_argument("--paths", action="store_true", help="ask for every size instead")
    parser.add_argument("--repeats", type=int, default=1, help="report the least time of so many")
    parser.add_argument("--csv", help="also write the table to this file")
    arguments = parser.parse_args()
    chosen = [t for t in TASKS if any(fnmatch.fnmatch(t.name, name) for name in arguments.names)]
    if not chosen:
        parser.error("the problems are " + ", ".join(task.name for task in TASKS))
    if arguments.paths:
        chosen = [task._replace(goal=PATH, record=np.nan) for task in chosen]

    describe_machine()
    warnings.simplefilter("ignore")
    # Imports and compiled kernels are loaded once in a process, so they are not timed.
    load_kernels()
    heads = ["name", "status", "score", "excess", "gap", "seconds", "cpu"]
    show(heads + ["fit s", "abess s", "abess worse by"] * arguments.local)
    lines = []
    for task in chosen:
        if (data := task.frame()) is None:
            print(f"{task.name} needs {task.source} in HOLIGLM_REFERENCE_DATA")
            continue
        lines.append(measure(task, data, arguments))
        show(lines[-1].values())
    if lines:
        summarise(table := pd.DataFrame(lines))
        if arguments.csv:
            table.to_csv(arguments.csv, index=False)


if __name__ == "__main__":
    main()
