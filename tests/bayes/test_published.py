"""The corn analysis of Ghosal and Ghosh."""

import numpy as np
import pandas as pd
import pytest

import holiglm_py as hg

pytestmark = pytest.mark.filterwarnings("error")

FORMULA = "y ~ N + P + sqrt(N) + sqrt(P) + sqrt(N * P)"
MEANS = [-5.724, -0.316, -0.417, 6.340, 8.516, 0.341]


@pytest.fixture(scope="module")
def corn(reference_data):
    return reference_data("corn.csv").rename(columns={"yield": "y"})


@pytest.mark.parametrize(
    ("prior", "deviations", "tolerance"),
    [
        ("empirical", [4.63, 0.033, 0.032, 0.616, 0.620, 0.027], 0.2),
        ("vague", [6.63, 0.040, 0.040, 0.868, 0.868, 0.039], 0.05),
    ],
)
def test_the_square_root_surface(corn, prior, deviations, tolerance):
    positive = hg.lower({"sqrt(N)": 0, "sqrt(P)": 0, "sqrt(N * P)": 0})
    posterior = hg.hglm_bayes(FORMULA, corn, constraints=positive, prior=prior, seed=0, draws=2500)
    np.testing.assert_allclose((posterior.params - MEANS) / deviations, 0, atol=0.08)
    np.testing.assert_allclose(posterior.bse, deviations, rtol=tolerance)


def test_the_bi_monotone_surface_with_its_degree_chosen_by_dic(corn):
    def sample(degree):
        term = f"bernstein(sqrt(N), sqrt(P), degree={degree})"
        return hg.hglm_bayes(f"y ~ {term}", corn, constraints=hg.shape(term, "increasing"), seed=0)

    posteriors = {degree: sample(degree) for degree in range(1, 5)}
    degree = min(posteriors, key=lambda degree: posteriors[degree].dic)
    assert 1 < degree < 4
    best = posteriors[degree]
    explained = 1 - ((corn["y"] - best.predict()) ** 2).mean() / corn["y"].var(ddof=0)
    # The paper's surface, of unstated degree, explains 90.65%, and its parametric model 91.81%.
    assert 0.9065 <= explained <= 0.9181
    doses = np.linspace(0, 320, 15)
    grid = pd.DataFrame({"N": np.repeat(doses, 15), "P": np.tile(doses, 15)})
    for surface in best.predict(grid, interval="credible").to_numpy().T.reshape(3, 15, 15):
        assert min(np.diff(surface, axis=0).min(), np.diff(surface, axis=1).min()) > 0
