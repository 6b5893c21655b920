"""The whole method as one estimator."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from bpcore.answers.attributes import attributes_of
from bpcore.answers.methods import Groups, Propensity, Table
from bpcore.bounds.assembly import assemble
from bpcore.bounds.search import Search, Trial, prepare_search, train_candidate
from bpcore.bounds.validation import Validation, validate
from bpcore.codec.model_file import read_model, write_model
from bpcore.codec.pickling import frozen, thawed
from bpcore.data.cohort import Cohort, build_cohort
from bpcore.data.events import event_values
from bpcore.data.labels import label_text
from bpcore.data.meanings import Inspected, suspicions
from bpcore.data.randomisation import randomisation_warnings
from bpcore.data.recoding import recoded_note
from bpcore.data.vectors import as_frame, as_series
from bpcore.errors import BoundsWarning
from bpcore.evaluation import Rows
from bpcore.evaluation.training import Training
from bpcore.finding.spending import GainCurves
from bpcore.fitted.joint import first_of
from bpcore.fitted.model import Model, params_as_fitted
from bpcore.nuisance.fitting import fit_weighting
from bpcore.nuisance.weighting import Weighting
from bpcore.numerics.cores import load_before_threads, using_cores
from bpcore.parameters import Parameters
from bpcore.parameters.declaring import documented
from bpcore.settings import Settings, check_settings

load_before_threads(scikit_learn=True)


@documented
class PotentialOutcomeBounds(Parameters, GainCurves, BaseEstimator):
    """Lower and upper bounds on each person's outcome under each treatment.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    arms_ : tuple of str
        The arms' labels, the control first.
    covariates_ : tuple of str
    n_features_in_ : int
    dropped_ : dict
        How many rows had no treatment, no outcome or a weight of 0.
    warnings_, notes_ : tuple of str
        What limits the bounds' use, and what was assumed or inferred.
    scale_ : str
        "linear" or "log": the scale that was given or chosen.
    horizon_ : float or None
        The horizon that was given or chosen.
    since_ : Timestamp, number or None
        With `dates`, where the outcome has changed: the date from which rows count.
    average_effect_ : DataFrame of shape (arms - 1, 3)
        For each arm but the control: `estimate`, and its 95% interval from `low` to `high`.
    group_effect_ : DataFrame
        The same within each group: `group`, `arm`, `estimate`, `low` and `high`.
    cause_effect_ : DataFrame
        With competing causes, the effect on the chance of each: `cause`, `arm`, `estimate`, `low`
        and `high`.
    sensitivity_ : DataFrame of shape (arms - 1, 3)
        For each arm but the control: `tipping`, the odds of hidden confounding at which the
        effect's interval reaches zero; the strongest measured `covariate`; its `covariate_odds`.
    gaps_ : DataFrame
        Kinds of people who almost never had an arm: `arm`, `rule`, `people` and how many `had` it.
    candidates_, overlap_, balance_, group_fcr_ : DataFrame
        Held-out figures for each candidate, arm, covariate and group; see docs/library.md.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X, treated = rng.normal(size=(400, 2)), rng.integers(2, size=400)
    >>> y = X[:, 0] + treated + rng.normal(size=400)
    >>> model = PotentialOutcomeBounds(fcr=0.1, kernel="linear").fit(X, treated, y)
    >>> list(model.predict_bounds(X))
    ['lower_0', 'upper_0', 'lower_1', 'upper_1']
    >>> model.predict_chance([[0, 0]], safe_range=(0, None)).round(1).to_numpy()
    array([[0.5, 0.8]])
    >>> model.recommend([[1, 0]], safe_range=(0, None), risk=0.1)["recommendation"][0]
    '1'
    """

    def settings(self) -> Settings:
        """The checked parameters, as the stage functions take them. Internal."""
        return check_settings(self.get_params(deep=False))

    def fit(
        self,
        X: Table,
        treatment: ArrayLike,
        y: ArrayLike,
        propensity: Propensity = None,
        *,
        groups: Groups = None,
        ids: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        event: ArrayLike | None = None,
        clusters: Groups = None,
        dates: Groups = None,
        target: Table | None = None,
    ) -> Self:
        """Learn the bounds.

        Parameters
        ----------
        X : DataFrame or array-like of shape (rows, covariates)
            What was known before treatment: numbers, dates or categories, which may be missing.
        treatment : array-like of shape (rows,)
            The label of the arm that each row received. There may be two to eight arms.
            Or the dose that it received, as a number; see `doses`.
        y : array-like of shape (rows,)
            The outcome. Keep the rows where it is missing: the others are weighted for them.
        propensity : float, array-like or DataFrame, optional
            Known chances of each arm. With two arms, a number or a vector is the chance of the
            arm that is not the control; otherwise give a column for each arm.
        groups : array-like of shape (rows,), str, list of str or DataFrame, optional
            A label a row, or the name of a column of X, to report or calibrate within. Of several
            columns the first plays that part, and `summary` gives the effects within each. More
            than 12 distinct numbers are cut into four bands, unless the column is categorical.
        ids : array-like of shape (rows,), optional
            Rows that share one count as one person, and stay on one side of every split.
        sample_weight : array-like of shape (rows,), optional
            How many people of the population each row's person stands for, as in a survey.
        event : array-like of shape (rows,), optional
            Where `y` is a time: whether it ended in the event (1, True, "dead") or was censored.
        clusters : array-like of shape (rows,) or str, optional
            Each row's school, hospital or village, or the column of X that holds it. The FCR
            then applies to a person in a new cluster. By default, a category of X within which the
            treatment never varies.
        dates : array-like of shape (rows,) or str, optional
            When each row's treatment began, as dates or as numbers such as years, or the column of
            X that holds them. A trend or a season is allowed for, and answers are for the latest
            date, averaged over the year. If the outcome has changed, only the rows since count.
        target : DataFrame or array-like of shape (people, covariates), optional
            The covariates of the people whom the model is for. The FCR and the average effect are
            then theirs.

        Returns
        -------
        self

        Raises
        ------
        InputError
            For bad input or parameters. The message gives the mend.
        FCRNotMetError
            Where the rows cannot support the required FCR. The message says what would help.
        """
        settings = self.settings()
        rows: dict[str, Any] = {"groups": groups, "ids": ids, "sample_weight": sample_weight}
        rows |= {"clusters": clusters, "dates": dates, "target": target}
        cohort = self.cohort(settings, X, treatment, y, propensity, event, rows)
        with using_cores(settings.n_jobs):
            weighting = fit_weighting(cohort, settings.weighting)
            search = prepare_search(weighting, settings)
            trials = [train_candidate(search, candidate) for candidate in search.candidates]
        self._adopt(assemble(search, trials, validate(search, trials)), self._current_params())
        given = Rows(
            X, treatment, y, None, propensity, groups, ids, sample_weight, event, clusters, dates
        )
        self.remember(weighting, settings, given)
        for message in self.warnings_:
            warnings.warn(message, BoundsWarning, stacklevel=2)
        return self

    def remember(self, weighting: Weighting, settings: Settings, rows: Rows) -> None:
        """Keep the training rows, for as long as this object lives. Internal."""
        self._training = Training.of(self.model_, weighting, settings, rows)

    def cohort(
        self,
        settings: Settings,
        X: Table,
        treatment: ArrayLike,
        y: ArrayLike,
        propensity: Propensity,
        event: ArrayLike | None,
        rows: dict[str, Any],
    ) -> Cohort:
        """The checked arguments of `fit`. Internal."""
        cohort = build_cohort(
            X,
            treatment,
            y,
            control=self.control,
            propensity=propensity,
            event=event,
            horizon=settings.horizon,
            event_value=settings.event_value,
            doses=settings.doses,
            **rows,
        )
        table = Inspected.of(
            cohort, as_frame(X), as_series(treatment, "the treatment"), getattr(y, "name", None)
        )
        doubts = (one.message(in_python=True) for one in suspicions(table))
        return replace(
            cohort, warnings=(*doubts, *randomisation_warnings(cohort), *cohort.warnings)
        )

    @classmethod
    def of(cls, params: dict[str, Any], model: Model) -> Self:
        """The estimator of a model that is already fitted. Internal."""
        estimator = cls(**params)
        return estimator._adopt(model, estimator._current_params())

    @classmethod
    def from_stages(cls, search: Search, trials: Sequence[Trial], validation: Validation) -> Self:
        """The estimator that `fit` would give, from stages that ran one by one. Internal."""
        params = search.settings.params() | {"control": search.profile.arms[0]}
        return cls.of(params, assemble(search, trials, validation))

    def _fitted(self) -> Model:
        check_is_fitted(self, "model_", msg="This %(name)s has no bounds yet: call fit or load.")
        return self.model_

    def _current_params(self) -> dict[str, Any]:
        """A user's estimators are copied, since `set_params` changes those in place."""
        params = self.get_params(deep=False)
        return {name: clone(v) if hasattr(v, "get_params") else v for name, v in params.items()}

    def _adopt(self, model: Model, params: dict[str, Any]) -> Self:
        self.model_, self._as_fitted = model, params
        self._training = self._tested = None
        self.__dict__.update(attributes_of(model))
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that loads with no pickle. A loss of your own is not kept in it.

        It holds the parameters that the model was fitted with, and none that was set since.

        Parameters
        ----------
        path : str or path
            The file, which is replaced whole or not at all.
        """
        model = self._fitted()
        params: dict[str, Any] = self._as_fitted | {"n_jobs": self.n_jobs}
        if callable(params["loss"]):
            params["loss"] = "custom"
        if isinstance(params["random_state"], np.random.RandomState):
            params["random_state"] = None
        if not isinstance(params["control"], str | int | float | np.number | np.bool_ | None):
            params["control"] = self.arms_[0]
        if not isinstance(params["population"], str | int | float | np.number | np.bool_):
            params["population"] = label_text(params["population"])
        if not isinstance(params["event_value"], str | int | float | np.number | np.bool_ | None):
            params["event_value"] = list(event_values(params["event_value"]))
        if not isinstance(params["doses"], str):
            params["doses"] = [float(level) for level in params["doses"]]
        write_model({"params": params, "model": model}, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str], trusted: Sequence[str] = ()) -> Self:
        """Read a file that `save` wrote, in this release or an earlier one.

        Parameters
        ----------
        path : str or path
        trusted : sequence of str
            The classes of any learner from outside scikit-learn, as "module.Name".

        Returns
        -------
        PotentialOutcomeBounds
        """
        stored = read_model(path, trusted)
        if "joint" in stored:
            message = f"{path} holds several outcomes, and this is the first. See JointBounds.load."
            warnings.warn(message, BoundsWarning, stacklevel=2)
        params, model = first_of(stored)
        if recode := model.profile.recode:
            warnings.warn(recoded_note(recode), BoundsWarning, stacklevel=2)
        return cls.of(params, model)

    def __getstate__(self) -> dict[str, Any]:
        # People's rows stay in this process.
        state = {k: v for k, v in vars(self).items() if k not in ("_training", "_tested")}
        fitted = {"model_": state.pop("model_")} if "model_" in state else {}
        # The public attributes come from the model, and pandas' pickles do not outlive pandas.
        derived = attributes_of(self.model_) if fitted else {}
        return frozen({name: state[name] for name in state if name not in derived}, fitted)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Parameters that came after the pickle was made take their defaults.
        self.__dict__.update(vars(PotentialOutcomeBounds()) | thawed(state))
        if hasattr(self, "model_"):
            given = vars(self).get("_as_fitted") or self._current_params()
            as_fitted = params_as_fitted(vars(PotentialOutcomeBounds()) | given, self.model_)
            self._adopt(self.model_, as_fitted)
