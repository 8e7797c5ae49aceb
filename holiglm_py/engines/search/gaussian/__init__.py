"""The compiled exact search for Gaussian problems whose only rows are inclusion rows."""

from holiglm_py.engines.search.gaussian.least_squares import LeastSquares
from holiglm_py.engines.search.gaussian.scope import applies
from holiglm_py.engines.search.ledger import Ledger
from holiglm_py.engines.search.monitor import Monitor
from holiglm_py.problem import Problem

__all__ = ["applies", "explore"]


def explore(problem: Problem, ledger: Ledger, monitor: Monitor, n_jobs: int) -> None:
    """Offer the ledger every support below its cutoffs, or bounds on those left at a stop."""
    # The kernels load numba, which takes about half a second.
    from holiglm_py.engines.search.gaussian.schedule import run

    run(LeastSquares(problem), ledger, monitor, n_jobs)
