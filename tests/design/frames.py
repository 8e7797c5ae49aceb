import numpy as np
import pandas as pd

from holiglm_py.design import from_formula
from holiglm_py.families import resolve_family


def sample(n=120, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "x": rng.uniform(0.5, 4, n),
            "z": rng.normal(size=n),
            "k": rng.integers(1, 5, n),
            "a": rng.choice(["p", "q", "r"], n),
            "b": rng.choice(["u", "v"], n),
            "g": rng.choice(["s", "t", "w"], n),
        }
    )
    return frame.assign(y=np.sin(frame.x) + frame.z + (frame.a == "q") + rng.normal(size=n))


def design(formula, data, family="gaussian", **options):
    return from_formula(formula, data, resolve_family(family), **options)
