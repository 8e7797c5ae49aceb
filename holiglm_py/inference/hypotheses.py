"""Tests of the inequalities: against their boundary, and against the model without them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from holiglm_py.arrays import FloatArray
from holiglm_py.errors import ArgumentError, HoliglmWarning, warn
from holiglm_py.fitting import Estimate
from holiglm_py.fitting.options import whole_number
from holiglm_py.inference.arguments import Seed, generator
from holiglm_py.inference.face import face
from holiglm_py.inference.feasible import one_sided
from holiglm_py.inference.mixtures import (
    ConeTest,
    beta_test,
    chi_bar_test,
    edge_weights,
    without_rounding,
)
from holiglm_py.inference.polyhedron import rank
from holiglm_py.inference.relaxation import Relaxation, refit, relax
from holiglm_py.problem import LinearRows

# A row this short beside its terms, once the equalities are eliminated, no longer varies.
CONSTANT_ROW = 1e-12


@dataclass(frozen=True, eq=False)
class ConstraintTests:
    """Two likelihood-ratio tests of the inequalities, each with ``statistic`` and ``pvalue``.

    Attributes
    ----------
    equality : ConeTest
        Tests that every inequality holds with equality, against the constrained model. A small
        p-value is evidence of an effect in the stated direction. Both figures are NaN where the
        rows cannot all hold with equality at once.
    validity : ConeTest
        Tests that the inequalities are true, against the model without them. A small p-value is
        evidence that they are wrong.
    """

    equality: ConeTest
    validity: ConeTest

    @property
    def statistic(self) -> float:
        """The statistic of the first test."""
        return self.equality.statistic

    @property
    def pvalue(self) -> float:
        """The p-value of the first test."""
        return self.equality.pvalue

    def __repr__(self) -> str:
        return (
            f"H0: the inequalities all hold with equality; {self.equality}\n"
            f"H0: the inequalities are true; {self.validity}"
        )


def constraint_tests(estimate: Estimate, n: int = 10_000, seed: Seed = None) -> ConstraintTests:
    """Test the inequalities of a fit. Its equalities are kept under every hypothesis.

    ``n`` simulated projections give the weights of the null distributions: mixtures of betas for
    the Gaussian family, which are exact, and of chi-squares otherwise. Where the rows do not make
    a cone, the second test is given the number of rows that bind.
    """
    n, rng = whole_number(n, "The number of simulations", 1), generator(seed)
    if estimate.problem.ridge.any():
        raise ArgumentError(
            "The tests compare likelihoods, which a ridge term distorts. Fit again with ridge=0."
        )
    relaxation = relax(estimate)
    constrained, free = relaxation.constrained, relaxation.free
    if not len(relaxation.inequalities):
        raise _nothing_to_test()
    null = _boundary_fit(relaxation)
    # The information is taken under the null hypothesis, or as near it as the estimate is finite.
    finite = [fit for fit in (null, constrained) if fit is not None and fit.separation is None]
    _, root = relaxation.expansion(finite[0] if finite else constrained)
    walls = _varying(one_sided(relaxation.inequalities)[0], root)
    if not len(walls):
        raise _nothing_to_test()
    if estimate.problem.has_integers or estimate.spec.criterion is not None:
        warn(
            "The columns or their signs were chosen on these data, and the tests take them as "
            "given, so the p-values can mislead. Test a model without selection, or on new data.",
            HoliglmWarning,
        )
    residual_df = int(np.count_nonzero(free.problem.weights)) - root.shape[1]

    def compare(
        name: str, inner: Estimate, outer: Estimate, weights: FloatArray, df: int
    ) -> ConeTest:
        problem = inner.problem
        if problem.family.name != "gaussian":
            return chi_bar_test(inner.deviance, outer.deviance, relaxation.dispersion(), weights)
        sse = without_rounding(inner.deviance, np.sqrt(problem.weights) * problem.y)
        return beta_test(name, sse, outer.deviance, weights, df + len(weights) - 1)

    if null is None:
        warn(
            "The inequalities cannot all hold with equality, as when a coefficient has two bounds, "
            "so that hypothesis has no test. Use .validity, or keep one side of each row.",
            HoliglmWarning,
        )
        equality = ConeTest(np.nan, np.nan, "not defined", np.zeros(0))
        binding = constrained.problem.linear.matrix[face(constrained).rows]
        weights = np.r_[np.zeros(rank(_varying(binding, root))), 1.0]
    else:
        weights = edge_weights(walls, n, rng)
        equality = compare("E01", null, constrained, weights[::-1], residual_df)
        # Away from the Gaussian family the information, and so the weights, move with the fit.
        if estimate.family.name != "gaussian" and len(finite) == 2:
            _, root = relaxation.expansion(constrained)
            weights = edge_weights(_varying(one_sided(relaxation.inequalities)[0], root), n, rng)
    return ConstraintTests(equality, compare("E12", constrained, free, weights, residual_df))


def _boundary_fit(relaxation: Relaxation) -> Estimate | None:
    """Return the fit with every row at its one finite side, or None if there is no such point."""
    rows = relaxation.constrained.problem.linear
    if np.any(np.isfinite(rows.lower) & np.isfinite(rows.upper) & ~rows.is_equality):
        return None
    side = np.where(np.isfinite(rows.lower), rows.lower, rows.upper)
    return refit(relaxation.constrained, LinearRows(rows.matrix, side, side))


def _varying(normals: FloatArray, root: FloatArray) -> FloatArray:
    """Return the rows in standard normal coordinates, without those that the equalities fix."""
    walls = normals @ root
    terms = np.abs(normals) @ np.linalg.norm(root, axis=1)
    return walls[np.linalg.norm(walls, axis=1) > CONSTANT_ROW * terms]


def _nothing_to_test() -> ArgumentError:
    return ArgumentError(
        "The fit has no inequality on its selected columns, so there is nothing to test. Add one, "
        "such as lower(...), linear(...) or shape(...); to test an equality, compare the deviances "
        "of the fits with and without it."
    )
