"""The incumbents of a search, and the cutoffs that follow from them.

A search knows its goal only through ``cutoff``: a support of exactly s counted columns is still
of interest if its loss is below ``cutoff[s]``. That one array serves every goal.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from holiglm_py.arrays import BoolArray, FloatArray, IntArray
from holiglm_py.engines.settings import Criterion
from holiglm_py.problem import LikelihoodScale, Problem, Solution, Status
from holiglm_py.problem.linalg import dependent_columns, unit_rows

NAME = "search"

#: Losses tie when they differ by less than this share, or by `Problem.negligible_loss`.
TIE_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class Incumbent:
    """A feasible model."""

    support: BoolArray
    coef: FloatArray
    loss: float
    size: int


class Ledger(ABC):
    """Keeps the best models offered, and the bounds of whatever was left unexplored.

    Attributes
    ----------
    cutoff : ndarray
        By size. It only falls, and is minus infinity for a size that is not wanted.
    rewards_small_models : bool
        False when, up to the largest wanted size, only the loss matters.
    keeps_runners_up : bool
        True when a model can be kept although a better one of its size is known.
    """

    rewards_small_models = True
    keeps_runners_up = False

    def __init__(self, problem: Problem, scale: LikelihoodScale, max_size: int, gap: float) -> None:
        self._counted, self._scale, self._gap = problem.counted, scale, gap
        sizes = np.arange(self._counted.sum() + 1)
        self.cutoff: FloatArray = np.where(sizes <= max_size, np.inf, -np.inf)
        self.abandoned: FloatArray = np.full(len(sizes), np.inf)

    def offer(self, support: BoolArray, coef: FloatArray, loss: float) -> None:
        """Consider a model that satisfies every row."""
        size = int(np.count_nonzero(support & self._counted))
        self._consider(Incumbent(support.copy(), coef.copy(), max(float(loss), 0.0), size))

    def for_best_model(self, problem: Problem) -> SizeLedger:
        """Return an empty ledger that keeps the one lowest loss."""
        return SizeLedger(problem, self._scale, problem.n_columns, 0.0, [problem.n_columns])

    def abandon(self, bounds: FloatArray) -> None:
        """Record lower bounds, by size, on the losses in a part that will not be explored."""
        known = self.abandoned[: len(bounds)]
        np.minimum(known, np.maximum(bounds, 0.0), out=known)

    @abstractmethod
    def _consider(self, model: Incumbent) -> None: ...

    @abstractmethod
    def promising(self, sizes: IntArray, losses: FloatArray) -> IntArray:
        """Return which of some models, in order of size and with guessed losses, to try first."""

    @abstractmethod
    def incumbents(self) -> list[Incumbent]:
        """Return the models now held."""

    @abstractmethod
    def progress(self, bounds: FloatArray) -> tuple[float, float]:
        """Return the loss of an incumbent and the largest gap, given bounds on the unexplored."""

    def _tie(self, loss: float) -> float:
        return TIE_TOLERANCE * loss + self._scale.negligible_loss

    def _solution(
        self, model: Incumbent, bound: float, stop: Status | None, nodes: int
    ) -> Solution:
        proven = bound >= model.loss - 1.5 * self._tie(model.loss)
        status = "optimal" if proven else stop or "gap_limit"
        bound = model.loss if proven else max(bound, 0.0)
        return Solution(status, model.coef, model.support, model.loss, bound, NAME, nodes)

    def _nothing(self, bound: float, stop: Status | None) -> Solution:
        status = "infeasible" if np.isinf(bound) or stop is None else stop
        return Solution.without_point(len(self._counted), NAME, status, bound)


class SizeLedger(Ledger):
    """The best model with at most k columns, for each k in ``sizes``."""

    def __init__(
        self,
        problem: Problem,
        scale: LikelihoodScale,
        max_size: int,
        gap: float,
        sizes: Sequence[int],
    ) -> None:
        self._limits = {size: min(size, max_size) for size in sizes}
        self._wanted = sorted(set(self._limits.values()))
        super().__init__(problem, scale, self._wanted[-1], gap)
        self._best: dict[int, Incumbent] = {}
        self.rewards_small_models = len(self._wanted) > 1

    def _consider(self, model: Incumbent) -> None:
        tie, cutoff = self._tie(model.loss), None
        for below, limit in zip([-1, *self._wanted], self._wanted, strict=False):
            if limit < model.size:
                continue
            held = self._best.get(limit)
            if held is not None and model.loss > held.loss + tie:
                break
            if held is None or model.loss < held.loss - tie / 2 or model.size < held.size:
                self._best[limit] = model
                cutoff = self._cutoff_below(model.loss) if cutoff is None else cutoff
                served = self.cutoff[below + 1 : limit + 1]
                np.minimum(served, cutoff, out=served)

    def _cutoff_below(self, loss: float) -> float:
        cutoff = loss - self._tie(loss)
        if self._gap:
            target = np.array([self._scale.misfit(loss) - 2 * self._gap])
            cutoff = min(cutoff, float(self._scale.loss_at(target, loss)[1][0]))
        return cutoff

    def promising(self, sizes: IntArray, losses: FloatArray) -> IntArray:
        """Return the largest model within each wanted size."""
        largest = np.searchsorted(sizes, self._wanted, side="right") - 1
        return np.unique(largest[largest >= 0])

    def incumbents(self) -> list[Incumbent]:
        """Return the models now held, smallest first."""
        return list({id(model): model for _, model in sorted(self._best.items())}.values())

    def progress(self, bounds: FloatArray) -> tuple[float, float]:
        """Return the loss at the size with the largest gap, and that gap."""
        lowest, misfit = np.minimum.accumulate(bounds), self._scale.misfit
        gaps = [
            ((misfit(model.loss) - misfit(lowest[min(limit, len(lowest) - 1)])) / 2, model.loss)
            for limit, model in self._best.items()
        ]
        gap, loss = max(gaps, default=(np.inf, np.inf))
        return loss, max(gap, 0.0)

    def solutions(self, stop: Status | None, nodes: int) -> dict[int, Solution]:
        """Return the answer for each size asked for."""
        answers = {}
        for size, limit in self._limits.items():
            bound = float(self.abandoned[: limit + 1].min(initial=np.inf))
            model = self._best.get(limit)
            if model is None:
                answers[size] = self._nothing(bound, stop)
                continue
            cutoff = self._cutoff_below(model.loss)
            reason = stop if bound < cutoff else None
            answers[size] = self._solution(model, min(bound, cutoff), reason, nodes)
        return answers


class CriterionLedger(Ledger):
    """The ``n_best`` supports with the lowest information criterion."""

    def __init__(
        self,
        problem: Problem,
        scale: LikelihoodScale,
        max_size: int,
        gap: float,
        criterion: Criterion,
    ) -> None:
        rows = problem.linear
        self._equalities = unit_rows(rows.matrix[rows.is_equality])[0]
        rank = self._rank(np.ones(problem.n_columns, dtype=bool))
        if scale.estimates_dispersion and not problem.ridge.any():
            # A model with no residual degree of freedom has an unbounded likelihood.
            max_size = min(max_size, max(scale.nobs - 1 - int(problem.intercept), 0))
        super().__init__(problem, scale, max_size, gap)
        self._criterion, self.keeps_runners_up = criterion, criterion.n_best > 1
        columns = np.arange(len(self.cutoff)) + int(problem.intercept)
        fewest_parameters = np.maximum(columns - rank, 0)
        self._least_penalty = criterion.per_parameter * fewest_parameters + criterion.by_size
        self._max_size = max_size
        self._ranking: list[tuple[float, Incumbent]] = []

    def _rank(self, support: BoolArray) -> int:
        if not len(self._equalities):
            return 0
        return int((~dependent_columns(self._equalities[:, support])).sum())

    def _consider(self, model: Incumbent) -> None:
        if not model.loss < self.cutoff[model.size]:
            return
        parameters = int(model.support.sum()) - self._rank(model.support)
        penalty = self._criterion.per_parameter * parameters + self._criterion.by_size[model.size]
        entries = [*self._ranking, (self._scale.misfit(model.loss) + float(penalty), model)]
        ranking: dict[bytes, tuple[float, Incumbent]] = {}
        for entry in sorted(entries, key=lambda entry: entry[0]):
            ranking.setdefault(entry[1].support.tobytes(), entry)
        self._ranking = list(ranking.values())[: self._criterion.n_best]
        if len(self._ranking) == self._criterion.n_best:
            score, last = self._ranking[-1]
            wanted = self.cutoff[: self._max_size + 1]
            targets = score - 2 * self._gap - self._least_penalty[: len(wanted)]
            losses = self._scale.loss_at(targets, last.loss)[1]
            np.minimum(wanted, losses * (1 - TIE_TOLERANCE), out=wanted)

    def _lowest_score(self, bounds: FloatArray) -> float:
        """Return the lowest criterion of an unexplored model that is still of interest."""
        sizes = np.flatnonzero(bounds < self.cutoff[: len(bounds)])
        scores = [self._scale.misfit(bounds[size]) + self._least_penalty[size] for size in sizes]
        return float(min(scores, default=np.inf))

    def promising(self, sizes: IntArray, losses: FloatArray) -> IntArray:
        """Return a few more than ``n_best`` of the models, by their guessed criterion."""
        misfits = 2 * losses
        if self._scale.estimates_dispersion:
            misfits = self._scale.nobs * np.log(np.maximum(losses, self._scale.negligible_loss))
        return np.argsort(misfits + self._least_penalty[sizes])[: self._criterion.n_best + 2]

    def incumbents(self) -> list[Incumbent]:
        """Return the models now held, best first."""
        return [model for _, model in self._ranking]

    def progress(self, bounds: FloatArray) -> tuple[float, float]:
        """Return the best model's loss, and half the distance of its criterion from the bound."""
        if not self._ranking:
            return np.inf, np.inf
        score, model = self._ranking[0]
        return model.loss, max(score - self._lowest_score(bounds), 0.0) / 2

    def solutions(self, stop: Status | None, nodes: int) -> list[Solution]:
        """Return the ranking. Each bound is the loss at which its model would be proven."""
        if not self._ranking:
            return [
                self._nothing(float(self.abandoned[: self._max_size + 1].min(initial=np.inf)), stop)
            ]
        unexplored = self._lowest_score(self.abandoned)
        full = len(self._ranking) == self._criterion.n_best
        pruned = self._ranking[-1][0] - 2 * self._gap if full else np.inf
        answers = []
        for score, model in self._ranking:
            shortfall, bound = score - min(unexplored, pruned), model.loss
            if shortfall > 0:
                target = np.array([self._scale.misfit(model.loss) - shortfall])
                bound = float(self._scale.loss_at(target, model.loss)[0][0])
            answers.append(
                self._solution(model, bound, stop if unexplored < pruned else None, nodes)
            )
        return answers
