"""A selected fit as a problem of least squares, with the rule by which a rival would beat it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from holiglm_py import engines
from holiglm_py.arrays import BoolArray, FloatArray, IntArray
from holiglm_py.engines.settings import Criterion
from holiglm_py.errors import ArgumentError
from holiglm_py.fitting import Estimate
from holiglm_py.fitting.criteria import make_criterion, model_size
from holiglm_py.fitting.estimation import as_selection
from holiglm_py.inference.face import column_norms, face, free_directions
from holiglm_py.inference.selective.pivot import SIMULTANEOUS_SHARE, Pivot, simultaneous_limit
from holiglm_py.inference.selective.rivals import Models, Tree
from holiglm_py.inference.wald import (
    Wald,
    gradient,
    information_root,
    invert_information,
    pearson_residuals,
    wald,
    working_weights,
)
from holiglm_py.problem import Problem

#: How many estimates share one search for rivals.
LINES = 24
#: Rivals are complete this many standard errors either side of an estimate, beyond twice its own
#: t statistic. Keeping the search there adds the second, in variances, to the limit on their cost.
WINDOW, TETHER = 30.0, 0.05
#: Rivals are complete at residual sums of squares down to the one whose density is this much lower.
RARE = 1e-4
#: In variances: a margin this small is a tie, and one this far below zero is no rounding.
TIE, BEATEN = 1e-7, 1e-3
#: Away from least squares, up to this many rivals within this many standard errors are refitted.
#: The expansion makes their margins too small, which would widen the intervals.
MOST_REFITS, NEAR = 12, 4.0


def inapplicable(reason: str) -> ArgumentError:
    """Return the error for a fit that this method cannot serve."""
    return ArgumentError(
        f"method='selective' does not apply: {reason}. Use fit.split(), which selects on one part "
        "of the rows and fits on the rest; its default intervals are valid."
    )


@dataclass(frozen=True, eq=False)
class Selection:
    """A selected fit, beside the quadratic expansion there of the model with every column.

    Attributes
    ----------
    selected : Wald
        The selected model's covariance, at the full model's dispersion and degrees of freedom.
    root, flat : ndarray
        Those of the full model.
    step : ndarray
        The full model's coefficients are the selected ones plus ``root @ step``.
    """

    estimate: Estimate
    selected: Wald
    root: FloatArray
    flat: FloatArray
    step: FloatArray

    @classmethod
    def of(cls, estimate: Estimate) -> Selection:
        """Return the selection that gave an estimate, or say why it cannot be conditioned on."""
        estimate = as_selection(estimate)
        if reason := _obstacle(estimate):
            raise inapplicable(reason)
        problem, coef, normal = estimate.problem, estimate.solution.coef, wald(estimate)
        information = information_root(problem, coef, np.ones(len(coef), dtype=bool))
        basis = free_directions(problem.linear.matrix, column_norms(information))
        root, flat = invert_information(information, basis)
        step = -gradient(problem, coef) @ root
        df = estimate.spec.design.nobs - root.shape[1]
        if df <= 0:
            raise inapplicable("the model with every column leaves no residual degrees of freedom")
        if normal.uses_t:
            dispersion = _residual_squares(problem, coef, root @ step) / df
            if not dispersion * df > problem.negligible_loss:
                raise inapplicable("the model with every column fits the data exactly")
            normal = replace(normal, dispersion=dispersion, df_resid=df)
        return cls(estimate, normal, root, flat, step)

    def pivots(self, rows: FloatArray, alpha: float) -> Iterator[Pivot]:
        """Yield the pivot of each of ``rows @ coef``, none of which may be fixed."""
        for start in range(0, len(rows), LINES):
            directions = rows[start : start + LINES] @ self.selected.root
            lengths = np.linalg.norm(directions, axis=1)
            statistics = rows[start : start + LINES] @ self.estimate.solution.coef / lengths
            reach = WINDOW + 2 * np.abs(statistics) / np.sqrt(self.selected.dispersion)
            rivals = self._rivals(directions / lengths[:, None], reach, alpha)
            yield from (self._pivot(rivals, line).pruned(far) for line, far in enumerate(reach))

    def _rivals(self, directions: FloatArray, reach: FloatArray, alpha: float) -> Models:
        problem, normal = self.estimate.problem, self.selected
        full = self.estimate.solution.coef + self.root @ self.step
        values = np.column_stack([full, normal.root @ directions.T])
        # The selected columns come first, since only their coefficients move along the lines.
        strength = np.abs(full) / column_norms(self.root.T)
        order = np.lexsort((-strength, ~self.estimate.solution.support))
        order = order[problem.counted[order]]
        limits = self._limits(alpha) + TETHER * normal.dispersion
        tree = Tree(self.root, self.flat, values, problem.logic, order, limits, TETHER / reach**2)
        if (rivals := tree.search()) is None:
            raise inapplicable(f"too many models of these {len(order)} columns come close to it")
        return rivals

    def _limits(self, alpha: float) -> FloatArray:
        """Return, by number of columns, a cost that no model of that many can win with."""
        problem, rank, df = self.estimate.problem, self.root.shape[1], self.selected.df_test
        counts = np.arange(np.count_nonzero(problem.counted) + 1)
        spare = problem.n_columns - rank
        widths = np.cumsum([0, *sorted(map(len, problem.terms), reverse=True)])
        fewest = np.searchsorted(widths if problem.terms else counts, counts - spare)
        by_size = self._criterion.by_size
        least = [by_size[low : high + 1].min() for low, high in zip(fewest, counts, strict=True)]
        allowances, growths = self._rule(counts + problem.intercept - spare, np.array(least))
        if np.isfinite(df):
            level = SIMULTANEOUS_SHARE * alpha
            changes = df * (RARE ** (2 / df) - 1), simultaneous_limit(level, rank, df) ** 2
            allowances += self.selected.dispersion * np.maximum(*np.outer(changes, growths))
        return np.where(
            counts <= _most_columns(problem), self.step @ self.step + allowances, -np.inf
        )

    def _rule(self, parameters: IntArray, by_size: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return by how much rivals' deviances may exceed the fit's, and that per unit of it."""
        estimate, criterion = self.estimate, self._criterion
        saved = criterion.per_parameter * (self.selected.root.shape[1] - parameters)
        saved = saved + criterion.by_size[model_size(estimate)] - by_size
        if not estimate.family.profiles_dispersion:
            return estimate.family.criterion_scale * saved, np.zeros(len(saved))
        # Near the fit, -2 llf is this many times the log of the deviance.
        ends = [estimate.log_likelihood(estimate.deviance * np.exp(h)) for h in (-0.01, 0.01)]
        growths = np.expm1(saved / ((ends[0] - ends[1]) / 0.01))
        return estimate.deviance * growths, growths

    def _pivot(self, rivals: Models, line: int) -> Pivot:
        problem, normal = self.estimate.problem, self.selected
        supports = rivals.forced[:, : problem.n_columns]
        sizes = (supports & problem.leaders).sum(axis=1) - rivals.aliased * (not problem.terms)
        allowances, growths = self._rule(rivals.parameters, self._criterion.by_size[sizes])
        pivot = Pivot(
            (rivals.cost - self.step @ self.step - allowances) / normal.dispersion,
            rivals.slopes[:, line] / np.sqrt(normal.dispersion),
            rivals.curvatures[:, line],
            growths,
            self.root.shape[1],
            normal.df_test,
        )
        if problem.family.name != "gaussian":
            self._refit_nearest(pivot, supports, allowances)
        elif pivot.margins.min() < -BEATEN:
            raise inapplicable("another model is better than this one, as for a runner-up")
        convex = pivot.slopes**2 > pivot.curvatures * pivot.margins
        kept = (pivot.margins > -BEATEN) & ((growths != 0) | (convex & (pivot.curvatures > TIE**2)))
        return replace(pivot, margins=np.maximum(pivot.margins, TIE)).take(kept)

    def _refit_nearest(self, pivot: Pivot, supports: BoolArray, allowances: FloatArray) -> None:
        """Give the rivals that come nearest their real margins, to which the law is sensitive."""
        margins, slopes, curvatures = pivot.margins, np.abs(pivot.slopes), pivot.curvatures
        exact = curvatures <= TIE**2
        for _ in range(MOST_REFITS):
            with np.errstate(divide="ignore", invalid="ignore"):
                distances = margins / (slopes + np.sqrt(slopes**2 - curvatures * margins))
            near = (distances < NEAR) & (curvatures > TIE**2)
            sides = (np.flatnonzero(near & (way * pivot.slopes >= 0)) for way in (-1, 1))
            nearest = [side[distances[side].argmin()] for side in sides if len(side)]
            if exact[nearest].all():
                return
            for rival in (rival for rival in nearest if not exact[rival]):
                excess = self._deviance(supports[rival]) - self.estimate.deviance
                margins[rival] = max((excess - allowances[rival]) / self.selected.dispersion, 0.0)
                exact[rival] = True

    def _deviance(self, support: BoolArray) -> float:
        if (key := support.tobytes()) not in self._deviances:
            problem = self.estimate.problem
            settings = engines.Settings(progress=False, start=self.estimate.solution.coef[support])
            self._deviances[key] = 2 * engines.solve(problem.restricted(support), settings).loss
        return self._deviances[key]

    @cached_property
    def _deviances(self) -> dict[bytes, float]:
        return {}

    @cached_property
    def _criterion(self) -> Criterion:
        spec = self.estimate.spec
        if spec.criterion is None:
            return Criterion(0.0, np.zeros(self.estimate.problem.n_columns + 1))
        return make_criterion(spec.criterion, spec)


def _obstacle(estimate: Estimate) -> str | None:
    problem, spec = estimate.problem, estimate.spec
    obstacles = {
        f"the search ended with the status {estimate.solution.status!r}, not with a proof": (
            estimate.solution.status != "optimal"
        ),
        "inequalities on the coefficients shaped the choice too": (
            bool(problem.signs) or not problem.linear.is_equality.all()
        ),
        "the fit has a ridge or extra cvxpy terms": bool(spec.ridge) or spec.extra,
        f"it trusts the model's variance, and cov_type is {spec.cov_type!r}": (
            spec.cov_type != "nonrobust"
        ),
        "the data are separated": estimate.separation is not None,
        "there are at least as many columns as rows": problem.n_columns >= spec.design.nobs,
        "some fitted means are on the edge of their range": bool(face(estimate).edge_rows.any()),
    }
    return next((reason for reason, present in obstacles.items() if present), None)


def _residual_squares(problem: Problem, coef: FloatArray, step: FloatArray) -> float:
    """Return the residual sum of squares of the working least squares after a step."""
    way = np.sign(problem.family.link.inverse_derivative(problem.predictor(coef)))
    moved = way * np.sqrt(working_weights(problem, coef, None)) * (problem.X @ step)
    return float(np.square(pearson_residuals(problem, coef) - moved).sum())


def _most_columns(problem: Problem) -> int:
    """Return a bound on the counted columns of a model, from the rows that only add up."""
    logic, most = problem.logic, int(np.count_nonzero(problem.counted))
    for row in np.flatnonzero(np.diff(logic.matrix.indptr) > most // 2):
        entries = logic.matrix[[row]].toarray()[0]
        if (entries >= 0).all():
            totals = np.cumsum(np.sort(entries[: problem.n_columns][problem.counted]))
            most = min(most, int(np.count_nonzero(totals <= logic.limit[row])))
    return most
