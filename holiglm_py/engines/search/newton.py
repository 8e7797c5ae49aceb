"""Newton's method on a batch of unconstrained, well-conditioned nodes.

Where ``|loss'''| <= loss''``, a Newton step that moves no predictor by more than one certifies
that the minimum is at least the present loss less the decrement (see `prices`). A node therefore
stops as soon as that bound closes it, or shows that only its descendants can matter.
"""

from dataclasses import dataclass

import numpy as np

from holiglm_py.arrays import BoolArray, FloatArray
from holiglm_py.engines.cirls.newton import CONVERGED
from holiglm_py.engines.search.batch import BatchModel, Slots, solve_each

_MAX_ITERATIONS = 45
#: No predictor moves further in one step: beyond it the quadratic model says nothing.
_LONGEST_MOVE = 12.0
#: A decrement, in log-likelihood units, from which one more step gives sharp prices.
_ROUGHLY_CONVERGED = 0.1


@dataclass(frozen=True, eq=False)
class Fits:
    """Relaxed fits. ``floor`` is a proven bound; ``loss`` is meaningful where ``exact``."""

    coef: FloatArray
    loss: FloatArray
    floor: FloatArray
    exact: BoolArray
    failed: BoolArray


def fit_batch(
    model: BatchModel,
    allowed: BoolArray,
    start: FloatArray,
    closing: FloatArray,
    entering: FloatArray,
) -> Fits:
    """Minimise over each set of columns.

    A node is given up once its floor reaches ``closing``, and is solved only roughly once it
    reaches ``entering``, the loss that its own model would have to beat.
    """
    problem, count = model.problem, len(allowed)
    concordance, slots = problem.family.self_concordance, Slots.of(allowed)
    coef, eta, loss = _warm_start(model, allowed, slots, start)
    flags = np.zeros((2, count), dtype=bool)
    fits = Fits(coef.copy(), loss.copy(), np.zeros(count), flags[0], ~flags[1])
    live = np.arange(count)
    for _ in range(_MAX_ITERATIONS):
        slope, curvature = problem.family.derivatives(eta, problem.y)
        gradient = slots.gather(model.gradients(coef, slope))
        step = -solve_each(model.hessians(curvature, slots), gradient)
        decrement = np.abs(np.einsum("bi,bi->b", gradient, step))
        step = slots.scatter(step, problem.n_columns)
        move = step @ model.transposed
        reach = np.maximum(move.max(axis=1), -move.min(axis=1))

        exact = decrement <= CONVERGED * (loss + 1e11 * problem.negligible_loss)
        floor = np.where(exact, loss - 2 * decrement, 0.0)
        if concordance is not None:
            floor = np.where(concordance * reach <= 1, loss - decrement, floor)
        rough = (floor >= entering[live]) & (
            decrement <= _ROUGHLY_CONVERGED * model.likelihood_unit(loss)
        )
        done = exact | rough | (floor >= closing[live])
        ended = live[done]
        # The last step doubles the digits of the coefficients, but is no help along a separation.
        fits.coef[ended] = coef[done] + step[done] * (reach[done] < 1)[:, None]
        fits.loss[ended], fits.floor[ended] = loss[done], floor[done]
        fits.exact[ended], fits.failed[ended] = exact[done], False
        if done.all():
            break
        if done.any():
            go = ~done
            live, slots, coef, eta, loss = live[go], slots[go], coef[go], eta[go], loss[go]
            step, move, reach = step[go], move[go], reach[go]
        if concordance != 0 and reach.max() > _LONGEST_MOVE:
            length = np.minimum(_LONGEST_MOVE / reach, 1.0)[:, None]
            step, move = step * length, move * length
        coef, eta, loss = _descend(model, coef, eta, loss, step, move)
    return fits


def _warm_start(
    model: BatchModel, allowed: BoolArray, slots: Slots, start: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Move each start onto its columns along its quadratic model, or to zero if that is better."""
    problem = model.problem
    coef = start * allowed
    outside = np.flatnonzero((coef != start).any(axis=1))
    if len(outside):
        part = slots[outside]
        slope, curvature = problem.family.derivatives(model.predictors(start[outside]), problem.y)
        slope = slope + curvature * ((coef - start)[outside] @ model.transposed)
        gradient = part.gather(model.gradients(coef[outside], slope))
        step = solve_each(model.hessians(curvature, part), gradient)
        coef[outside] -= part.scatter(step, problem.n_columns)
    eta = model.predictors(coef)
    loss = model.losses(coef, eta)
    worse = ~(loss <= model.loss_at_zero)
    coef[worse], eta[worse], loss[worse] = 0.0, problem.offset, model.loss_at_zero
    return coef, eta, loss


def _descend(
    model: BatchModel,
    coef: FloatArray,
    eta: FloatArray,
    loss: FloatArray,
    step: FloatArray,
    move: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Take the steps, halving those that raise the loss."""
    coef, eta = coef + step, eta + move
    new = model.losses(coef, eta)
    for halvings in range(1, 40):
        back = np.flatnonzero(~(new <= loss * (1 + CONVERGED)))
        if not len(back):
            break
        coef[back] -= step[back] / 2**halvings
        eta[back] -= move[back] / 2**halvings
        new[back] = model.losses(coef[back], eta[back])
    return coef, eta, new
