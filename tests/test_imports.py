"""The slow libraries and the extras load on first use."""

import subprocess
import sys

SCRIPT = """
import sys
import holiglm_py as hg
print(*sys.modules)
hg.hglm("y ~ .", hg.rhglm(50, [0, 1, -1], seed=0), constraints=hg.lower({"x0": 0})).summary()
print(*sys.modules)
"""


def test_neither_the_import_nor_a_convex_fit_loads_a_slow_library():
    run = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True)
    imported, fitted = (set(line.split()) for line in run.stdout.splitlines())
    assert "holiglm_py" in imported
    assert not fitted & {"cvxpy", "numba", "matplotlib", "sklearn", "dask", "arviz"}
