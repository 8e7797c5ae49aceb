"""Least squares with one predictor known only by its shape."""

from __future__ import annotations

from dataclasses import dataclass, field
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg, special

from holiglm_py.arrays import FloatArray
from holiglm_py.cones.inputs import as_columns, as_vector, as_weights
from holiglm_py.cones.projection import orthonormalise
from holiglm_py.cones.regression import ConeRegression
from holiglm_py.cones.shape_cone import FaceFit, ShapeCone
from holiglm_py.errors import ArgumentError, DataError
from holiglm_py.fitting.options import whole_number
from holiglm_py.inference.arguments import Seed, generator
from holiglm_py.inference.mixtures import beta_test, edge_weights, face_weights, without_rounding
from holiglm_py.inference.printing import p_text
from holiglm_py.sampling.polyhedron import DEPENDENT

# In the order of the paper's numbers: the signs of t and of y that make each shape increasing,
# convex, or both.
SHAPES = {
    "increasing": (1, 1),
    "decreasing": (1, -1),
    "convex": (1, 1),
    "concave": (1, -1),
    "increasing-convex": (1, 1),
    "decreasing-convex": (-1, 1),
    "increasing-concave": (-1, -1),
    "decreasing-concave": (1, -1),
}
# A shape-restricted fit uses up about this many degrees of freedom for each dimension of its face.
DF_MULTIPLIER = 1.5
# Up to these numbers of edges and of entries, the test's projections are faster on a dense matrix.
DENSE_EDGES = 400
DENSE_ENTRIES = 10_000_000


@dataclass(frozen=True, eq=False)
class ShapeRegression(ConeRegression):
    """The result of `shapereg`.

    Attributes
    ----------
    params, bse, pvalues : ndarray
        Estimates, standard errors and two-sided p-values of the intercept (unless ``xmat`` has
        one) and the columns of ``xmat``. The last two are approximate, and NaN unless
        ``df_resid`` is positive.
    fitted, curve : ndarray
        The fitted values, and the function of ``t`` in them, which has weighted mean zero.
    df : int
        The dimension of the face on which the fit lies.
    df_resid, dispersion : float
        ``n - 1.5 * df``, and ``sse / df_resid``.
    sse, null_sse, null_fitted
        The weighted residual sum of squares, and that and the fitted values of the null model, in
        which the function is constant (a line, for "convex" and "concave").
    linear_fitted, linear_sse
        ``fitted - curve``, and the weighted sum of its squared residuals.
    test : ConeTest or None
        The E01 test, if it was asked for. ``statistic`` and ``pvalue`` are also on the result.
    """

    shape: str
    names: tuple[str, ...]
    curve: FloatArray = field(repr=False)
    linear_sse: float
    bse: FloatArray
    df_resid: float
    dispersion: float

    @property
    def linear_fitted(self) -> FloatArray:
        """The part of the fitted values that is due to the intercept and the covariates."""
        return self.fitted - self.curve

    @property
    def pvalues(self) -> FloatArray:
        """The two-sided p-values of `params`, from Student's distribution."""
        with np.errstate(divide="ignore", invalid="ignore"):
            tail: FloatArray = special.stdtr(self.df_resid, -np.abs(self.params / self.bse))
        return 2 * tail

    def summary(self) -> str:
        """Return the coefficients, the sums of squares and the test as text."""
        pvalues = [p_text(value, 5) for value in self.pvalues]
        columns = {"estimate": self.params, "std. error": self.bse, "p-value": pvalues}
        lines = [
            f"Least squares, {self.shape} in t: {len(self.fitted)} points, df {self.df}",
            pd.DataFrame(columns, index=list(self.names)).to_string(float_format="{:.5g}".format),
            f"Residual sum of squares {self.sse:.5g}; of the null model {self.null_sse:.5g}",
        ]
        return "\n".join([*lines, f"Test of the null model: {self.test}"] if self.test else lines)


def shapereg(
    y: ArrayLike,
    t: ArrayLike,
    shape: str | int,
    xmat: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    *,
    test: bool = False,
    n_simulations: int = 10_000,
    seed: Seed = None,
) -> ShapeRegression:
    """Fit ``y = f(t) + xmat @ alpha + error`` by least squares, knowing only the shape of f.

    Parameters
    ----------
    y, t : arrays of shape (n,)
        ``t`` may be in any order. Tied values share one value of f.
    shape : str or int
        "increasing" (1), "decreasing" (2), "convex" (3), "concave" (4), "increasing-convex" (5),
        "decreasing-convex" (6), "increasing-concave" (7) or "decreasing-concave" (8).
    xmat : array of shape (n,) or (n, k), optional
        Covariates. An intercept is put first unless they span the constant.
    weights : array of shape (n,), optional
        Positive weights.
    test : bool
        Whether to test that f is constant (a line, for "convex" and "concave") against the shape,
        by the E01 statistic. For normal errors its null distribution is exactly a mixture of betas.
    n_simulations : int
        The number of projections that estimate the mixture's weights.
    seed : int or Generator, optional
        Reproduces those projections.

    Returns
    -------
    ShapeRegression

    Examples
    --------
    >>> shapereg([1, 3, 2, 6], [1, 2, 3, 4], "increasing").fitted
    array([1. , 2.5, 2.5, 6. ])
    """
    y = as_vector(y, "y")
    t = as_vector(t, "t", len(y), "value of y")
    weights = as_weights(weights, len(y))
    shape = _shape_name(shape)
    t_sign, y_sign = SHAPES[shape]
    linear, names = _with_intercept(xmat, np.sqrt(weights))
    order = np.argsort(t_sign * t)
    weights, response = weights[order], y_sign * y[order]
    root = np.sqrt(weights)
    space, triangle = np.linalg.qr(linear[order] * root[:, None])
    monotone, bent = "creasing" in shape, "con" in shape
    cone = ShapeCone(t_sign * t[order], weights, space / root[:, None], monotone, bent)
    _check_identified(cone, shape)

    # The mean is taken out first, so that rounding is relative to the variation.
    mean = np.average(response, weights=weights)
    centered, level = response - mean, mean * (root @ space)
    null, fit = cone.on_face(centered, cone.candidates[:0]), cone.project(centered)
    sse, null_sse = (float(weights @ part.residuals**2) for part in (fit, null))
    df = cone.linear_dimension + len(fit.knots)
    df_resid = len(y) - DF_MULTIPLIER * df
    dispersion = sse / df_resid if df_resid > 0 else np.nan
    result = None
    if test:
        mixture = _mixture(cone, whole_number(n_simulations, "n_simulations", 1), generator(seed))
        left = len(y) - cone.linear_dimension - np.arange(len(mixture))
        result = beta_test("E01", without_rounding(null_sse, root * y[order]), sse, mixture, left)

    def restore(values: FloatArray) -> FloatArray:
        unsorted = np.empty(len(y))
        unsorted[order] = y_sign * values
        return unsorted

    params, curve = y_sign * linalg.solve_triangular(triangle, level + fit.coef), restore(fit.curve)
    return ShapeRegression(
        params=params,
        fitted=linear @ params + curve,
        df=df,
        sse=sse,
        null_fitted=restore(response - null.residuals),
        null_sse=null_sse,
        test=result,
        shape=shape,
        names=names,
        curve=curve,
        linear_sse=float(weights @ (fit.residuals + fit.curve) ** 2),
        bse=np.sqrt(dispersion) * _unit_errors(fit, triangle),
        df_resid=df_resid,
        dispersion=dispersion,
    )


def _shape_name(shape: object) -> str:
    names = list(SHAPES)
    if isinstance(shape, Integral) and not isinstance(shape, bool) and 1 <= int(shape) <= 8:
        return names[int(shape) - 1]
    if isinstance(shape, str):
        words = sorted(shape.lower().replace("-", " ").replace("_", " ").split(), reverse=True)
        if "-".join(words) in SHAPES:
            return "-".join(words)
    choices = ", ".join(f"{name!r} ({number})" for number, name in enumerate(names, start=1))
    raise ArgumentError(f"{shape!r} is not a shape. Use one of {choices}.")


def _with_intercept(xmat: ArrayLike | None, root: FloatArray) -> tuple[FloatArray, tuple[str, ...]]:
    """Return the covariates and their names, after an intercept unless they span the constant."""
    columns = as_columns(xmat, "xmat", len(root))
    names = tuple(map(str, getattr(xmat, "columns", [f"x{j}" for j in range(columns.shape[1])])))
    if isinstance(xmat, pd.Series) and xmat.name is not None:
        names = (str(xmat.name),)
    space, _ = orthonormalise(columns * root[:, None], "xmat")
    if np.linalg.norm(root - space @ (space.T @ root)) <= DEPENDENT * np.linalg.norm(root):
        return columns, names
    return np.c_[np.ones(len(root)), columns], ("Intercept", *names)


def _check_identified(cone: ShapeCone, shape: str) -> None:
    if not len(cone.candidates):
        needed = 2 if cone.increasing else 3
        raise DataError(
            f"t has only {len(cone.values)} distinct value(s), so the shape {shape!r} says "
            f"nothing. Give at least {needed}."
        )
    if cone.covariates.shape[1] > 1:
        line = cone.t - cone.t.mean()
        unexplained = line - cone.covariates @ ((cone.weights * line) @ cone.covariates)
        if np.linalg.norm(unexplained) <= DEPENDENT * np.linalg.norm(line):
            raise _confounded()


def _unit_errors(fit: FaceFit, triangle: FloatArray) -> FloatArray:
    """Return the standard errors at dispersion one, as if the face had been fixed beforehand."""
    _, singular, directions = linalg.svd(np.linalg.qr(fit.adjusted, mode="r"))
    if singular[-1] <= DEPENDENT:
        raise _confounded()
    errors: FloatArray = np.linalg.norm(
        linalg.solve_triangular(triangle, directions.T / singular), axis=1
    )
    return errors


def _confounded() -> DataError:
    return DataError(
        "A combination of the columns of xmat is itself a function of t that the shape allows, so "
        "their effects cannot be told apart. Remove the columns that are derived from t."
    )


def _mixture(cone: ShapeCone, n: int, rng: np.random.Generator) -> FloatArray:
    """Simulate how often the fit to pure noise has each number of knots."""
    root, n_edges = np.sqrt(cone.weights), len(cone.candidates)
    if not cone.is_isotonic and n_edges <= min(DENSE_EDGES, DENSE_ENTRIES / len(root)):
        linear = cone.covariates
        linear = linear if cone.increasing else np.c_[linear, cone.t - cone.t.mean()]
        space = np.linalg.qr(linear * root[:, None])[0]
        edges = cone.edges() * root
        outside = edges - (edges @ space) @ space.T
        new = np.linalg.norm(outside, axis=1) > DEPENDENT * np.linalg.norm(edges, axis=1)
        if not new.any():
            raise _confounded()
        return edge_weights(outside[new], n, rng)
    noise = (rng.standard_normal(len(root)) / root for _ in range(n))
    knots = (cone.isotonic_knots(z) if cone.is_isotonic else cone.project(z).knots for z in noise)
    dimensions = np.array([len(found) for found in knots])
    return face_weights(dimensions, int(dimensions.max()))
