"""A cvxpy vector that can be indexed by name. Importing this module loads cvxpy."""

from __future__ import annotations

import difflib
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.wraps import Wrap

from holiglm_py.errors import ArgumentError


class NamedVector(Wrap):  # type: ignore[misc]
    """An expression whose entries answer to a position, a name or a list of names."""

    def __init__(self, vector: cp.Expression, names: Sequence[str]) -> None:
        self.names = tuple(names)
        super().__init__(vector)

    def get_data(self) -> list[Any]:
        """Return the arguments after the first, with which cvxpy makes copies."""
        return [self.names]

    def name(self) -> str:
        """Return the text that stands for the vector when cvxpy prints an expression."""
        return f"[{', '.join(self.names)}]"

    def __getitem__(self, key: Any) -> cp.Expression:
        if isinstance(key, list):
            return super().__getitem__([self._position(item) for item in key])
        return super().__getitem__(self._position(key))

    def _position(self, key: Any) -> Any:
        if not isinstance(key, str):
            return key
        if key not in self.names:
            closest = difflib.get_close_matches(key, self.names, cutoff=0.0)
            raise ArgumentError(
                f"The model has no column {key!r}. Use a name as params prints it; the closest "
                f"are {', '.join(map(repr, closest))}."
            )
        return self.names.index(key)
