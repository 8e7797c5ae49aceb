"""The names that the syntax tree of an expression reads."""

from __future__ import annotations

import ast
from contextlib import suppress


def identifier(node: ast.Name) -> str:
    """Return a name without its backticks."""
    return node.id[1:-1] if node.id.startswith("`") else node.id


def free_names(tree: ast.expr) -> list[str]:
    """Return the names that an expression reads, other than the functions that it calls."""
    if isinstance(tree, ast.Name):
        return [identifier(tree)]
    nodes = list(ast.walk(tree))
    functions, bound = {id(n.func) for n in nodes if isinstance(n, ast.Call)}, bound_names(tree)
    names = [identifier(n) for n in nodes if isinstance(n, ast.Name) and id(n) not in functions]
    return [n for n in (*names, *filter(None, map(patsy_quoted, nodes))) if n not in bound]


def required_names(tree: ast.expr) -> list[str]:
    """Return the names that must have a value in a fit saved in format 1, which does not say."""
    names = free_names(tree)
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(ast.Name() as column, "fillna" | "isna" | "notna"):
                with suppress(ValueError):
                    names.remove(identifier(column))
    return names


def bound_names(tree: ast.expr) -> set[str]:
    """Return the variables of the lambdas and comprehensions inside an expression."""
    nodes = list(ast.walk(tree))
    targets = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    return targets | {n.arg for n in nodes if isinstance(n, ast.arg)}


def patsy_quoted(node: ast.AST) -> str | None:
    """Return the column that patsy's ``Q("name")`` names."""
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None
