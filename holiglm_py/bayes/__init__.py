"""Bayesian generalized linear models under linear constraints."""

from holiglm_py.bayes.api import hglm_bayes
from holiglm_py.bayes.posterior import Posterior

__all__ = ["Posterior", "hglm_bayes"]
