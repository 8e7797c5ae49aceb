"""The best model found on given columns whose true rates meet the bounds.

The sigmoid starts wide, which smooths local minima away, and narrows. At each width the smooth
rates are shifted onto the true ones and the descent is repeated, with more caution after each miss.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from holiglm_py.arrays import FloatArray
from holiglm_py.constraints.rates import RateBound
from holiglm_py.fitting.parity.descent import Descent, Point
from holiglm_py.fitting.parity.linearised import Linearised, Tangents, meets, solve_under
from holiglm_py.fitting.parity.smoothing import SmoothBound
from holiglm_py.fitting.parity.walls import at_another_cut
from holiglm_py.problem import Problem, Solution

#: Widths of the sigmoid are shares of the predictor's spread. A narrower one would fit the noise of
#: the rows beside the threshold, and the gap would carry over to new rows less well.
_FINAL_WIDTH = 0.075
#: The ways there: the widths that lead to it, and whether their rates are shifted. A way is tried
#: only if those before it ended far from the bounds.
_ROUTES = (((0.5, 0.2), True), ((0.5, 0.2, _FINAL_WIDTH), False))
#: Each is tried only if all before it gave no model, as where many rows share one predictor.
_SPARE_WIDTHS = (0.03, 0.01, 0.2)
#: Moves of the intercept, in spreads. One is promising while it loses at most this many times the
#: likelihood that the known model loses: against the way that this moved the rates, and with it.
_INTERCEPT_SHIFTS, _PROMISING = np.arange(1, 17) / 4, (4.0, 1.5)
#: It nearly meets the bounds where it leaves at most this share of the free model's excess.
_NEAR = 0.3
#: Meeting them will add wrong decisions, so it may have at most this share of the known model's.
_FEWER_ERRORS = 0.98
_MOST_SHIFTS, _MOST_MET = 12, 4
#: A model that leaves less than this share of the allowed disparity unused is close enough.
_CLOSE = 0.05
#: Steps, in widths of the sigmoid, at which a descent ends.
_LEADING, _ROUGH, _FINE = 0.5, 0.1, 1e-4


class _Met(NamedTuple):
    """A local minimum under smooth bounds, whose true rates meet the true ones."""

    point: Point
    smooth: list[SmoothBound]
    cost: FloatArray
    unused: float


def narrow(
    problem: Problem, bounds: Sequence[RateBound], free: Solution, start: FloatArray | None = None
) -> Linearised | None:
    """Return a model of a problem without integers, given its optimum without the bounds.

    A ``start`` that meets the bounds takes the place of the wide sigmoids, and is improved on.
    """
    if meets(problem, bounds, problem.predictor(free.coef)):
        return Linearised(free)
    if not problem.n_columns:
        return None
    spread, descent = _spread(problem, free.coef), Descent(problem, free.coef)

    def smoothed(width: float) -> list[SmoothBound]:
        return [SmoothBound(bound, problem.family, width * spread) for bound in bounds]

    met: list[_Met] = []
    ends: list[Point] = []
    first = descent.point(free.coef if start is None else start)
    for widths, shifted in _ROUTES if start is None else [((), True)]:
        at = first
        descent.restart()
        for width in widths:
            leading = [each.matched(at.eta) if shifted else each for each in smoothed(width)]
            at = descent.minimise(leading, at, _LEADING)
        found, at = _shift_until_met(problem, descent, smoothed(_FINAL_WIDTH), at)
        met, ends = _preferred(met, found), [*ends, at]
        if met and met[0].unused <= 2 * _CLOSE:
            break
    if start is None and met:
        for coef in _moved_intercepts(problem, bounds, first, met[0], spread):
            descent.restart()
            at, final = descent.point(coef), smoothed(_FINAL_WIDTH)
            met = _preferred(met, _shift_until_met(problem, descent, final, at)[0])
    at, near = ends[0], [*(each.point for each in met[:1]), *ends, first]
    most = np.inf if start is None else first.loss
    for spare in (None, *_SPARE_WIDTHS) if start is None else [None]:
        if spare is not None:
            met, at = _shift_until_met(problem, descent, smoothed(spare), at)
        for each in met:
            point = descent.minimise(each.smooth, each.point, _FINE)
            if not meets(problem, bounds, point.eta):
                continue
            tangents = Tangents(point.rates)
            exact = solve_under(problem, tangents, point.coef)
            if exact is None or exact.solution.loss > most:
                continue
            if meets(problem, bounds, problem.predictor(exact.solution.coef)):
                return Linearised(replace(exact.solution, iterations=descent.steps), tangents)
    return at_another_cut(
        problem, bounds, [each.coef for each in near] if start is None else [start]
    )


def _moved_intercepts(
    problem: Problem, bounds: Sequence[RateBound], free: Point, known: _Met, spread: float
) -> Iterator[FloatArray]:
    """Yield the free model with each promising intercept that nearly meets the bounds.

    A gap narrows both where all rates fall and where all rise. No descent crosses the wide gaps in
    between, and one may stop short even on its own side.
    """
    movable = problem.intercept and not problem.linear.matrix[:, 0].any()
    if not movable or np.isfinite(problem.family.domain).any():
        return
    eta, cut = free.eta, known.smooth[0].cut
    fell = problem.weights @ (known.point.eta > cut) < problem.weights @ (eta > cut)

    def excess(shift: float) -> float:
        return float(max(b.excess(problem.family.mean(eta + shift)).max() for b in bounds))

    near, back = _NEAR * excess(0.0), spread if fell else -spread
    for unit, promising in zip((back, -back), _PROMISING, strict=True):
        for shift in _INTERCEPT_SHIFTS * unit:
            coef = np.append(free.coef[0] + shift, free.coef[1:])
            if problem.loss(coef) - free.loss > promising * (known.point.loss - free.loss):
                break
            if excess(shift) <= near:
                if any(_cost(problem, known.smooth, eta + shift) <= _FEWER_ERRORS * known.cost):
                    yield coef
                break


def _preferred(known: list[_Met], new: list[_Met]) -> list[_Met]:
    """Put a later route's models first if the best of them is likelier, and decides no worse.

    A gap can be closed by deciding for hardly anyone, and the likelihood does not mind that.
    """
    likelier = known and new and new[0].point.loss < known[0].point.loss
    if likelier and any(new[0].cost <= known[0].cost):
        return new + known
    return known + new


def _shift_until_met(
    problem: Problem, descent: Descent, smooth: list[SmoothBound], at: Point
) -> tuple[list[_Met], Point]:
    """Return the local minima whose true rates meet the bounds, best first, and the last one.

    Once one has met them with room to spare and one has just missed, the rest lie between.
    """
    met: list[_Met] = []
    missed = None
    for attempt in range(_MOST_SHIFTS):
        if met and missed:
            smooth = [a.towards(b, 0.5) for a, b in zip(met[-1].smooth, missed, strict=True)]
        else:
            # In a small group the shift is mostly noise, which is averaged so that it settles.
            share = 1 / attempt if missed else 1.0
            smooth = [each.towards(each.matched(at.eta), share) for each in smooth]
        at = descent.minimise(smooth, at, _ROUGH)
        mean = problem.family.mean(at.eta)
        misses = [_relative_excess(each.bound, mean) for each in smooth]
        if (worst := max(miss.max() for miss in misses)) <= 0:
            met.append(_Met(at, smooth, _cost(problem, smooth, at.eta), -worst))
            if worst >= -_CLOSE or len(met) == _MOST_MET:
                break
            smooth = [replace(each, caution=each.caution / 2) for each in smooth]
        elif attempt:
            missed = smooth
            smooth = [_warier(each, miss) for each, miss in zip(smooth, misses, strict=True)]
    return sorted(met, key=lambda each: each.point.loss), at


def _relative_excess(bound: RateBound, mean: FloatArray) -> FloatArray:
    """Each excess as a share of the disparity that is allowed."""
    largest = float((bound.shares @ (mean > bound.threshold)).max())
    return bound.excess(mean) / max(bound.gap + (1 - bound.ratio) * largest, 1e-9)


def _warier(smooth: SmoothBound, miss: FloatArray) -> SmoothBound:
    more = np.maximum(np.clip(miss, _CLOSE, 0.3), smooth.caution) / 2
    return replace(smooth, caution=np.minimum(smooth.caution + more * (miss > 0), 0.95))


def _cost(problem: Problem, smooth: Sequence[SmoothBound], eta: FloatArray) -> FloatArray:
    """The wrong decisions: with both kinds alike, and weighed so that the threshold is the best."""
    total, y = np.zeros(2), problem.y
    for each in smooth:
        at = np.array([[0.5], [each.bound.threshold]])
        total += np.where(eta > each.cut, at * (1 - y), (1 - at) * y) @ problem.weights
    return total


def _spread(problem: Problem, coef: FloatArray) -> float:
    """The predictor's standard deviation, with outlying rows drawn in, and at most 2."""
    used = problem.weights > 0
    eta, weights = problem.predictor(coef)[used], problem.weights[used]
    ends = np.quantile(eta, [0.02, 0.98], weights=weights, method="inverted_cdf")
    for values in (np.clip(eta, *ends), eta):
        spread = np.sqrt(np.cov(values, aweights=weights, bias=True))
        if spread > 1e-6:
            return min(float(spread), 2.0)
    return 1.0
