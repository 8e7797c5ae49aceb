"""From a specification to its problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from holiglm_py.constraints import CompiledConstraints, compile_constraints
from holiglm_py.constraints.compiled import bare_problem
from holiglm_py.constraints.reference import Reference, reference_fit
from holiglm_py.fitting.extremes import refuse_extremes
from holiglm_py.fitting.specification import Specification
from holiglm_py.fitting.theta import null_theta, settle, with_theta
from holiglm_py.problem import Problem

Built = tuple[Problem, CompiledConstraints]


def build_problem(
    spec: Specification, reference: Callable[[], Reference] | None = None
) -> tuple[Problem, CompiledConstraints]:
    """Return the problem and its labelled rows, solving nothing unless a constraint needs it.

    A theta that is to be estimated gets a provisional value. ``reference`` stands in for
    `unconstrained_reference`, where several specifications share it.
    """
    bare = _bare(spec)
    compiled = compile_constraints(
        spec.constraints,
        spec.design,
        spec.family,
        reference=reference or (lambda: unconstrained_reference(spec)),
    )
    problem = compiled.imposed_on(bare)
    if spec.size is None:
        return problem, compiled
    (compiled,) = compiled.with_sizes(problem.counted, [spec.size])
    return replace(problem, inclusion=compiled.inclusion), compiled


def unconstrained_reference(spec: Specification) -> Reference:
    """Return the fit with the specification's ridge and none of its constraints."""
    bare = _bare(spec)
    return reference_fit(settle(bare)[0] if spec.estimates_theta else bare)


def _bare(spec: Specification) -> Problem:
    problem = bare_problem(spec.design, spec.family, spec.ridge)
    refuse_extremes(problem, spec.design)
    return with_theta(problem, null_theta(problem)) if spec.estimates_theta else problem
