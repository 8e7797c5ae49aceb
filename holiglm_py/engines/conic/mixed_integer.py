"""The big-M program handed to a mixed-integer solver, whose answer is then proved or not."""

from __future__ import annotations

import numpy as np

from holiglm_py.arrays import FloatArray
from holiglm_py.engines.conic.big_m import initial_big_m, proven_big_m
from holiglm_py.engines.conic.formulation import formulate, gated_columns
from holiglm_py.engines.conic.solvers import OPTIONS, Attempt, Reply, call
from holiglm_py.engines.conic.tree import Tree
from holiglm_py.engines.settings import Settings
from holiglm_py.errors import SolverError
from holiglm_py.families.numerics import cvxpy

#: A solver's proof stands only if its optimum is within this fraction of the polished loss.
PROOF_TOLERANCE = 1e-6
#: Nor does it stand below this prepared loss, where a solver's absolute tolerances decide.
LEAST_LOSS = 1e-2
#: Nor with an M this many times the data's spread, which the integrality tolerance leaks through.
LARGEST_ROOM = 1e4
#: ECOS_BB's nodes for each 0/1 variable. It only proposes, so a long run would be wasted.
ECOS_NODES = 10
#: Words in the names of options that cannot weaken a proof, as a gap or a cutoff would.
HARMLESS_OPTIONS = ("verbose", "thread", "seed")


def consult(tree: Tree, settings: Settings) -> None:
    """Seed the tree with the named solver's model, and end the search if that is proven best.

    The solver's proof covers the points within M. It covers all points once M is shown to hold
    every one that beats its answer, for which M is enlarged if need be. ECOS_BB reports wrong
    optima, so its proof is never taken; nor can it be stopped, so a time limit skips it.
    """
    if settings.solver == "ecos" and settings.time_limit is not None:
        return
    prepared = tree.relaxation.prepared
    big_m = initial_big_m(prepared, settings)
    reply = _propose(tree, settings, big_m)
    if not _is_trusted(settings) or not _stands(tree, reply):
        return
    needed = proven_big_m(tree.relaxation, tree.best.value)
    if needed is None:
        return
    if (needed > big_m).any():
        if settings.big_m is not None:
            return
        big_m = np.maximum(needed, big_m)
        reply = _propose(tree, settings, big_m)
    room = big_m * np.linalg.norm(prepared.root, axis=0) / prepared.spread
    if _stands(tree, reply) and (room[gated_columns(prepared.problem)] <= LARGEST_ROOM).all():
        tree.accept_proof(tree.best.value)


def _is_trusted(settings: Settings) -> bool:
    """Return whether "optimal" from this solver, with these options, can count as a proof."""
    harmless = (any(word in name.lower() for word in HARMLESS_OPTIONS) for name in settings.control)
    return settings.solver != "ecos" and all(harmless)


def _stands(tree: Tree, reply: Reply) -> bool:
    """Return whether the solver finished, at the loss that its rounded model really has."""
    loss = tree.best.value
    if reply.verdict != "solved" or not LEAST_LOSS <= loss < np.inf:
        return False
    return abs(reply.objective - loss) <= PROOF_TOLERANCE * loss


def _propose(tree: Tree, settings: Settings, big_m: FloatArray) -> Reply:
    """Solve the big-M program, round its 0/1 variables, and offer that model to the tree."""
    cp = cvxpy()
    relaxation = tree.relaxation
    form = formulate(relaxation.prepared.problem, big_m)
    options = dict(OPTIONS[settings.solver][0])
    if settings.solver == "ecos":
        options["mi_max_iters"] = ECOS_NODES * tree.binaries.size
    attempt = Attempt(settings.solver, options, settings.control)
    program = cp.Problem(cp.Minimize(form.objective), form.constraints)
    reply = call(program, attempt, relaxation.clock)
    if reply.verdict == "limit" and settings.control and not relaxation.clock.expired:
        raise SolverError(
            f"{attempt.label} reached a limit before it proved a model best. Raise the limit in "
            "control, or use time_limit to get the best model so far with its gap."
        )
    if reply.values:
        z = np.ones(tree.binaries.n_inclusion) if form.z is None else reply.values[form.z.id]
        sides = np.zeros(0) if form.sides is None else reply.values[form.sides.id]
        tree.offer((np.concatenate([z, sides]) > 0.5).astype(float))
    return reply
