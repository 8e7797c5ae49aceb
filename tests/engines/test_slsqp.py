import numpy as np
import pytest

import holiglm_py as hg
from holiglm_py.engines import Settings, independent_solver, solve
from tests.problems import random_problem


@pytest.mark.parametrize("integers", [False, True])
@pytest.mark.parametrize("link", ["probit", "cloglog"])
def test_it_agrees_with_the_default_engines(link, integers):
    rng = np.random.default_rng(0)
    for design in ("plain", "correlated", "scaled", "discrete") * 4:
        problem = random_problem(rng, hg.binomial(link), 5, design, integers)
        first = solve(problem, Settings())
        second = solve(problem, Settings(solver=independent_solver(problem, first.engine)))
        assert second.engine == "slsqp"
        assert second.status == first.status
        assert second.loss == pytest.approx(first.loss, abs=1e-6)
