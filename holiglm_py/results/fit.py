"""The fitted model."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from holiglm_py.errors import ArgumentError
from holiglm_py.fitting import Estimate
from holiglm_py.fitting.criteria import information_criterion
from holiglm_py.fitting.options import number
from holiglm_py.inference import freedom
from holiglm_py.inference.arguments import Seed
from holiglm_py.inference.bootstrap import Bootstrap, bootstrap
from holiglm_py.inference.hypotheses import ConstraintTests, constraint_tests
from holiglm_py.inference.simulation import simulate_coefficients
from holiglm_py.results import storage
from holiglm_py.results.cautions import give_warnings, warn_if_interpolating
from holiglm_py.results.cross_check import CrossCheck, cross_check
from holiglm_py.results.effects import FitEffects
from holiglm_py.results.fit_scorecard import FitScorecard
from holiglm_py.results.importance import importance
from holiglm_py.results.record import LazyRecord
from holiglm_py.results.summary import overview
from holiglm_py.results.uncertainty import check_choice


@dataclass(frozen=True, eq=False, repr=False)
class Fit(FitScorecard, FitEffects):
    """A fitted model, as `hglm` and `load` return it.

    Methods that describe uncertainty take a ``method``:

    - ``"auto"``, the default: Wald's where there are no inequalities, and otherwise intervals that
      cover on, near and far from their boundary;
    - ``"wald"``: the normal approximation, given the selected columns and what binds;
    - ``"selective"``: valid given that these columns were the ones selected;
    - ``"split"``, for `summary`, `tidy` and `conf_int`: those of the fit that `split` returns;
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
    #: The member of a sequence that `FitSequence.best` made this fit from. The two are equal.
    _member: Fit | None = None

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

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Fit):
            return NotImplemented
        return (self._member or self) is (other._member or other)

    def __hash__(self) -> int:
        return object.__hash__(self._member or self)

    def __repr__(self) -> str:
        return repr(overview(self._record.outcome))

    def _repr_html_(self) -> str:
        return overview(self._record.outcome).to_html()

    def importance(self, by: str | None = None) -> pd.DataFrame:
        """Return how much worse the best model is without each selected column or term.

        The search runs again for each, with the same goal, constraints and time limit.

        Parameters
        ----------
        by : {"columns", "terms"}, optional
            The default is what the fit counted.

        Returns
        -------
        DataFrame
            Most important first. ``worse_by`` is the rise in the fit's criterion, or else in
            ``-2 llf``; below about 2 the data hardly prefer this model. ``replaced_by`` and
            ``also_leaves`` say how the other model differs, and ``status`` whether it is proven
            best. What the constraints require is "infeasible", and infinitely important.
        """
        check_choice("by", by, (None, "columns", "terms"))
        if self._is_runner_up:
            raise ArgumentError("A runner-up is not the optimum. Ask the best fit.")
        return importance(self._estimate("importance"), by)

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
        """The observed degrees of freedom: parameters less independent binding constraints."""
        return freedom.observed_df(self._estimate("odf"))

    def edf(self, n: int = 10_000, seed: Seed = 0, *, method: str = "violations") -> float:
        """Return the parameters less the number of binding constraints, averaged over ``n`` draws.

        One counts where a draw of the unconstrained estimate breaks it (``"violations"``), or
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

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, without its rows, to a JSON file that `load` reads."""
        storage.write([fit._record for fit in (self, *self.runners_up)], path)
