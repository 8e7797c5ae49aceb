"""With only the core dependencies, a feature that needs an extra must name it."""

import importlib
import sys

import holiglm_py as hg

data = hg.rhglm(60, [1.0, 1.0, 0.0], seed=0)
fit = hg.hglm("y ~ .", data, constraints=hg.k_max(1))
features = {
    "plot": fit.plot,
    "sklearn": lambda: importlib.import_module("holiglm_py.sklearn"),
    "arviz": lambda: hg.hglm_bayes("y ~ .", data, seed=0, n_jobs=1).to_arviz(),
    "scip": lambda: hg.hglm("y ~ .", data, constraints=hg.k_max(1), solver="scip"),
}
for extra, feature in features.items():
    try:
        feature()
    except hg.HoliglmError as error:
        if extra not in str(error):
            sys.exit(f"The error does not name the extra {extra!r}: {error}")
    else:
        sys.exit(f"The extra {extra!r} is installed, so this checks nothing.")
if not fit.cross_check().agrees:
    sys.exit("The conic engine disagrees with the search on the core install.")
