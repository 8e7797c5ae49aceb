"""Projection onto polyhedral cones, and least squares with a constrained shape, on plain arrays."""

from holiglm_py.cones.irreducible import Irreducibility, check_irred
from holiglm_py.cones.parametric import ConstrainedRegression, constreg
from holiglm_py.cones.projection import Projection, cone_a, cone_b, qprog
from holiglm_py.cones.shape_regression import ShapeRegression, shapereg
from holiglm_py.inference.mixtures import ConeTest

__all__ = [
    "ConeTest",
    "ConstrainedRegression",
    "Irreducibility",
    "Projection",
    "ShapeRegression",
    "check_irred",
    "cone_a",
    "cone_b",
    "constreg",
    "qprog",
    "shapereg",
]
