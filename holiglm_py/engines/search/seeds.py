"""Good supports found cheaply. They only speed the proof, and are what a stopped search returns."""

from collections.abc import Iterator

import numpy as np

from holiglm_py.arrays import BoolArray, FloatArray, IntArray
from holiglm_py.engines.search.ledger import Incumbent
from holiglm_py.problem import Problem
from holiglm_py.problem.linalg import triangular_root

#: A column that keeps less than this share of its squared norm is explained by those chosen.
_EXPLAINED = 1e-12
#: How many of the best columns to add, and to drop, are tried around an incumbent.
_MOVES = 2
#: Propagations after which the completion of a support is given up.
_COMPLETION_STEPS = 200


def forward_selection(
    problem: Problem, steps: int, coef: FloatArray | None = None
) -> tuple[IntArray, FloatArray]:
    """Run forward selection on the quadratic model of the loss about ``coef``, or about the data.

    Return the counted columns, the first ``steps`` in their order of entry, and the modelled
    loss with none, one, two ... of them.
    """
    family, p = problem.family, problem.n_columns
    safe = family.start(problem.y, problem.weights)
    eta = safe if coef is None else problem.predictor(coef)
    slope, curvature = family.derivatives(eta, problem.y)
    curvature = curvature + (1e-3 if coef is None else 1e-9) * family.fisher_weights(safe)
    weights, residual = problem.weights * curvature, slope / curvature
    level = problem.weights @ family.loss(eta, problem.y) - weights @ residual**2 / 2
    target = eta - problem.offset - residual
    if len(target) > p + 1:
        root = triangular_root(problem.X, weights, target)
        design, target = root[:, :-1], root[:, -1]
    else:
        design, target = problem.X * np.sqrt(weights)[:, None], target * np.sqrt(weights)

    floor = _EXPLAINED * np.einsum("ij,ij->j", design, design) + problem.ridge + 1e-300
    left, gain, order, squares = np.ones(p, dtype=bool), np.zeros(p), [], [target @ target]
    for step in range(min(steps + int(problem.intercept), *design.shape)):
        norms = np.einsum("ij,ij->j", design, design) + floor
        gain = (target @ design) ** 2 / norms
        column = 0 if step < problem.intercept else int(np.argmax(np.where(left, gain, -1.0)))
        direction = design[:, column] / np.sqrt(norms[column])
        design = design - np.outer(direction, direction @ design)
        target = target - direction * (direction @ target)
        left[column] = False
        order.append(column)
        squares.append(target @ target)
    rest = np.flatnonzero(left)
    columns = np.concatenate([order, rest[np.argsort(-gain[rest], kind="stable")]]).astype(np.intp)
    squares += squares[-1:] * len(rest)
    losses = problem.constant + level + np.array(squares[int(problem.intercept) :]) / 2
    return columns[problem.counted[columns]], losses


def completed(
    problem: Problem, forced: BoolArray, allowed: BoolArray, order: IntArray | None = None
) -> BoolArray | None:
    """Return a feasible support that holds ``forced``, if one is found quickly."""
    steps = iter(range(_COMPLETION_STEPS + problem.n_columns))
    return problem.logic.complete(forced, allowed, order, lambda: next(steps, None) is None)


def nested_supports(
    problem: Problem, forced: BoolArray, allowed: BoolArray, order: IntArray, max_size: int
) -> list[BoolArray]:
    """Return feasible supports that grow in this order, as far as the rows let them."""
    supports, chosen = [], forced
    for column in (None, *order.tolist()):
        trial = chosen.copy()
        if column is not None:
            if chosen[column] or not allowed[column]:
                continue
            trial[column] = True
        support = completed(problem, trial, allowed, order[::-1])
        if support is not None and (support & problem.counted).sum() <= max_size:
            supports.append(support)
            chosen = trial
            if (chosen & problem.counted).sum() == max_size:
                break
    return supports


def neighbours(problem: Problem, model: Incumbent) -> Iterator[BoolArray]:
    """Yield the most promising supports one addition, deletion or swap away."""
    inside, outside = np.flatnonzero(model.support), np.flatnonzero(~model.support)
    slope, curvature = problem.family.derivatives(problem.predictor(model.coef), problem.y)
    weights = problem.weights * curvature
    cross = (problem.X[:, inside].T * weights) @ problem.X
    hessian = cross[:, inside] + np.diag(problem.ridge[inside])
    hessian += (1e-10 * hessian.diagonal().max(initial=0.0) + 1e-100) * np.eye(len(inside))
    inverse = np.linalg.inv(hessian)
    own = np.einsum("i,ij,ij->j", weights, problem.X, problem.X) + problem.ridge
    unexplained = own - np.einsum("ij,ij->j", cross, inverse @ cross)
    gain = ((problem.weights * slope) @ problem.X) ** 2 / np.maximum(
        unexplained, 1e-9 * own + 1e-100
    )
    cost = model.coef[inside] ** 2 / inverse.diagonal()
    additions = outside[np.argsort(-gain[outside], kind="stable")[:_MOVES]]
    deletions = inside[np.argsort(cost, kind="stable")]
    for added in (None, *additions):
        for deleted in (None, *deletions[problem.counted[deletions]][:_MOVES]):
            support = model.support.copy()
            for column in (added, deleted):
                if column is not None:
                    support[column] = not support[column]
            yield support
