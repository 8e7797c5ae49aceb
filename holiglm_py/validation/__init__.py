"""Choosing the size of a model by cross-validation."""

from holiglm_py.validation.cross_validation import CrossValidation, cross_validate, hglm_cv

__all__ = ["CrossValidation", "cross_validate", "hglm_cv"]
