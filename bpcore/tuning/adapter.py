"""`PotentialOutcomeBounds` with scikit-learn's `fit(X, y)`."""

import warnings
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.utils.validation import check_is_fitted

from bpcore.answers.methods import Table
from bpcore.data.names import find_column, locate, quote
from bpcore.data.table import Data
from bpcore.data.vectors import as_frame, is_numbered
from bpcore.errors import BoundsWarning, InputError
from bpcore.estimator import PotentialOutcomeBounds
from bpcore.evaluation import Rows
from bpcore.nuisance.fitting import fit_weighting
from bpcore.numerics.arrays import Floats
from bpcore.numerics.cores import using_cores
from bpcore.settings import check_share
from bpcore.treatment.kinds import treatment_kind
from bpcore.tuning.interval_score import weighted_interval_score

Column = str | int | None

_ROLES = "treatment", "propensity", "ids", "sample_weight", "event", "clusters", "dates"
# These say what is asked, and not how well it is answered.
_THE_QUESTION = (
    *("fcr", "side", "horizon", "event_value", "population", "doses", "control"),
    *("hidden_confounding", "confidence"),
)


class BoundsEstimator(RegressorMixin, BaseEstimator):
    """Bounds for `GridSearchCV`, `cross_validate` and `Pipeline`, which pass only X and y.

    The treatment, and anything else that `PotentialOutcomeBounds.fit` takes for each row, is a
    column of X. Give its name or, in an array, its position. Such columns are no covariates.

    Parameters
    ----------
    estimator : PotentialOutcomeBounds
        Its parameters are tuned as `estimator__kernel` and so on.
    treatment : str or int
    propensity : str, int or float, optional
        With two arms: the column of known chances, or one chance for all, such as 0.5.
    ids, sample_weight, event, clusters, dates : str or int, optional
        With `ids` or `clusters`, split by them too, as `GroupKFold` does.
    groups : str or list of str, optional
        Covariates, as in `PotentialOutcomeBounds.fit`.
    score_fcr : float, optional
        The FCR at which `score` judges the bounds; by default the estimator's. A search over
        `estimator__fcr` needs it, since scores at two FCRs cannot be compared.

    Attributes
    ----------
    estimator_ : PotentialOutcomeBounds
        The fitted model, with its bounds, recommendations and summary.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame({"age": rng.normal(size=400), "drug": rng.integers(2, size=400)})
    >>> y = X["age"] + X["drug"] + rng.normal(size=400)
    >>> bounds = BoundsEstimator(PotentialOutcomeBounds(0.1, kernel="linear"), treatment="drug")
    >>> round(cross_val_score(bounds, X, y, cv=2).mean())
    -4
    """

    def __init__(
        self,
        estimator: PotentialOutcomeBounds,
        treatment: str | int,
        *,
        propensity: Column | float = None,
        groups: str | list[str] | None = None,
        ids: Column = None,
        sample_weight: Column = None,
        event: Column = None,
        clusters: Column = None,
        dates: Column = None,
        score_fcr: float | None = None,
    ) -> None:
        self.estimator = estimator
        self.treatment = treatment
        self.propensity = propensity
        self.groups = groups
        self.ids = ids
        self.sample_weight = sample_weight
        self.event = event
        self.clusters = clusters
        self.dates = dates
        self.score_fcr = score_fcr

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        return tags

    def set_params(self, **params: Any) -> Self:
        """As in scikit-learn, but a parameter that changes what is scored is refused.

        Parameters
        ----------
        **params
            Any but `score_fcr`, the columns' roles, and the estimator's `side`, `horizon`,
            `event_value`, `population`, `doses`, `control`, `hidden_confounding` and `confidence`;
            and its `fcr` only if there is a `score_fcr`. A search would favour whichever asks
            least. Give those to the constructors.

        Returns
        -------
        self
        """
        other = params.get("estimator", self.estimator)
        pairs: dict[str, tuple[Any, Any]] = {
            name: (now := getattr(self, name), params.get(name, now))
            for name in ("score_fcr", *_ROLES)
        }
        for name in _THE_QUESTION[self.score_fcr is not None :]:
            wanted = params.get(f"estimator__{name}", getattr(other, name, None))
            pairs[name] = getattr(self.estimator, name, None), wanted
        for name, (now, wanted) in pairs.items():
            if not np.array_equal(now, wanted):
                owner = "PotentialOutcomeBounds" if name in _THE_QUESTION else "BoundsEstimator"
                pin = ", or score every FCR at one, with BoundsEstimator(..., score_fcr=0.1)"
                raise InputError(
                    f"Scores cannot be compared between values of `{name}`, which changes what is "
                    f"scored. Give {owner}(...) one value for all{pin * (name == 'fcr')}."
                )
        return super().set_params(**params)

    def fit(self, X: Table, y: ArrayLike) -> Self:
        """Learn the bounds, and the weights by which they will be scored.

        Parameters
        ----------
        X : DataFrame or array-like of shape (rows, columns)
            The covariates, the treatment, and any other column that was named.
        y : array-like of shape (rows,)

        Returns
        -------
        self
        """
        if not isinstance(self.estimator, PotentialOutcomeBounds):
            raise InputError(
                f"BoundsEstimator wraps a PotentialOutcomeBounds(), not {quote(self.estimator)}."
            )
        model, rows = clone(self.estimator), self._rows(X, y)
        settings = model.settings()
        given = settings.fcr if self.score_fcr is None else self.score_fcr
        self._fcr = check_share("score_fcr", given, "0.05")
        others = {role: getattr(rows, role) for role in (*_ROLES[2:], "groups") if role != "event"}
        cohort = model.cohort(
            settings, rows.X, rows.treatment, y, rows.propensity, rows.event, others
        )
        # The defaults, so that no candidate is scored by weights of its own choosing.
        fixed = PotentialOutcomeBounds(population=model.population, scale="linear")
        with using_cores(settings.n_jobs):
            weighting = fit_weighting(cohort, fixed.settings().weighting)
        data = weighting.rows.data
        self._nuisances, self._timeline = weighting.models, data.timeline
        self._extremes = float(np.nanmin(data.y)), float(np.nanmax(data.y))
        # A horizon that is chosen from the rows must be the same for every candidate too.
        model.set_params(horizon=data.horizon)
        self.estimator_ = model.fit(
            rows.X, rows.treatment, y, rows.propensity, event=rows.event, **others
        )
        self.n_features_in_ = as_frame(X).shape[1]
        return self

    def predict(self, X: Table) -> Floats:
        """Each row's expected outcome under the treatment that X gives it.

        Parameters
        ----------
        X : DataFrame or array-like of shape (rows, columns)

        Returns
        -------
        ndarray of shape (rows,)
            NaN where the treatment is missing. For bounds, use `estimator_.predict_bounds(X)`.
        """
        check_is_fitted(self, "estimator_")
        model, frame = self.estimator_, _named(X)
        kind = treatment_kind(model.model_.profile.doses)
        had = kind.read(self._column(frame, "treatment"), model.arms_)
        people = model._predict(frame, None, None, True).people
        data = Data.of(
            X=people.X,
            arm=had.codes,
            arm_count=len(model.arms_),
            dose=had.dose,
            y=np.zeros(len(frame)),
        )
        return np.where(had.codes < 0, np.nan, kind.as_received(people, data).mean()[data.own])

    def score(self, X: Table, y: ArrayLike) -> float:
        """Minus the weighted interval score, so that higher is better.

        A row's interval score is the width of the bounds on its own arm, plus 2 / FCR times the
        distance by which its outcome lies outside. Each arm's rows are weighted to stand for the
        population, by weights that depend on no tuned parameter, and the arms are averaged.

        Parameters
        ----------
        X : DataFrame or array-like of shape (rows, columns)
        y : array-like of shape (rows,)

        Returns
        -------
        float
            In the outcome's units.
        """
        check_is_fitted(self, "estimator_")
        model, fixed = self.estimator_, self._nuisances
        with using_cores(model.n_jobs):
            judged = (given := self._rows(X, y).checked()).judged(model)
        for name in ("ids", "clusters"):
            if model._training and model._training.shared(name, getattr(given, name)):
                message = (
                    f"Some of the scored rows' {name} were in training too, which favours a model "
                    f"that memorises them. Split by `{name}`: cv=GroupKFold(), with groups=."
                )
                warnings.warn(message, BoundsWarning, stacklevel=2)
        data = judged.rows.data
        nuisance = fixed.for_test_rows(data, fixed.predict(data.X, data.known_propensity))
        if data.date is not None and self._timeline is not None:
            nuisance = replace(nuisance, current=self._timeline.current(data.date))
        sides = model.model_.profile.limits.kept_sides
        rows = fixed.weigh(data, nuisance)
        return -weighted_interval_score(rows, judged.bounds, self._fcr, sides, self._extremes)

    def _rows(self, X: Table, y: ArrayLike) -> Rows:
        frame = _named(X)
        roles = [role for role in _ROLES if role == "treatment" or getattr(self, role) is not None]
        given: dict[str, Any] = {"propensity": self.propensity, "groups": self.groups}
        if isinstance(self.propensity, Real) and not isinstance(self.propensity, Integral):
            roles.remove("propensity")
        columns = {role: self._column(frame, role) for role in roles}
        covariates = frame.drop(columns=[column.name for column in columns.values()])
        return Rows(covariates, y=y, **given | columns)

    def _column(self, frame: pd.DataFrame, role: str) -> pd.Series:
        wanted, names = getattr(self, role), list(frame.columns)
        if isinstance(wanted, Integral) and -len(names) <= int(wanted) < len(names):
            return frame.iloc[:, int(wanted)]
        if not isinstance(wanted, str):
            raise InputError(
                f"Give BoundsEstimator's `{role}` as the name of one of X's {len(names):,} "
                "columns, or as its position."
            )
        if locate([wanted], names) == [None] and names == _unnamed(len(names)):
            raise InputError(
                f"X has no column names, so {quote(wanted)} cannot be found. In a Pipeline, call "
                f'set_output(transform="pandas"); or give `{role}` as a position.'
            )
        renamed = [name for name in names if str(name).endswith(f"__{wanted}")]
        if locate([wanted], names) == [None] and len(renamed) == 1:
            # As a ColumnTransformer calls it.
            wanted = renamed[0]
        return frame.iloc[:, find_column(wanted, names, role)]


def _unnamed(count: int) -> list[str]:
    return [f"x{place}" for place in range(count)]


def _named(X: Table) -> pd.DataFrame:
    """An array's columns get names, which they keep when the treatment's is taken out."""
    frame = as_frame(X)
    if not is_numbered(frame.columns):
        return frame
    return frame.set_axis(_unnamed(frame.shape[1]), axis="columns").infer_objects()
