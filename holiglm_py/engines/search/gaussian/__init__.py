"""The compiled trees for least squares whose only rows are inclusion rows."""

from holiglm_py.engines.search.gaussian.scope import FEW_COLUMNS, needs_help, plan
from holiglm_py.engines.search.gaussian.start import Kernels

__all__ = ["FEW_COLUMNS", "Kernels", "needs_help", "plan"]
