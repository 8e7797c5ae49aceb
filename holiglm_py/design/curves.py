"""A term's columns along its one variable, for drawing its curve."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from holiglm_py.arrays import FloatArray
from holiglm_py.design.factors import Factor
from holiglm_py.design.table import Table, suggest
from holiglm_py.design.terms import Predictor, Term
from holiglm_py.errors import ArgumentError, HoliglmError


def find_term(terms: Sequence[Term], name: str) -> Term | None:
    """Return the term of this name, whatever the spaces, quotes and sign for a power."""
    for spelling in (str, loosen):
        for term in terms:
            if spelling(term.name) == spelling(name):
                return term
    return None


def loosen(name: str) -> str:
    """Return a name without what a formula lets one spell in several ways."""
    return "".join(name.split()).replace("**", "^").replace('"', "'").replace("`", "")


def variables_of(predictor: Predictor) -> set[str]:
    """Return the columns of the data that a predictor reads."""
    return {name for argument in predictor.arguments for name in argument.columns.values()}


def curve_term(terms: Sequence[Term], predictors: Sequence[Predictor], name: str) -> Term:
    """Return the term of this name, or the only main effect of this variable."""
    term = find_term(terms, name)
    if term is None:
        alone = [
            t for t in terms if [variables_of(predictors[i]) for i in t.predictors] == [{name}]
        ]
        if len(alone) != 1:
            known = [term.name for term in alone or terms]
            raise ArgumentError(f"The model has no term {name!r}. {suggest(name, known)}")
        term = alone[0]
    first = predictors[term.predictors[0]]
    matrix = not isinstance(first, Factor) and not first.bases and first.labels is not None
    if (
        len(term.predictors) > 1
        or len(first.arguments) > 1
        or (matrix and len(variables_of(first)) > 1)
    ):
        raise ArgumentError(
            f"The term {term.name} depends on several variables, so it has no single curve. "
            "Predict on a grid of them instead."
        )
    return term


def has_curve(terms: Sequence[Term], predictors: Sequence[Predictor], name: str) -> bool:
    """Whether a term is a function of one variable."""
    try:
        curve_term(terms, predictors, name)
    except ArgumentError:
        return False
    return True


def term_grid(
    term: Term, predictors: Sequence[Predictor], spans: Mapping[str, list[float]], n: int
) -> tuple[pd.Index, FloatArray]:
    """Return a grid over the training range, or the levels, and the term's columns there."""
    ((position, reduced),) = term.blocks[0]
    predictor = predictors[position]
    argument = predictor.arguments[0]
    if isinstance(predictor, Factor):
        codes = np.setdiff1d(np.arange(len(predictor.levels)), predictor.unseen)
        levels = pd.Index([predictor.levels[k] for k in codes], name=argument.text, dtype=object)
        return levels, predictor.expand(codes, reduced)
    variable, *others = variables_of(predictor)
    if not others and variable in spans and argument.column is None:
        x = np.linspace(spans[variable][0], spans[variable][1], n)
        with suppress(HoliglmError):
            table = Table(pd.DataFrame({variable: x}))
            values = predictor.bases[0](argument.numbers(table)) if predictor.bases else None
            values = predictor.evaluate(table) if values is None else values
            return pd.Index(x, name=variable), predictor.expand(values, reduced)
    span = predictor.bases[0].span if predictor.bases else predictor.span
    if span is None:
        raise ArgumentError(f"The term {term.name} has no curve. Predict on a grid instead.")
    x = np.linspace(span[0], span[1], n)
    values = predictor.bases[0](x) if predictor.bases else x[:, None]
    return pd.Index(x, name=argument.text), predictor.expand(values, reduced)
