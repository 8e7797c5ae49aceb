"""A formula's Python expressions, frozen so that they give the same function on any data."""

from __future__ import annotations

import ast
import builtins
import copy
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from holiglm_py.arrays import FloatArray
from holiglm_py.design.bases import Basis, basis_from_dict, basis_to_dict
from holiglm_py.design.namespace import NAMESPACE, overrides
from holiglm_py.design.references import reference_from_json, reference_to_json
from holiglm_py.design.syntax import called, identifier
from holiglm_py.design.table import Table, suggest
from holiglm_py.design.transforms import TRANSFORMS, translate_options
from holiglm_py.design.values import as_numbers, reject_numeric_text
from holiglm_py.errors import FormulaError, HoliglmError

#: Functions that say how a whole factor is read, and so cannot be part of an expression.
FACTOR_MARKERS = ("C", "factor", "as.factor", "ordered", "as.ordered", "relevel")
_MARKERS = (*FACTOR_MARKERS, "cbind", "offset", "Q")
#: Common functions that never summarise a column, and so need no trial evaluation.
_ELEMENTWISE = ("I", "log", "sqrt", "exp")


@dataclass(frozen=True, eq=False)
class Expression:
    """Python code whose names stand for columns, learnt bases and the caller's objects."""

    text: str
    code: str
    #: Each of these three maps a name in the code to what it stands for.
    columns: Mapping[str, str]
    bases: Mapping[str, Basis] = field(default_factory=dict)
    objects: Mapping[str, tuple[str, Any]] = field(default_factory=dict)

    @classmethod
    def of_column(cls, name: str) -> Expression:
        """Return the expression that reads one column."""
        return cls(name, "_x0", {"_x0": name})

    @property
    def column(self) -> str | None:
        """The column, where the expression is nothing more."""
        return self.columns.get(self.code)

    @property
    def required(self) -> list[str]:
        """The columns in which a missing value leaves it undefined."""
        if self.column is not None:
            return [self.column]
        keys = required_names(ast.parse(self.code, mode="eval").body)
        return [column for key, column in self.columns.items() if key in keys]

    def spelt(self, node: ast.expr) -> str:
        """Return part of the code in a form that is the same in every expression that has it."""
        meanings = {key: repr(basis) for key, basis in self.bases.items()}
        meanings |= {key: name for key, (name, _) in self.objects.items()} | dict(self.columns)
        return re.sub(r"\b_[xto]\d+\b", lambda m: meanings.get(m[0], m[0]), ast.unparse(node))

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """Evaluate it on the given value of each column."""
        names = {key.replace(".", "_"): value for key, value in NAMESPACE.items()}
        names.update({key: values[column] for key, column in self.columns.items()})
        names.update({key: value for key, (_, value) in self.objects.items()})
        with np.errstate(all="ignore"):
            return eval(self.code, {**names, **self.bases})

    def evaluate(self, table: Table, exact: bool = False) -> Any:
        """Evaluate it on a table; integers become floats, which do not wrap, unless ``exact``."""
        if self.column is not None:
            return table.column(self.column)
        values = {name: _operand(table.column(name), exact) for name in self.columns.values()}
        try:
            with explained(self.text):
                return self(values)
        except FormulaError:
            for name, column in values.items():
                reject_numeric_text(column, name)
            raise

    def numbers(self, table: Table) -> FloatArray:
        """Evaluate it to one finite number for each row."""
        return as_numbers(self.evaluate(table), self.text, table)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON form."""
        return {
            "text": self.text,
            "code": self.code,
            "columns": dict(self.columns),
            "bases": {key: basis_to_dict(basis) for key, basis in self.bases.items()},
            "objects": {k: [n, reference_to_json(v, n)] for k, (n, v) in self.objects.items()},
        }

    @classmethod
    def from_dict(cls, record: dict[str, Any]) -> Expression:
        """Read the JSON form."""
        bases = {key: basis_from_dict(basis) for key, basis in record["bases"].items()}
        objects = {k: (n, reference_from_json(v)) for k, (n, v) in record["objects"].items()}
        return cls(record["text"], record["code"], record["columns"], bases, objects)


def _operand(column: pd.Series, exact: bool) -> pd.Series:
    kind = column.dtype.kind
    if kind in "iuf":
        return column.astype(np.int64 if exact and kind != "f" else float).copy()
    return column.copy()


@contextmanager
def explained(text: str) -> Iterator[None]:
    """Report a failure of the user's code as a fault of the formula."""
    try:
        yield
    except HoliglmError:
        raise
    except Exception as error:
        raise FormulaError(
            f"{text} cannot be evaluated: {str(error).rstrip('.') or type(error).__name__}. "
            "Correct the term, or compute it as a column of the data."
        ) from error


@dataclass(frozen=True, eq=False)
class Scope:
    """The training rows and the caller's variables, against which expressions are frozen."""

    table: Table
    context: Mapping[str, Any]

    def built_in(self, tree: ast.expr) -> str | None:
        """Return the name of the function called last, unless the caller has redefined it."""
        name = called(tree)
        return None if name is None or overrides(self.context.get(name)) else name

    def defines(self, name: str) -> bool:
        """Whether a name means anything in a formula."""
        known = name in self.table or name in self.context or name in NAMESPACE
        return known or hasattr(builtins, name)

    def freeze(self, tree: ast.expr) -> Expression:
        """Resolve the names, and learn each transform and summary from the training rows."""
        if isinstance(tree, ast.Name) and identifier(tree) in self.table:
            return Expression.of_column(identifier(tree))
        freezer = _Freezer(self, tree)
        return freezer.expression(freezer.visit(copy.deepcopy(tree)), ast.unparse(tree))

    def value(self, tree: ast.expr) -> Any:
        """Evaluate an option, which is needed only while learning."""
        if isinstance(tree, ast.Constant):
            return tree.value
        return self.freeze(tree).evaluate(self.table, exact=True)

    def options(self, call: ast.Call, n_data: int = 1) -> tuple[list[Any], dict[str, Any]]:
        """Evaluate the arguments of a call that follow its data."""
        if len(call.args) < n_data:
            raise FormulaError(f"{ast.unparse(call)} lacks a variable. Give it first, unnamed.")
        keywords = {str(keyword.arg): self.value(keyword.value) for keyword in call.keywords}
        with explained(ast.unparse(call)):
            return [self.value(node) for node in call.args[n_data:]], translate_options(keywords)


def free_names(tree: ast.expr) -> list[str]:
    """Return the names that an expression reads, other than the functions that it calls."""
    nodes = list(ast.walk(tree))
    functions, bound = {id(n.func) for n in nodes if isinstance(n, ast.Call)}, _bound_names(tree)
    names = [identifier(n) for n in nodes if isinstance(n, ast.Name) and id(n) not in functions]
    return [n for n in (*names, *filter(None, map(_quoted, nodes))) if n not in bound]


def required_names(tree: ast.expr) -> list[str]:
    """Return the names that must have a value: not those read only as in ``x.fillna(0)``."""
    names = free_names(tree)
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(ast.Name() as column, "fillna" | "isna" | "notna"):
                with suppress(ValueError):
                    names.remove(identifier(column))
    return names


def _bound_names(tree: ast.expr) -> set[str]:
    """Return the variables of the lambdas and comprehensions inside an expression."""
    nodes = list(ast.walk(tree))
    targets = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    return targets | {n.arg for n in nodes if isinstance(n, ast.arg)}


def _quoted(node: ast.AST) -> str | None:
    """Return the column that patsy's ``Q("name")`` names."""
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


class _Freezer(ast.NodeTransformer):
    def __init__(self, scope: Scope, root: ast.expr) -> None:
        self.scope = scope
        self.bound = _bound_names(root)
        self.columns: dict[str, str] = {}
        self.bases: dict[str, Basis] = {}
        self.objects: dict[str, tuple[str, Any]] = {}

    def expression(self, node: ast.expr, text: str) -> Expression:
        used = {child.id for child in ast.walk(node) if isinstance(child, ast.Name)}
        columns, bases, objects = self.columns.items(), self.bases.items(), self.objects.items()
        return Expression(
            text,
            ast.unparse(node),
            {key: value for key, value in columns if key in used},
            {key: value for key, value in bases if key in used},
            {key: value for key, value in objects if key in used},
        )

    def _column(self, name: str) -> ast.Name:
        key = next((k for k, v in self.columns.items() if v == name), f"_x{len(self.columns)}")
        self.columns[key] = name
        return ast.Name(key, ast.Load())

    def _object(self, name: str, value: Any) -> ast.Name:
        key = f"_o{len(self.objects)}"
        self.objects[key] = (name, value)
        return ast.Name(key, ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.expr:
        name, table = identifier(node), self.scope.table
        if name in self.bound:
            return node
        if name in table:
            return self._column(name)
        if name in self.scope.context:
            return self._object(name, self.scope.context[name])
        if self.scope.defines(name):
            return node
        raise FormulaError(
            f"The formula uses {name!r}, which is not a column of the data. "
            + suggest(name, table.names)
        )

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        root = node.value
        while isinstance(root, ast.Attribute):
            root = root.value
        name = identifier(root) if isinstance(root, ast.Name) else None
        if name and not (self.scope.defines(name) or name in self.bound):
            # Most likely a misspelt column with a dot in its name: report all of it.
            return self.visit_Name(ast.Name(ast.unparse(node)))
        return self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.Add | ast.Sub):
            node.right = ast.Call(ast.Name("_summand", ast.Load()), [node.right], [])
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        text, name = ast.unparse(node), self.scope.built_in(node)
        if (quoted := _quoted(node)) is not None:
            return self.visit_Name(ast.Name(f"`{quoted}`"))
        if name in _MARKERS:
            raise FormulaError(f"{text} is inside another expression. Make {name}() the outermost.")
        if name in TRANSFORMS:
            return self._learnt(node, name, text)
        node.func = self._function(node.func)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node if self.bound or name in _ELEMENTWISE else self._summarised(node, text)

    def _learnt(self, node: ast.Call, name: str, text: str) -> ast.expr:
        arguments, keywords = self.scope.options(node)
        argument_text = ast.unparse(node.args[0])
        data = self.visit(node.args[0])
        x = self.expression(data, argument_text).numbers(self.scope.table)
        key = f"_t{len(self.bases)}"
        with explained(text):
            self.bases[key] = TRANSFORMS[name](x, *arguments, **keywords)
        return ast.Call(ast.Name(key, ast.Load()), [data], [])

    def _summarised(self, node: ast.Call, text: str) -> ast.expr:
        """Replace a summary such as ``x.mean()`` by its value, or new data would change it."""
        expression = self.expression(node, text)
        if not expression.columns:
            return node
        value = expression.evaluate(self.scope.table)
        if pd.api.types.is_scalar(value) or np.shape(value)[:1] != (len(self.scope.table),):
            return self._object(text, value)
        return node

    def _function(self, node: ast.expr) -> ast.expr:
        if not isinstance(node, ast.Name):
            visited: ast.expr = self.visit(node)
            return visited
        name, own = node.id, self.scope.context.get(node.id)
        if name in self.bound or (name in NAMESPACE and not overrides(own)):
            return ast.Name(name.replace(".", "_"), ast.Load())
        if getattr(own, "__is_stateful_transform__", False) and callable(own):
            return self._object(name, partial(own, _state={}))
        if callable(own):
            return self._object(name, own)
        if hasattr(builtins, name):
            return node
        raise FormulaError(
            f"The formula calls {name}(), which is not defined. "
            + suggest(name, [*TRANSFORMS, *_MARKERS, *NAMESPACE])
        )
