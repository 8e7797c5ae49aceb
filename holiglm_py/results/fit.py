"""The fitted model."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
import pandas as pd

from holiglm_py.arrays import FloatArray
from holiglm_py.errors import ArgumentError
from holiglm_py.fitting import Estimate
from holiglm_py.fitting.criteria import information_criterion
from holiglm_py.fitting.options import number
from holiglm_py.inference import freedom, influence
from holiglm_py.inference.arguments import Seed
from holiglm_py.inference.bootstrap import Bootstrap, bootstrap
from holiglm_py.inference.hypotheses import ConstraintTests, constraint_tests
from holiglm_py.inference.simulation import simulate_coefficients
from holiglm_py.results import plots, prediction, storage
from holiglm_py.results.attributes import FitAttributes
from holiglm_py.results.cautions import give_warnings, warn_if_interpolating
from holiglm_py.results.cross_check import CrossCheck, cross_check
from holiglm_py.results.draws import Spreads
from holiglm_py.results.record import LazyRecord, with_rows
from holiglm_py.results.summary import coefficient_table, model_title, overview, summarize
from holiglm_py.results.tables import Summary
from holiglm_py.results.uncertainty import Method, check_choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Fit(FitAttributes):
    """A fitted model, as `hglm` and `load` return it.

    Methods that describe uncertainty take a ``method``:

    - ``"wald"``: the normal approximation, given the selected columns and the binding rows;
    - ``"truncated"``: ``n`` draws of the normal distribution truncated to the constraints;
    - ``"bootstrap"``: ``n`` resamples of the rows, each fitted anew, selection included.

    The last two also take ``n`` and ``seed``, and the bootstrap ``n_jobs`` and ``progress``. The
    seed is 0 unless given, so that the summary, the intervals and the plots share their draws.

    Examples
    --------
    >>> import holiglm_py as hg
    >>> data = {"y": [1.1, 2.9, 5.2, 6.8, 9.0], "x": [0, 1, 2, 3, 4], "noise": [3, 1, 4, 1, 5]}
    >>> fit = hg.hglm("y ~ x + noise", pd.DataFrame(data), constraints=hg.k_max(1))
    >>> fit.params.round(2).to_dict()
    {'Intercept': 1.06, 'x': 1.97, 'noise': 0.0}
    >>> fit.status
    'optimal'
    """

    #: The next best fits of `hglm_select`, best first.
    runners_up: tuple[Fit, ...] = ()
    _is_runner_up: bool = False

    @classmethod
    def from_estimate(
        cls, estimate: Estimate, runners_up: Sequence[Estimate] = (), *, quiet: bool = False
    ) -> Fit:
        """Wrap an estimate, with the warnings it calls for. This serves the package only."""
        record = LazyRecord(estimate)
        if not quiet:
            give_warnings([record])
            if estimate.spec.criterion is not None:
                warn_if_interpolating(estimate)
        return cls(record, tuple(cls(LazyRecord(other), (), True) for other in runners_up))

    def __repr__(self) -> str:
        return repr(overview(self._record.outcome))

    def _repr_html_(self) -> str:
        return overview(self._record.outcome).to_html()

    def summary(self, alpha: float = 0.05, method: Method = "wald", **options: Any) -> Summary:
        """Return the full report, which prints, and exports with ``to_html`` and ``to_latex``."""
        return summarize(self._record, self._spreads.get(method, options), alpha)

    def tidy(self, alpha: float = 0.05, method: Method = "wald", **options: Any) -> pd.DataFrame:
        """Return the summary's table of coefficients as a frame, indexed by column name."""
        return coefficient_table(self._record.outcome, self._spreads.get(method, options), alpha)

    def conf_int(
        self, alpha: float = 0.05, method: Method = "wald", **options: Any
    ) -> pd.DataFrame:
        """Return the ``lower`` and ``upper`` ends of each coefficient's ``1 - alpha`` interval."""
        return self.tidy(alpha, method, **options)[["lower", "upper"]]

    def cov_params(self, method: Method = "wald", **options: Any) -> pd.DataFrame:
        """Return the covariance of the coefficients, NaN for those aliased or diverging."""
        outcome = self._record.outcome
        unknown = np.logical_or.outer(outcome.aliased, outcome.aliased)
        covariance = np.where(unknown, np.nan, self._spreads.get(method, options).covariance())
        return pd.DataFrame(covariance, self.params.index, self.params.index)

    @overload
    def predict(
        self, data: Any = ..., type: str = ..., *, offset: Any = ..., interval: None = ...
    ) -> pd.Series: ...

    @overload
    def predict(
        self, data: Any = ..., type: str = ..., *, interval: str, **options: Any
    ) -> pd.DataFrame: ...

    def predict(
        self,
        data: Any = None,
        type: str = "response",
        *,
        offset: Any = None,
        interval: str | None = None,
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Any,
    ) -> pd.Series | pd.DataFrame:
        """Predict for new rows.

        Parameters
        ----------
        data : frame or array, optional
            Rows like those fitted, which are the default. A missing value gives NaN.
        type : {"response", "link"}
            The mean, or the linear predictor.
        offset : str or array, optional
            Needed where the fit's offset was given as an array.
        interval : {"confidence", "prediction"}, optional
            Add a ``1 - alpha`` interval for the mean, or for a new response of weight one.

        Returns
        -------
        Series or DataFrame
            One entry for each row; with an interval, ``estimate``, ``lower`` and ``upper``.
        """
        check_choice("type", type, ("response", "link"))
        check_choice("interval", interval, (None, "confidence", "prediction"))
        outcome, on_link = self._record.outcome, type == "link"
        X, shift, index = prediction.new_rows(self._record, data, offset)
        if interval is None:
            if method != "wald" or options:
                raise ArgumentError(
                    f"{next(iter(options), 'method')}= has no meaning without an interval. Write "
                    "predict(data), or predict(data, interval='confidence', ...)."
                )
            return pd.Series(prediction.point(outcome, X, shift, on_link), index)
        if interval == "prediction" and on_link:
            raise ArgumentError("A prediction interval is for a response. Use type='response'.")
        spread = self._spreads.get(method, options)
        if interval == "confidence":
            band = prediction.confidence_band(outcome, spread, X, shift, alpha, on_link)
        else:
            seed = options.get("seed", 0)
            band = prediction.prediction_band(outcome, spread, X, shift, alpha, seed)
        return band.set_axis(index)

    def curve(
        self,
        term: str,
        type: Literal["response", "link", "term"] = "response",
        *,
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Any,
    ) -> pd.DataFrame:
        """Return a term's curve over its range or levels: ``estimate``, ``lower`` and ``upper``.

        It is the mean (``"response"``) or the linear predictor (``"link"``) as the term's variable
        changes in every term that reads it, with the other columns at their means and no offset;
        or the term's own contribution (``"term"``).
        """
        return prediction.curve(self._record, self._spreads.get(method, options), term, type, alpha)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted mean of each row."""
        estimate = self._estimate("fittedvalues")
        eta = estimate.problem.predictor(estimate.solution.coef)
        return self._by_row(estimate.family.mean(eta))

    def residuals(self, type: str = "deviance", *, standardized: bool = False) -> pd.Series:
        """Return the ``"deviance"``, ``"pearson"``, ``"response"`` or ``"working"`` residuals.

        The first two can be standardized, which divides them by
        ``sqrt(dispersion * (1 - leverage))``.
        """
        check_choice("type", type, ("deviance", "pearson") if standardized else influence.TYPES)
        values = influence.residuals(self._estimate("residuals"), type)
        if standardized:
            values = influence.standardize(values, self.leverage.to_numpy(), self.dispersion)
        return self._by_row(values)

    @property
    def leverage(self) -> pd.Series:
        """The diagonal of the hat matrix, given the selected columns and the binding rows."""
        record = with_rows(self._record, "leverage")
        return self._by_row(influence.leverage(record.estimate, record.face, record.wald))

    @property
    def cooks_distance(self) -> pd.Series:
        """Cook's distance of each row, by the one-step approximation."""
        record = with_rows(self._record, "cooks_distance")
        hat = self.leverage.to_numpy()
        return self._by_row(influence.cooks_distance(record.estimate, hat, record.wald))

    def simulate(self, n: int = 1000, seed: Seed = None) -> pd.DataFrame:
        """Draw ``n`` feasible coefficient vectors, one in each row, from the truncated normal."""
        draws = simulate_coefficients(self._estimate("simulate"), n, seed)
        return pd.DataFrame(draws, columns=self.params.index)

    def bootstrap(
        self,
        n: int = 1000,
        seed: Seed = 0,
        *,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Repeat the whole fit on ``n`` resamples; gives ``draws`` and ``selection_frequency``."""
        return bootstrap(self._estimate("bootstrap"), n, seed, n_jobs=n_jobs, progress=progress)

    @property
    def odf(self) -> int:
        """The observed degrees of freedom: the parameters less the independent rows that bind."""
        return freedom.observed_df(self._estimate("odf"))

    def edf(self, n: int = 10_000, seed: Seed = 0, *, method: str = "violations") -> float:
        """Return the parameters less the number of rows that bind, on average over ``n`` draws.

        A row counts where a draw of the unconstrained estimate breaks it (``"violations"``), or
        where it binds at the draw's projection onto the constraints (``"projection"``).
        """
        return freedom.expected_df(self._estimate("edf"), n, seed, method=method)

    def information_criterion(self, criterion: str = "aic", df: str | float = "odf") -> float:
        """Return "aic", "bic" or "ebic" with ``"odf"``, ``"edf"`` or a number as the parameters."""
        if isinstance(df, str):
            check_choice("df", df, ("odf", "edf"))
            df = self.odf if df == "odf" else self.edf()
        estimate = self._estimate("information_criterion")
        return information_criterion(estimate, criterion, number(df, "df"))

    def test_constraints(self, n: int = 10_000, seed: Seed = 0) -> ConstraintTests:
        """Test that all inequalities hold with equality, and that they hold at all.

        ``n`` simulated projections give the weights of the null distributions.
        """
        return constraint_tests(self._estimate("test_constraints"), n, seed)

    def cross_check(
        self, solver: str | None = None, *, time_limit: float | None = None
    ) -> CrossCheck:
        """Solve again with an independent engine, or with ``solver``, and compare."""
        if self._is_runner_up:
            raise ArgumentError("A runner-up is not the optimum. Cross-check the best fit.")
        return cross_check(self._estimate("cross_check"), solver, time_limit)

    def plot(
        self,
        alpha: float = 0.05,
        method: Method = "wald",
        *,
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """Plot the coefficients, other than the intercept, with their intervals."""
        table = self.tidy(alpha, method, **options)
        return plots.coefficients(table, self._record.outcome, alpha, ax)

    def plot_term(self, term: str, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Plot a term's `curve`, which takes the options, with its band."""
        response, scale = self._record.outcome.encoder.response_name, options.get("type")
        labels = {"link": f"linear predictor of {response}", "term": f"effect of {term}"}
        return plots.curve(self.curve(term, **options), labels.get(str(scale), response), ax)

    def plot_residuals(self, *, axes: Sequence[Axes] | None = None) -> list[Axes]:
        """Plot four diagnostics: residuals, their quantiles, their spread, and leverage."""
        rows = {
            "fitted": self.fittedvalues,
            "residual": self.residuals(),
            "standardized": self.residuals(standardized=True),
            "leverage": self.leverage,
            "distance": self.cooks_distance,
        }
        return plots.diagnostics(pd.DataFrame(rows), model_title(self._record.outcome), axes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, without its rows, to a JSON file that `load` reads."""
        storage.write([fit._record for fit in (self, *self.runners_up)], path)

    def _by_row(self, values: FloatArray) -> pd.Series:
        return pd.Series(values, self._estimate("This").spec.design.index)

    @cached_property
    def _spreads(self) -> Spreads:
        return Spreads(self._record)

    def _estimate(self, feature: str) -> Estimate:
        return with_rows(self._record, feature).estimate


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote.

    It predicts and summarises as the original did. What needs the training rows, such as residuals
    or the bootstrap, raises an error.

    Warnings
    --------
    A saved fit holds its formula, which is evaluated as Python. Load only files that you trust.
    """
    best, *others = storage.read(path)
    return Fit(best, tuple(Fit(record, (), True) for record in others))
