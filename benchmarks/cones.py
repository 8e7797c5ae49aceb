"""Shape-restricted regression: a convex fit beside coneproj's coneB, and growth with size.

Usage: python benchmarks/cones.py
"""

from functools import partial

import numpy as np
from common import describe_machine, has_r_package, print_table, run_r, timed

from holiglm_py.cones import cone_b, shapereg


def convex_run(seed, n=3000):
    """The scenario of section 4.2 of the coneproj paper. Making the edges is not timed."""
    x = np.linspace(0, 1, n)
    y = (x - 0.5) ** 2 + 0.2 * np.random.default_rng(seed).normal(size=n)
    vmat = np.c_[np.ones(n), x]
    space = np.linalg.qr(vmat)[0]
    delta = np.maximum(x - x[1:-1, None], 0)
    delta -= delta @ space @ space.T
    delta /= np.linalg.norm(delta, axis=1, keepdims=True)
    peer = run_r("coneproj.R", x, y) if has_r_package("coneproj") else None
    theirs = np.nan if peer is None else peer["seconds"][0]
    run = {"coneB (s)": theirs}
    calls = {
        "shapereg": partial(shapereg, y, x, "convex"),
        "cone_b": partial(cone_b, y, delta, vmat),
    }
    for name, call in calls.items():
        ours, fit = timed(call)
        if peer is not None:
            assert np.sum((y - fit.fitted) ** 2) <= np.sum((y - peer["fitted"]) ** 2) * (1 + 1e-9)
        run |= {f"{name} (s)": ours, f"coneB / {name}": theirs / ours}
    return run


def convex():
    runs = [convex_run(seed) for seed in range(5)]
    medians = {key: np.median([run[key] for run in runs]) for key in runs[0]}
    print_table("A convex fit of 3,000 points", [medians])


def growth():
    rng, rows = np.random.default_rng(0), []
    for n in (10_000, 100_000, 300_000, 1_000_000):
        t = np.linspace(0, 1, n)
        y = t + 0.2 * rng.normal(size=n)
        rows.append({"points": n})
        for name, order in {"t in order": np.arange(n), "t shuffled": rng.permutation(n)}.items():
            seconds = timed(partial(shapereg, y[order], t[order], "increasing"), repeats=5)[0]
            rows[-1][name] = 1e9 * seconds / n
    print_table("An increasing fit without covariates, in nanoseconds a point", rows)


if __name__ == "__main__":
    describe_machine()
    convex()
    growth()
