import json
import pickle

import numpy as np
import pytest
from formulaic import model_matrix

from holiglm_py.design import Encoder
from tests.design.frames import design, sample

RIGHT_SIDES = [
    "1",
    "x + z",
    ".",
    ". - k - g",
    "x:z + a + x",
    "a * b * g",
    "0 + a + a:x + a:z",
    "0 + a:b",
    "a:b",
    "a:b:g + x",
    "a / b + x %in% g",
    "(x + z + a)**2 - x:z",
    "0 + x + a + b",
    "log(x) + np.sqrt(x) + I(x**2) + {x * z}",
    "C(k) + C(a, contr.sum) + C(g, contr.helmert):x",
    "C(k, contr.poly) + C(a, contr.diff) + C(g, contr.SAS)",
    "C(a, contr.treatment('q')) * C(b, levels=['v', 'u'])",
    "C(a, Treatment(reference='r')) + C(k // 2)",
    "C(a, [[1, 0], [0, 2], [-1, -1]]) + C(g, {'up': [-1, 0, 1]})",
    "0 + C(a, contr.sum)",
    "poly(x, 4) + poly(z, 2, raw=True)",
    "bs(x, df=6) + bs(z, knots=[-1, 0.1], degree=2)",
    "bs(x, df=5, include_intercept=True):b",
    "0 + bs(x, df=5, include_intercept=True)",
    "bs(x, df=3, degree=0)",
    "cr(x, df=5) + cc(z, df=4)",
    "cr(x, df=4, constraints='center') + cc(z, df=3, constraints='center')",
    "cr(x, knots=[1, 1.1, 3])",
    "scale(x) + center(z) + I(scale(z)**2) + standardize(k)",
    "bs(log(x), df=4) * a",
    "Q('x') + I(z > 0)",
]


@pytest.mark.parametrize("right", RIGHT_SIDES)
def test_names_and_values_are_formulaics(right):
    data = sample()
    expected = model_matrix(f"y ~ {right}", data).rhs
    built = design(f"y ~ {right}", data)
    assert built.columns == tuple(expected.columns)
    np.testing.assert_allclose(built.X, expected.to_numpy(float), atol=1e-11)
    assert built.X.flags.c_contiguous
    placed = [j for term in built.terms for j in term.columns]
    assert placed == list(range(built.intercept, len(built.columns)))


@pytest.mark.parametrize(
    "right", [*RIGHT_SIDES, "ns(x, 4) + bernstein(z, 3)", "bernstein(x, z, degree=(2, 3))"]
)
def test_a_stored_encoder_replays_on_a_few_rows(right):
    data = sample()
    built = design(f"y ~ {right}", data)
    text = json.dumps(built.encoder.to_dict(), allow_nan=False)
    for encoder in (Encoder.from_dict(json.loads(text)), pickle.loads(pickle.dumps(built.encoder))):
        X, offset, index = encoder.transform(data.iloc[[7, 3]].drop(columns="y"))
        np.testing.assert_array_equal(X, built.X[[7, 3]])
        assert (offset.tolist(), index.tolist(), encoder.columns) == ([0, 0], [7, 3], built.columns)
