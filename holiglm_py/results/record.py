"""What a fit knows without its rows: all that its summary and predictions need."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from holiglm_py.arrays import BoolArray, FloatArray
from holiglm_py.design import Encoder
from holiglm_py.errors import DataError
from holiglm_py.families import Family
from holiglm_py.fitting import Estimate
from holiglm_py.fitting.criteria import information_criteria
from holiglm_py.fitting.disparities import disparity_notes
from holiglm_py.fitting.null_model import null_deviance
from holiglm_py.inference.face import Face, column_norms, face
from holiglm_py.inference.refits import held_out
from holiglm_py.inference.unconstrained import Unconstrained, unconstrained
from holiglm_py.inference.wald import Wald, wald
from holiglm_py.problem.linalg import triangular_root
from holiglm_py.results.binding import Restrictions, restrictions
from holiglm_py.results.tallies import Tallies, tally


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """The model, its coefficients and how they were found.

    Attributes
    ----------
    criteria : dict
        The value of each of "aic", "bic", "ebic" and "sic".
    selected : bool
        Whether the data chose the columns.
    size, criterion
        The goal of a member of a sequence, or of a selection.
    separation : dict
        The direction, -1 or +1, of each coefficient that diverges.
    extra : bool
        Whether the user added cvxpy constraints or a penalty.
    count : {"columns", "terms"}
        What a size counts.
    held_out : int
        How many other rows chose the columns, where the rows were split.
    """

    encoder: Encoder
    family: Family
    coef: FloatArray
    active: BoolArray
    aliased: BoolArray
    separation: dict[str, int]
    nobs: int
    n_dropped: int
    deviance: float
    llf: float
    criteria: dict[str, float]
    status: str
    gap: float
    solver: str
    iterations: int
    ridge: float = 0.0
    selected: bool = False
    size: int | None = None
    criterion: str | None = None
    estimates_theta: bool = False
    extra: bool = False
    count: str = "columns"
    held_out: int = 0


@dataclass(frozen=True, eq=False)
class Baseline:
    """The deviance of the null model, and the weighted mean of each column.

    Attributes
    ----------
    aliases : ndarray, optional
        For each aliased column, a combination of the columns that is zero in every fitted row.
    """

    deviance: float
    means: FloatArray
    aliases: FloatArray | None = None


@dataclass(frozen=True, eq=False)
class Record:
    """A fit without its rows, as read from a file or built from sums.

    A file of format 1 has neither ``tallies`` nor ``unconstrained``.
    """

    outcome: Outcome
    wald: Wald
    restrictions: Restrictions
    baseline: Baseline
    tallies: Tallies | None = None
    unconstrained: Unconstrained | None = None


@dataclass(frozen=True, eq=False)
class LazyRecord:
    """The parts of a `Record`, each worked out from an estimate when it is first needed."""

    estimate: Estimate

    @cached_property
    def outcome(self) -> Outcome:
        """See `Outcome`."""
        estimate = self.estimate
        spec, solution = estimate.spec, estimate.solution
        selects = len(estimate.problem.inclusion) > 0 or spec.criterion is not None
        return Outcome(
            encoder=spec.design.encoder,
            family=estimate.family,
            coef=solution.coef + 0.0,  # Turns -0.0 into 0.0.
            active=estimate.active,
            aliased=estimate.aliased,
            separation=diverging(estimate),
            nobs=spec.design.nobs,
            n_dropped=spec.design.n_dropped,
            deviance=estimate.deviance,
            llf=estimate.llf,
            criteria=information_criteria(estimate),
            status=solution.status,
            gap=likelihood_gap(estimate),
            solver=solution.engine,
            iterations=int(solution.iterations),
            ridge=spec.ridge,
            selected=selects and not held_out(estimate),
            size=spec.size,
            criterion=spec.criterion,
            estimates_theta=spec.estimates_theta,
            extra=spec.extra,
            count=spec.count,
            held_out=held_out(estimate),
        )

    @cached_property
    def face(self) -> Face:
        """What holds with equality at the estimate."""
        return face(self.estimate)

    @cached_property
    def wald(self) -> Wald:
        """The normal approximation."""
        return wald(self.estimate, self.face)

    @cached_property
    def binding(self) -> Restrictions:
        """The constraints and the rows that bind, which is all that a warning needs."""
        return restrictions(self.estimate, self.face)

    @cached_property
    def restrictions(self) -> Restrictions:
        """Those, with the notes on fairness."""
        return replace(self.binding, notes=disparity_notes(self.estimate))

    @cached_property
    def baseline(self) -> Baseline:
        """See `Baseline`."""
        problem = self.estimate.problem
        means = problem.weights @ problem.X / problem.weights.sum()
        return Baseline(null_deviance(problem), means, aliases(self.estimate))

    @cached_property
    def tallies(self) -> Tallies:
        """The sums by level of the selected terms."""
        return tally(self.estimate.spec.design, self.estimate.family, self.outcome.coef)

    @cached_property
    def unconstrained(self) -> Unconstrained | None:
        """The fit without the inequalities, if there are any."""
        return unconstrained(self.estimate)


def with_rows(record: Record | LazyRecord, feature: str) -> LazyRecord:
    """Return the record of a fit that has its rows, or say that ``feature`` needs them."""
    if isinstance(record, Record):
        raise DataError(
            f"{feature} needs the training rows, which a fit does not hold if it was loaded from "
            "a file or made from a Dask frame. Fit the model to a frame in memory; to keep the "
            "rows with a fit, pickle it."
        )
    return record


def diverging(estimate: Estimate) -> dict[str, int]:
    """Return the direction of each coefficient that has no finite optimum."""
    if estimate.separation is None:
        return {}
    directions = zip(estimate.spec.design.columns, estimate.separation.directions, strict=True)
    return {name: int(direction) for name, direction in directions if direction}


def aliases(estimate: Estimate) -> FloatArray | None:
    """Return each aliased column less its regression on the others, in units of its own size."""
    problem, support, aliased = estimate.problem, estimate.solution.support, estimate.aliased
    if not aliased.any():
        return None
    root = triangular_root(problem.X[:, support], problem.weights / problem.weights.sum())
    sizes, own = column_norms(root), aliased[support]
    scaled = np.eye(len(own))[:, own]
    scaled[~own] = -np.linalg.lstsq((root / sizes)[:, ~own], (root / sizes)[:, own])[0]
    combinations = np.zeros((problem.n_columns, scaled.shape[1]))
    combinations[support] = scaled / sizes[:, None]
    return combinations


def likelihood_gap(estimate: Estimate) -> float:
    """Return how far the proven bound lies from the loss, in log-likelihood units."""
    solution = estimate.solution
    bound = max(solution.lower_bound, 0.0 if estimate.family.profiles_dispersion else -np.inf)
    if bound >= solution.loss:
        return 0.0
    if not estimate.family.profiles_dispersion:
        return float((solution.loss - bound) / estimate.family.criterion_scale)
    gap = estimate.log_likelihood(2 * bound) - estimate.log_likelihood(2 * solution.loss)
    # An exact fit has an infinite likelihood, and what is left of its loss is rounding.
    return 0.0 if solution.status == "optimal" and not np.isfinite(gap) else float(gap)
