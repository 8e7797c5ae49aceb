"""Which terms make up a named effect, and the axes along which their columns vary."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.polynomial import Polynomial

from holiglm_py.constraints.shapes.pieces import Pieces
from holiglm_py.design import Encoder, Term
from holiglm_py.design.bases import Polynomials, Spline
from holiglm_py.design.bases.groupings import Bins
from holiglm_py.design.curves import find_term, variables_of
from holiglm_py.design.encoding.binning import grouping_of
from holiglm_py.design.encoding.factors import Factor
from holiglm_py.design.encoding.numeric import Numeric
from holiglm_py.design.expressions.expression import Expression
from holiglm_py.design.expressions.probe import attempt
from holiglm_py.errors import ConstraintError

_INCREASING = re.compile(r"(np\.)?(log|log2|log10|log1p|sqrt|exp)\(_x0\)")

#: A predictor's position and which of its arguments is meant.
Slot: TypeAlias = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Axis:
    """A factor, or a number in which the columns of some slots are piecewise polynomials."""

    name: str
    slots: tuple[Slot, ...]
    pieces: tuple[Pieces, ...] = ()
    factor: Factor | None = None
    #: Whether the user named a variable of which this axis is a rising but curved function.
    curved: bool = False
    #: The positions of the levels that stand outside the order, and that no shape binds.
    excluded: frozenset[int] = frozenset()

    @property
    def kept(self) -> list[int]:
        """The positions of a factor's levels that take part in the shape."""
        levels = self.factor.levels if self.factor else []
        return [k for k in range(len(levels)) if k not in self.excluded]


@dataclass(frozen=True, eq=False)
class Effect:
    """A sum of terms, with the axes to shape first and then those of what multiplies them."""

    terms: tuple[Term, ...]
    axes: tuple[Axis, ...]
    n_own: int


class TangledError(ConstraintError):
    """The terms of a variable do not add up to one piecewise polynomial."""


def effect_of_variable(encoder: Encoder, variable: str) -> Effect | None:
    """Return everything that depends on a column of the data, or None if nothing does."""
    used = {i for term in encoder.terms for i in term.predictors}
    slots = [s for s in _slots(encoder, sorted(used)) if variable in _read(encoder, s)]
    if not slots:
        return None
    terms = [t for t in encoder.terms if any(i in t.predictors for i, _ in slots)]
    axis = _variable_axis(encoder, variable, slots)
    if axis is None or not _once_per_term(terms, slots):
        names = ", ".join(term.name for term in terms)
        raise TangledError(
            f"{variable} enters the model through {names}, which is not one spline, polynomial or "
            f"factor in it. Shape each of those terms, or use a spline: bs({variable}, df=5)."
        )
    return _with_partners(encoder, terms, [axis])


def effect_of_term(encoder: Encoder, name: str, alone: bool = False) -> Effect | None:
    """Return a term with, unless ``alone``, its interactions; None if there is no such term."""
    term = find_term(encoder.terms, name)
    if term is None:
        return None
    own, terms = term.predictors, [term]
    if len(own) > 1:
        own = (_leading(encoder, term),)
    elif not alone:
        terms = [other for other in encoder.terms if own[0] in other.predictors]
    return _with_partners(encoder, terms, [_own_axis(encoder, [s]) for s in _slots(encoder, own)])


def without_levels(effect: Effect, exclude: Sequence[Any]) -> Effect:
    """Take these levels out of the order, with the special bins of steps and the pool."""
    axis, *others = effect.axes
    if axis.factor is None:
        return effect
    levels, grouping = axis.factor.levels, grouping_of(axis.factor)
    first = grouping.n_ordinary if grouping else len(levels)
    out = {k for k, v in enumerate(levels) if k >= first or any(is_level(v, e) for e in exclude)}
    return replace(effect, axes=(replace(axis, excluded=frozenset(out)), *others))


def is_level(level: Any, given: Any) -> bool:
    """Whether the user means this level, by its value or as it prints."""
    return bool(level == given or str(level) == str(given))


def _leading(encoder: Encoder, term: Term) -> int:
    """Return the predictor of an interaction along which it is shaped."""
    numeric = {i: p for i in term.predictors if isinstance(p := encoder.predictors[i], Numeric)}
    candidates = [i for i, predictor in numeric.items() if predictor.bases] or list(numeric)
    if len(candidates) != 1:
        variables = sorted(
            set().union(*(variables_of(encoder.predictors[i]) for i in term.predictors))
        )
        raise ConstraintError(
            f"{term.name} has no single direction. Name the variable to shape: "
            f"{' or '.join(map(repr, variables))}."
        )
    return candidates[0]


def _with_partners(encoder: Encoder, terms: list[Term], own: list[Axis]) -> Effect:
    taken = {slot for axis in own for slot in axis.slots}
    members = sorted({i for term in terms for i in term.predictors})
    groups: dict[Hashable, list[Slot]] = {}
    for slot in _slots(encoder, members):
        if slot not in taken:
            groups.setdefault(frozenset(_read(encoder, slot)), []).append(slot)
    axes = list(own)
    for slots in groups.values():
        variable, *others = _read(encoder, slots[0])
        joint = not others and _once_per_term(terms, slots)
        axis = _variable_axis(encoder, variable, slots) if joint else None
        # Letting related columns vary apart covers more than can occur, which is safe.
        axes += [axis] if axis else [_own_axis(encoder, [slot]) for slot in slots]
    return Effect(tuple(terms), tuple(axes), len(own))


def _slots(encoder: Encoder, members: Sequence[int]) -> list[Slot]:
    return [(i, k) for i in members for k in range(len(encoder.predictors[i].arguments))]


def _argument(encoder: Encoder, slot: Slot) -> Expression:
    return encoder.predictors[slot[0]].arguments[slot[1]]


def _read(encoder: Encoder, slot: Slot) -> list[str]:
    return list(_argument(encoder, slot).columns.values())


def _once_per_term(terms: Sequence[Term], slots: Sequence[Slot]) -> bool:
    return all(sum(i in term.predictors for i, _ in slots) <= 1 for term in terms)


def _variable_axis(encoder: Encoder, variable: str, slots: list[Slot]) -> Axis | None:
    predictors = [encoder.predictors[i] for i, _ in slots]
    arguments = [_argument(encoder, slot) for slot in slots]
    if any(len(argument.columns) > 1 for argument in arguments):
        return None
    if any(isinstance(predictor, Factor) for predictor in predictors):
        # The steps of -x or of (x - 5)**2 do not run in the order of x.
        inner = arguments[0].code.partition("(")[2][:-1]
        binned = isinstance(grouping_of(predictors[0]), Bins)
        in_order = not binned or inner == "_x0" or _INCREASING.fullmatch(inner)
        return _own_axis(encoder, slots) if len(slots) == 1 and in_order else None
    if all(argument.column for argument in arguments):
        return _own_axis(encoder, slots)
    span = encoder.spans.get(variable)
    if span is None or any(isinstance(p, Numeric) and p.labels and not p.bases for p in predictors):
        return None
    polynomials = [_as_polynomial(argument, variable, span) for argument in arguments]
    if len({a.spelt(ast.parse(a.code, mode="eval").body) for a in arguments}) == 1:
        first = polynomials[0]
        rising = first is not None and first.degree() == 1 and first.coef[1] > 0
        if rising or _INCREASING.fullmatch(arguments[0].code):
            return replace(_own_axis(encoder, slots), curved=not rising)
    pieces = []
    for slot, predictor, argument, polynomial in zip(
        slots, predictors, arguments, polynomials, strict=True
    ):
        basis = _basis(predictor, slot)
        if polynomial is None or (isinstance(basis, Spline) and not argument.column):
            return None
        pieces.append(_pieces(basis, span, lambda x, f=argument: f({variable: x})))
    return Axis(variable, tuple(slots), tuple(pieces))


def _own_axis(encoder: Encoder, slots: list[Slot]) -> Axis:
    """Return the axis of slots that share their argument, measured in that argument."""
    first, argument = encoder.predictors[slots[0][0]], _argument(encoder, slots[0])
    if isinstance(first, Factor):
        return Axis(argument.text, tuple(slots), factor=first)
    predictors = [encoder.predictors[i] for i, _ in slots]
    bases = [_basis(predictor, slot) for predictor, slot in zip(predictors, slots, strict=True)]
    spans = [encoder.spans.get(argument.column or ""), *(basis.span for basis in bases if basis)]
    spans += [p.span for p in predictors if isinstance(p, Numeric)]
    ends = [end for span in spans if span for end in span]
    if not ends:
        raise ConstraintError(
            f"{first.name} gives columns whose form is not known. Use bs, ns, cr, poly or "
            "bernstein, or write the inequalities with linear()."
        )
    pieces = tuple(_pieces(basis, (min(ends), max(ends)), lambda x: x) for basis in bases)
    return Axis(argument.text, tuple(slots), pieces)


def _basis(predictor: Numeric | Factor, slot: Slot) -> Polynomials | Spline | None:
    return predictor.bases[slot[1]] if isinstance(predictor, Numeric) and predictor.bases else None


def _pieces(
    basis: Polynomials | Spline | None, span: Sequence[float], inner: Callable[..., Any]
) -> Pieces:
    if isinstance(basis, Spline):
        return Pieces.of_spline(basis, span)
    return Pieces.of_polynomials(lambda x: basis.recur(inner(x)) if basis else [inner(x)], span)


def _as_polynomial(argument: Expression, variable: str, span: Sequence[float]) -> Polynomial | None:
    """Run an expression on a polynomial, which succeeds just where it is arithmetic."""
    tree = ast.parse(argument.code, mode="eval")
    # Polynomials take these operators, but in another sense than numbers do.
    misread = ast.FloorDiv | ast.Mod | ast.Compare | ast.IfExp | ast.BoolOp
    own_function = any(callable(value) for _, value in argument.objects.values())
    if own_function or any(isinstance(node, misread) for node in ast.walk(tree)):
        return None
    # It has already run on numbers, so any failure only shows that it is not a polynomial.
    result = attempt(argument, {variable: Polynomial([np.mean(span), np.ptp(span) / 2])})
    return result if isinstance(result, Polynomial) else None
