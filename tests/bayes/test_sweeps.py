import numpy as np
import pytest
from scipy import stats

from holiglm_py.bayes.sweeps import draw_step


@pytest.mark.parametrize(
    ("low", "high"),
    [(-np.inf, np.inf), (-np.inf, 1), (0.6, np.inf), (0, 1), (-2, 3), (-9, -8), (15, 15.01)],
)
def test_a_step_is_truncated_normal(low, high):
    rng = np.random.default_rng(0)
    draws = [draw_step(-2.0, 4.0, float(low), float(high), rng) for _ in range(4000)]
    exact = stats.truncnorm(2 * low - 1, 2 * high - 1, loc=0.5, scale=0.5)
    assert stats.kstest(draws, exact.cdf).pvalue > 0.001


def test_a_step_keeps_its_digits_when_the_mean_is_out_of_sight():
    rng = np.random.default_rng(0)
    draws = [draw_step(1e4, 1e-16, -1e-4, 1e-4, rng) for _ in range(4000)]
    assert stats.kstest(draws, stats.truncexpon(2, loc=-1e-4, scale=1e-4).cdf).pvalue > 0.001
