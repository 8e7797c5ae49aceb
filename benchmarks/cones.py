"""Shape-restricted regression: a convex fit beside coneproj's coneB, and growth with size.

python benchmarks/cones.py

The comparison needs Rscript and the R package coneproj. Times are CPU seconds, the best of five.
"""

import shutil
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from holiglm_py.cones import cone_b, shapereg

REPEATS = 5

# Both sides get the same edges, orthogonal to the linear space, and neither is timed making them.
R_SCRIPT = """
paths <- commandArgs(TRUE)
y <- scan(paths[1], quiet = TRUE)
n <- length(y)
x <- seq(0, 1, length.out = n)
vmat <- cbind(1, x)
delta <- qr.resid(qr(vmat), pmax(outer(x, x[2:(n - 1)], "-"), 0))
delta <- sweep(delta, 2, sqrt(colSums(delta^2)), "/")
best <- Inf
for (i in seq_len(as.integer(paths[3]))) {
  spent <- system.time(fit <- coneproj::coneB(y, delta, vmat))
  best <- min(best, spent[["user.self"]] + spent[["sys.self"]])
}
writeLines(format(c(best, fit$yhat), digits = 17), paths[2])
"""


def timed(call):
    best = np.inf
    for _ in range(REPEATS):
        start = time.process_time()
        result = call()
        best = min(best, time.process_time() - start)
    return best, result.fitted


def coneproj(y):
    """Return the time and the fit of coneB, or None where it is not installed."""
    probe = ["Rscript", "-e", "library(coneproj)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        return None
    with tempfile.TemporaryDirectory() as folder:
        script, data, answer = (Path(folder, name) for name in ("fit.R", "y.txt", "fit.txt"))
        script.write_text(R_SCRIPT)
        np.savetxt(data, y)
        subprocess.run(["Rscript", script, data, answer, str(REPEATS)], check=True)
        values = np.loadtxt(answer)
    return values[0], values[1:]


def convex(n=3000):
    """The scenario of section 4.2 of the coneproj paper."""
    x = np.linspace(0, 1, n)
    y = (x - 0.5) ** 2 + 0.2 * np.random.default_rng(0).normal(size=n)
    vmat = np.c_[np.ones(n), x]
    space = np.linalg.qr(vmat)[0]
    delta = np.maximum(x - x[1:-1, None], 0)
    delta -= delta @ space @ space.T
    delta /= np.linalg.norm(delta, axis=1, keepdims=True)
    results = {
        "shapereg": timed(lambda: shapereg(y, x, "convex")),
        "cone_b": timed(lambda: cone_b(y, delta, vmat)),
    }
    if peer := coneproj(y):
        results["coneproj coneB"] = peer
    print(f"Convex fit of {n} points" + ("" if peer else "; coneproj is not installed"))
    for name, (seconds, fitted) in results.items():
        ratio = f"  {seconds / peer[0]:.3f} of coneB's time" if peer else ""
        print(f"{name:>15} {seconds:8.4f} s  SSE {np.sum((y - fitted) ** 2):.9f}{ratio}")


def growth():
    print("\nIncreasing fit without covariates: seconds (nanoseconds a point)")
    print(f"{'points':>9} {'t in order':>18} {'t shuffled':>18}")
    rng = np.random.default_rng(0)
    for n in (1_000, 10_000, 100_000, 300_000, 1_000_000):
        t = np.linspace(0, 1, n)
        y = t + 0.2 * rng.normal(size=n)
        orders = (np.arange(n), rng.permutation(n))
        times = [timed(partial(shapereg, y[rows], t[rows], "increasing"))[0] for rows in orders]
        print(f"{n:>9}", *(f"{seconds:11.4f} ({1e9 * seconds / n:4.0f})" for seconds in times))


if __name__ == "__main__":
    convex()
    growth()
