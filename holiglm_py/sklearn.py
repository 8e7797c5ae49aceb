"""Estimators for scikit-learn: `HolisticRegressor` and `HolisticClassifier`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd

from holiglm_py.api import hglm_model
from holiglm_py.arrays import FloatArray
from holiglm_py.constraints import Constraints, as_constraints, k_max
from holiglm_py.errors import ArgumentError, DataError, import_extra
from holiglm_py.families import Family, resolve_family
from holiglm_py.fitting.options import whole_number
from holiglm_py.results.uncertainty import check_choice
from holiglm_py.validation import cross_validate

import_extra("sklearn", "sklearn", "holiglm_py.sklearn")

from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, is_classifier  # noqa: E402
from sklearn.model_selection import check_cv  # noqa: E402
from sklearn.utils.multiclass import check_classification_targets  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

if TYPE_CHECKING:
    from sklearn.utils import Tags

__all__ = ["HolisticClassifier", "HolisticRegressor"]


def _row_labels(X: Any, y: Any) -> pd.Index | None:
    return next((part.index for part in (X, y) if isinstance(part, pd.DataFrame | pd.Series)), None)


class _Holistic(BaseEstimator):  # type: ignore[misc]
    """What the two estimators share."""

    def __init__(
        self,
        constraints: Constraints = None,
        *,
        family: Family | str = "gaussian",
        k: int | Literal["cv"] | Iterable[int] | None = None,
        cv: Any = 5,
        rule: str = "min",
        fit_intercept: bool = True,
        ridge: float = 0.0,
        solver: str = "auto",
        time_limit: float | None = None,
        gap: float = 0.0,
        n_jobs: int | None = None,
    ) -> None:
        self.constraints = constraints
        self.family = family
        self.k = k
        self.cv = cv
        self.rule = rule
        self.fit_intercept = fit_intercept
        self.ridge = ridge
        self.solver = solver
        self.time_limit = time_limit
        self.gap = gap
        self.n_jobs = n_jobs

    def _solve(self, X: FloatArray, y: Any, index: Any, weights: Any, groups: Any) -> FloatArray:
        """Fit checked arrays, and return the intercept followed by the slopes.

        The rows get their labels back, since a Series inside a constraint is matched by them.
        """
        constraints = list(as_constraints(self.constraints))
        if isinstance(self.k, str):
            check_choice("k, if it is text,", self.k, ("cv",))
        elif self.k is not None and not isinstance(self.k, Iterable):
            constraints.append(k_max(whole_number(self.k, "k", 0)))
        names = getattr(self, "feature_names_in_", None)
        features: Any = X if names is None else dict(zip(names, X.T, strict=True))
        model = hglm_model(
            features if names is None or index is None else pd.DataFrame(X, index, names),
            y if index is None else pd.Series(y, index),
            self.family,
            constraints,
            intercept=self.fit_intercept,
            weights=None if weights is None else np.asarray(weights)[()],
            missing="raise",
            ridge=self.ridge,
            solver=self.solver,
            time_limit=self.time_limit,
            gap=self.gap,
            n_jobs=self.n_jobs,
        )
        if not isinstance(self.k, Iterable):
            self.result_, self.cv_results_, self.k_ = model.fit(), None, self.k
        else:
            splitter = check_cv(self.cv, np.asarray(y), classifier=is_classifier(self))
            splits = list(splitter.split(X, np.asarray(y), groups))
            listed = range(1, X.shape[1] + 1) if isinstance(self.k, str) else self.k
            # An earlier step of a pipeline may leave fewer features than a listed size.
            sizes = [min(whole_number(size, "A size in k", 0), X.shape[1]) for size in listed]
            chosen = cross_validate(model, sizes, splits, "deviance", self.rule, self.n_jobs)
            self.result_, self.cv_results_, self.k_ = chosen.fit, chosen.table, chosen.k
        self.support_ = self.result_.active.to_numpy(copy=True)[int(self.fit_intercept) :]
        return np.concatenate([[0.0] * (not self.fit_intercept), self.result_.params])

    def _predict(self, X: Any, scale: str) -> FloatArray:
        check_is_fitted(self)
        X = validate_data(self, X, dtype=np.float64, reset=False)
        return self.result_.predict(X, scale).to_numpy(copy=True)


class HolisticRegressor(RegressorMixin, _Holistic):  # type: ignore[misc]
    """The best generalized linear model that satisfies some constraints.

    Parameters
    ----------
    constraints : Constraint or list of Constraint, optional
        They name a frame's columns, or an array's as ``x0``, ``x1``, ...
    family : str or Family
        Any family of `hglm`.
    k : int, "cv" or list of int, optional
        At most this many features. With "cv" or a list, the size is chosen among all sizes or
        those listed, by the held-out deviance and with one search for each fold.
    cv : int, splitter or iterable of splits
        The folds, where the size is chosen.
    rule : {"min", "1se"}
        Choose the size of least error, or the smallest within one standard error of it.
    fit_intercept : bool
    ridge, solver, time_limit, gap, n_jobs
        As in `hglm`. Any folds run on ``n_jobs`` workers.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        Exactly zero for a feature that is left out.
    intercept_ : float
    support_ : ndarray of bool
        Which features are active.
    k_ : int or None
        The size that was given or chosen.
    cv_results_ : DataFrame or None
        Where the size is chosen, the held-out ``error`` of each and its ``std_error``.
    result_ : Fit
        The whole fit, with its status, summary and plots.

    Examples
    --------
    >>> import holiglm_py as hg
    >>> data = hg.rhglm(200, [1, 2, 0, -2, 0], seed=0)
    >>> model = HolisticRegressor(k="cv", rule="1se").fit(data.drop(columns="y"), data["y"])
    >>> model.feature_names_in_[model.support_].tolist()
    ['x0', 'x2']
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit the model; ``groups`` go to the splitter in ``cv``."""
        index = _row_labels(X, y)
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        params = self._solve(X, y, index, sample_weight, groups)
        self.intercept_, self.coef_ = float(params[0]), params[1:]
        return self

    def predict(self, X: Any) -> FloatArray:
        """Return the mean response of each row."""
        return self._predict(X, "response")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        name = self.family.name if isinstance(self.family, Family) else self.family
        tags.target_tags.positive_only = name != "gaussian"
        return tags


class HolisticClassifier(ClassifierMixin, _Holistic):  # type: ignore[misc]
    """The best binomial model of two classes that satisfies some constraints.

    The parameters and attributes are those of `HolisticRegressor`, with these differences. For
    more classes, wrap it in scikit-learn's ``OneVsRestClassifier``.

    Parameters
    ----------
    family : str or Family
        ``"binomial"``, or a call with another link such as ``binomial("probit")``.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The second is the event.
    coef_ : ndarray of shape (1, n_features)
    intercept_ : ndarray of shape (1,)
    """

    def __init__(
        self,
        constraints: Constraints = None,
        *,
        family: Family | str = "binomial",
        k: int | Literal["cv"] | Iterable[int] | None = None,
        cv: Any = 5,
        rule: str = "min",
        fit_intercept: bool = True,
        ridge: float = 0.0,
        solver: str = "auto",
        time_limit: float | None = None,
        gap: float = 0.0,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(
            constraints,
            family=family,
            k=k,
            cv=cv,
            rule=rule,
            fit_intercept=fit_intercept,
            ridge=ridge,
            solver=solver,
            time_limit=time_limit,
            gap=gap,
            n_jobs=n_jobs,
        )

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit the model; ``groups`` go to the splitter in ``cv``."""
        if resolve_family(self.family).name != "binomial":
            raise ArgumentError(f"family is {self.family!r}. A classifier needs a binomial one.")
        index = _row_labels(X, y)
        X, y = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(y)
        classes, codes = np.unique(y, return_inverse=True)
        if len(classes) == 1:
            raise DataError(f"y has only one class, {classes[0]}. Give rows of both classes.")
        if len(classes) > 2:
            raise DataError(
                f"Only binary classification is supported. y has {len(classes)} classes: wrap the "
                "estimator in OneVsRestClassifier."
            )
        labelled = pd.Categorical.from_codes(codes, pd.Index(classes))
        params = self._solve(X, labelled, index, sample_weight, groups)
        self.classes_, self.intercept_, self.coef_ = classes, params[:1], params[None, 1:]
        return self

    def decision_function(self, X: Any) -> FloatArray:
        """Return the linear predictor, less its value where the classes are equally likely."""
        eta = self._predict(X, "link")
        return eta - self.result_.family.link.forward(np.array([0.5]))

    def predict_proba(self, X: Any) -> FloatArray:
        """Return the probability of each class, in the order of ``classes_``."""
        event = self._predict(X, "response")
        return np.column_stack([1 - event, event])

    def predict(self, X: Any) -> Any:
        """Return the likelier class of each row."""
        event = self.decision_function(X) > 0
        return self.classes_[event.astype(int)]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
