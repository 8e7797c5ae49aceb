"""The errors and warnings of the package, each under one root."""

import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from types import FrameType, ModuleType


class HoliglmError(Exception):
    """Root of every error that the package raises on purpose."""


class ArgumentError(HoliglmError, ValueError):
    """An argument has a value that makes no sense."""


class DataError(HoliglmError, ValueError):
    """The data cannot be modelled as they are."""


class FormulaError(HoliglmError, ValueError):
    """The formula cannot be parsed or evaluated."""


class FamilyError(HoliglmError, ValueError):
    """The family or link is unknown, or its likelihood is not concave."""


class ConstraintError(HoliglmError, ValueError):
    """A constraint is malformed or names something that is not in the model."""


class InfeasibleError(HoliglmError):
    """No model satisfies all the constraints.

    Attributes
    ----------
    conflict : tuple of str
        Constraints that cannot hold together, though they can once any one is removed.
    """

    def __init__(self, message: str, conflict: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.conflict = tuple(conflict)


class SolverError(HoliglmError):
    """An engine cannot take the problem, or gave no answer that passes the checks."""


class SizeError(HoliglmError):
    """The problem is beyond a stated size limit."""


class StorageError(HoliglmError):
    """A file cannot be written, or is not a fit that this release can read."""


class MissingExtraError(HoliglmError, ImportError):
    """A feature needs an optional dependency that is not installed."""


class HoliglmWarning(UserWarning):
    """Root of every warning that the package gives."""


class DataWarning(HoliglmWarning):
    """The data look wrong, but can be modelled."""


class AliasingWarning(HoliglmWarning):
    """Some columns are linear combinations of others."""


class BindingConstraintWarning(HoliglmWarning):
    """An inequality binds, so the normal approximation does not hold."""


class SeparationWarning(HoliglmWarning):
    """The likelihood has no finite maximiser."""


class ConvergenceWarning(HoliglmWarning):
    """A search stopped before its proof, or a sampler mixed poorly."""


def warn(message: str, category: type[HoliglmWarning]) -> None:
    """Give a warning that points at the caller's line, however deep it arises."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def import_extra(module: str, extra: str, feature: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{feature} needs {module.partition('.')[0]}, which is not installed. Install the "
            f"'{extra}' extra, holiglm-py[{extra}]: in a clone, pip install \".[{extra}]\"."
        ) from error
