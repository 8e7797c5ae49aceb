"""The trade-off between fit and fairness, and the disparity that a model really shows."""

from holiglm_py.fair.path import FairnessPath
from holiglm_py.fair.sweep import fairness_path

__all__ = ["FairnessPath", "fairness_path"]
