"""Which problems the compiled search takes. Nothing here loads numba."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from holiglm_py.engines.search.gaussian.factorization import Factorization, Part
from holiglm_py.engines.search.gaussian.least_squares import LeastSquares
from holiglm_py.engines.search.gaussian.splitting import split
from holiglm_py.engines.search.ledger import Ledger
from holiglm_py.engines.search.space import Space
from holiglm_py.families import Gaussian

#: Up to this many columns the downward tree searches alone.
FEW_COLUMNS = 64
#: Up to this size the upward tree is as likely to finish as the downward one.
SMALL_SIZE = 10
#: Beyond this many columns a single node of the downward tree takes milliseconds.
MAX_DOWNWARD_COLUMNS = 1500


class Plan(NamedTuple):
    """A problem that these trees take, with the roots of the downward one."""

    data: LeastSquares
    roots: list[Factorization]


def downward_roots(data: LeastSquares, ledger: Ledger) -> list[Factorization]:
    """Return the roots of the downward tree; none where that tree is unsafe or of no use."""
    if data.n_columns <= min(data.n_dimensions, MAX_DOWNWARD_COLUMNS):
        return split(data, not (ledger.keeps_runners_up or len(data.problem.inclusion))) or []
    # With many more columns than rows the full fit is close to perfect, and bounds nothing.
    few = data.n_columns <= FEW_COLUMNS
    root = Factorization.of(data, Part.whole(data.n_columns)) if few else None
    return [] if root is None else [root]


def plan(space: Space, ledger: Ledger) -> Plan | None:
    """Return how these trees start on a standardised and compressed problem, if they take it.

    It takes Gaussian problems whose only rows are inclusion rows, unless the design is tall and
    too ill-conditioned for the downward tree. It takes even those where the
    columns are many and only small models are wanted.
    """
    problem = space.problem
    first = int(problem.intercept)
    n_rows, n_columns = problem.X.shape
    if not isinstance(problem.family, Gaussian) or len(problem.linear) or problem.signs:
        return None
    if space.has_blocks or not ledger.size_decides:
        return None
    if n_columns == first or problem.ridge[:first].any():
        return None
    data = LeastSquares(problem)
    roots, wide = downward_roots(data, ledger), n_columns > min(n_rows, MAX_DOWNWARD_COLUMNS)
    small = bool(np.isneginf(ledger.cutoff[SMALL_SIZE + 1 :]).all())
    return Plan(data, roots) if roots or wide or (small and data.n_columns > FEW_COLUMNS) else None


def needs_help(space: Space, ledger: Ledger) -> bool:
    """Return whether the general tree has bounds that may finish a long search first."""
    n_rows, n_columns = space.problem.X.shape
    if n_columns <= FEW_COLUMNS + 1 or space.problem.ridge.any():
        return False
    return ledger.largest_size <= SMALL_SIZE or (ledger.prices_units and n_columns <= n_rows)
