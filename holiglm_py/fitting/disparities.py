"""What a fit under `fairness` or `parity` really does to the groups, and what it paid for that."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from holiglm_py import engines
from holiglm_py.arrays import BoolArray, FloatArray
from holiglm_py.constraints.names import listing
from holiglm_py.constraints.rates import RATE_NAMES, Comparison, RateBound, head_counts
from holiglm_py.constraints.sensitive.covariance import Fairness
from holiglm_py.constraints.sensitive.parity import Parity
from holiglm_py.design import Design
from holiglm_py.engines.settings import Settings
from holiglm_py.errors import ConstraintError, SolverError
from holiglm_py.fitting.null_model import null_deviance
from holiglm_py.fitting.specification import Estimate
from holiglm_py.problem import Problem, sign_directions

#: Rows are *few* up to this share of the weight.
_FEW = 0.02
#: Few rows pay where the constraint moves their predictor by this many times the move of most
#: rows, and by this many units of the link (for a logit, odds times 55), and triples their loss.
_FAR, _LOSS_FACTOR = 4.0, 3.0
#: A model is all but constant if it keeps under this share of what its columns could explain.
_KEPT = 0.1
#: So are decisions, if under this share of the weight gets the rarer one.
_RARE_DECISION = 0.005

_cautions: WeakKeyDictionary[Estimate, list[str]] = WeakKeyDictionary()


def disparity_notes(estimate: Estimate) -> tuple[str, ...]:
    """Return the summary's sentences on the realised gaps, followed by `disparity_cautions`."""
    compiled = estimate.compiled
    notes: list[str] = []
    bounds = dict(zip(compiled.rate_origins, compiled.rates, strict=True))
    for rule in estimate.spec.constraints:
        if isinstance(rule, Fairness | Parity):
            # Among all the rows there may be too many groups, though not among those of an outcome.
            with suppress(ConstraintError):
                notes += _gaps(estimate, rule, bounds.get(rule))
    if bounds and estimate.solution.status == "feasible":
        notes += _price_of_parity(estimate)
    return tuple(dict.fromkeys([*notes, *disparity_cautions(estimate)]))


def disparity_cautions(
    estimate: Estimate, unbound: dict[bytes, FloatArray] | None = None
) -> list[str]:
    """Return a warning for each way in which a fit meets its fairness constraints cheaply.

    ``unbound`` keeps the fits without those, for estimates that differ in nothing else.
    """
    if estimate not in _cautions:
        _cautions[estimate] = list(_find_cautions(estimate, {} if unbound is None else unbound))
    return _cautions[estimate]


def _price_of_parity(estimate: Estimate) -> Iterator[str]:
    problem, solution, free = estimate.problem, estimate.solution, estimate.compiled.unbounded
    means = [
        problem.family.mean(problem.predictor(c)) for c in (solution.coef, free) if c is not None
    ]
    for bound in estimate.compiled.rates if free is not None else ():
        now, before = (np.average(m > bound.threshold, weights=problem.weights) for m in means)
        yield (
            f"{now:.1%} of the rows are above the threshold of {bound.threshold:g}, against "
            f"{before:.1%} with the same columns and no parity."
        )
    lost = (solution.loss - max(solution.lower_bound, 0.0)) / estimate.family.criterion_scale
    yield (
        f"parity costs at most {lost:.4g} in log-likelihood. It is not convex, so a better model "
        "may meet it too. On new rows the groups' rates will differ, and most in small groups."
    )


def _gaps(estimate: Estimate, rule: Fairness | Parity, bound: RateBound | None) -> Iterator[str]:
    design, family = estimate.spec.design, estimate.family
    source, known = rule.columns.attached(design), design.weights > 0
    for name in rule.columns.sources:
        known &= source.column(name).notna().to_numpy()
    rows = np.flatnonzero(known)
    crossed = rule.crossed if isinstance(rule, Parity) else None
    partitions = rule.columns.read(design, rows).partitions(rows, design.weights[rows], crossed)
    threshold, least = (rule.threshold, rule.min_size) if isinstance(rule, Parity) else (0.5, 0)
    mean = family.mean(estimate.problem.predictor(estimate.solution.coef))
    classifies = family.name == "binomial"
    for partition in partitions:
        for rate, name in RATE_NAMES.items() if classifies else [("selection", "predicted mean")]:
            groups = Comparison.of(design, partition, rate)
            groups = groups.take(np.flatnonzero(groups.sizes >= least))
            if len(groups.groups) < 2:
                continue
            values = groups.shares @ (mean > threshold if classifies else mean)
            low, high = np.argsort(values, kind="stable")[[0, -1]]
            gap, form = values[high] - values[low], ".1%" if classifies else ".4g"
            ends = (f"{values[g]:{form}} for {groups.groups[g]}" for g in (low, high))
            size = f"{100 * gap:.1f} points at a threshold of {threshold:g}"
            if isinstance(rule, Parity) and rule.ratio < 1 and values[high] > 0:
                size += f", a ratio of {values[low] / values[high]:.3f}"
            size = size if classifies else f"{gap:.4g}"
            yield f"Realised gap in the {name}: {size} (from {' to '.join(ends)})."
    if bound is not None and bound.exempt:
        exempt = listing(f"[{group}]" for group in bound.exempt)
        yield f"Not compared by parity, for too few rows: {exempt}."


def _find_cautions(estimate: Estimate, unbound: dict[bytes, FloatArray]) -> Iterator[str]:
    compiled, problem, solution = estimate.compiled, estimate.problem, estimate.solution
    own = np.array([isinstance(c, Fairness | Parity) for c in compiled.linear_origins], dtype=bool)
    if not solution.found or not (own.any() or compiled.rates):
        return
    eta = problem.predictor(solution.coef)
    for bound in compiled.rates:
        share = np.average(problem.family.mean(eta) > bound.threshold, weights=problem.weights)
        if min(share, 1 - share) < _RARE_DECISION:
            yield (
                f"The model decides alike for {'all' if share in (0, 1) else 'almost all'} rows: "
                f"{share:.1%} are above the threshold of {bound.threshold:g}, so it meets parity "
                "emptily. Set threshold to the one at which you will decide, or loosen the bound."
            )
    if not own.any():
        return
    sides = np.where(sign_directions(problem, solution.coef) < 0, -1.0, 1.0)
    key = solution.support.tobytes() + sides.tobytes()
    if compiled.unbounded is not None and not any(
        isinstance(origin, Fairness) for origin in compiled.linear_origins
    ):
        unbound[key] = compiled.unbounded
    elif key not in unbound:
        settings = Settings(start=solution.coef[solution.support], progress=False)
        rest = replace(problem, linear=problem.linear.take(~own))
        try:
            found = engines.solve(rest.restricted(solution.support, sides), settings)
        except SolverError:
            return
        unbound[key] = np.zeros(problem.n_columns)
        unbound[key][solution.support] = found.coef
    yield from _few_rows_pay(estimate, unbound[key])
    yield from _all_but_constant(problem, solution.coef, unbound[key])


def _few_rows_pay(estimate: Estimate, free: FloatArray) -> Iterator[str]:
    problem, design, coef = estimate.problem, estimate.spec.design, estimate.solution.coef
    rows = np.flatnonzero(problem.weights > 0)
    weights, y = problem.weights[rows], problem.y[rows]
    before, after = problem.predictor(free)[rows], problem.predictor(coef)[rows]

    def quantile(values: FloatArray, share: float) -> float:
        return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))

    unit = 1.0
    if problem.family.link.name not in ("log", "logit", "probit", "cloglog"):
        unit = float(np.cov(problem.family.start(y, weights), aweights=weights, bias=True)) ** 0.5
    if np.ptp(after - before) <= _FAR * unit:
        return
    move = after - before - quantile(after - before, 0.5)
    far = np.abs(move) > _FAR * max(unit, quantile(np.abs(move), 0.5))
    # Where the whole model shrinks, outlying rows move far too, but towards the rest.
    far &= np.sign(move) * (after - quantile(after, 0.5)) > _FAR * unit / 2
    if not far.any():
        return
    losses = [weights * problem.family.loss(eta, y) for eta in (before, after)]
    centre, change = problem.moments[0], coef - free
    effects = (problem.X[rows[far]] - centre) * change
    blamed = np.full(len(rows), -1)
    blamed[far] = np.argmax(effects * np.sign(move[far])[:, None], axis=1)
    payers = []
    for column in np.unique(blamed[far]):
        # The rows that the column moves about as far count too, so that a common level is not few.
        effect = (problem.X[rows, column] - centre[column]) * change[column]
        typical = np.median(effect[blamed == column])
        own = (blamed == column) | (effect * typical >= typical**2 / 2)
        share = weights[own].sum() / weights.sum()
        usual = max(losses[0][own].sum(), share * losses[0].sum())
        if share <= _FEW and losses[1][own].sum() > _LOSS_FACTOR * usual:
            payers.append(_payer(design, rows, own, int(column), coef, free))
    if payers:
        yield (
            f"A few rows pay for the fairness constraint, and are badly predicted: "
            f"{'; '.join(payers)}. Merge rare levels, cap outlying values, or add a ridge."
        )


def _payer(
    design: Design,
    rows: np.ndarray,
    own: BoolArray,
    column: int,
    coef: FloatArray,
    free: FloatArray,
) -> str:
    count, name = head_counts(design)[rows[own]].sum(), design.columns[column]
    where = "" if design.X[rows[own], column].any() else " where it is 0"
    return (
        f"{name} has a coefficient of {coef[column]:+.3g} (without the constraint, "
        f"{free[column]:+.3g}), which moves {count:.0f} row{'s' * int(count != 1)}{where}"
    )


def _all_but_constant(problem: Problem, coef: FloatArray, free: FloatArray) -> Iterator[str]:
    try:
        baseline = null_deviance(problem) / 2
    except SolverError:
        return
    could, does = baseline - problem.loss(free), baseline - problem.loss(coef)
    if np.isfinite(baseline) and could > 1e-3 * baseline and does < _KEPT * could:
        yield (
            f"Under the fairness constraint the model is all but constant: it keeps "
            f"{max(does / could, 0):.0%} of the deviance that its columns explain without it. "
            "Loosen the constraint, compare fewer groups, or offer more columns."
        )
