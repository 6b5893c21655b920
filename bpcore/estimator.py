"""The whole method as one estimator."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from bpcore.answers.model import Model
from bpcore.answers.prediction import Prediction, forecast_of, predict
from bpcore.answers.theory import generalization_table
from bpcore.choice.assembly import assemble
from bpcore.choice.validation import Validation, validate
from bpcore.codec.model_file import read_model, write_model
from bpcore.codec.pickling import frozen, thawed
from bpcore.errors import BoundsWarning, InputError
from bpcore.inputs.cohort import build_cohort
from bpcore.inputs.labels import label_text
from bpcore.inputs.vectors import as_frame
from bpcore.numerics.cores import using_cores
from bpcore.settings import Settings, check_correlation, check_settings, check_share
from bpcore.training.search import Search, Trial, prepare_search, train_candidate
from bpcore.weights.weighting import fit_weighting

Table: TypeAlias = pd.DataFrame | ArrayLike
Propensity: TypeAlias = float | ArrayLike | pd.DataFrame | Mapping[Any, ArrayLike] | None
Groups: TypeAlias = str | ArrayLike | None
Range: TypeAlias = tuple[float | None, float | None] | Sequence[float | None]

_NEW_ROWS = """X : DataFrame or array-like of shape (rows, covariates)
            Columns are matched by name, or for an array by position.
        groups : array-like of shape (rows,) or str, optional
            Each row's group, or the column of X that holds it. Needed with `calibrate_groups`.
        propensity : as in `fit`, optional
            Known propensities of these rows, in place of the fitted ones."""
_SAFE_RANGE = """safe_range : (low, high)
            The outcomes that count as safe, both ends included. Either end may be None."""


Method = TypeVar("Method", bound=Callable[..., Any])


def _documented(method: Method) -> Method:
    """Fills in the parameters that the methods share, so that `help` shows each in full."""
    method.__doc__ = (method.__doc__ or "").format(new_rows=_NEW_ROWS, safe_range=_SAFE_RANGE)
    return method


class PotentialOutcomeBounds(BaseEstimator):
    """Lower and upper bounds on each person's outcome under each treatment.

    Parameters
    ----------
    fcr : float, default 0.05
        The required false coverage rate in each arm: the share of outcomes that may fall outside
        their bounds. The paper calls it nu.
    loss : {"l1", "l2", "linf"} or callable, default "l2"
        What to make small: the mean, the mean square or the largest of the widths, or a function
        of (widths, weights) that is convex in cvxpy.
    coupled : bool, default False
        Count the widths of everyone (BP-C), not only of the arm's own rows (BP-D).
    kernel : {"auto", "linear", "poly", "rbf", "spline", "boosted"}, default "auto"
        The shape that the bounds may take. "auto" chooses on held-out rows.
    calibration : {"cross", "split", "paper"}, default "cross"
        How the margin is set. docs/calibration.md says what each promises.
    control : label, optional
        The arm that effects are measured against. By default, one such as 0 or "placebo".
    random_state : int, RandomState or None, default 0
        The seed of every split and learner.
    single_learner : bool, default False
        Fit one pair of bounds, with the treatment as a feature.
    learner : scikit-learn regressor, optional
        Supplies the centre of kernel "boosted", in place of the built-in learners.
    propensity_model : {"auto", "logistic"} or scikit-learn classifier, default "auto"
        The model of which arm a person receives.
    propensity_fit : {"cross", "holdout"}, default "cross"
        Cross-fit that model on every row, or give it a half of its own, as the paper does.
    clip : float, default 0.01
        Propensities below this count as this in the weights.
    confidence : float, optional
        The probability with which each arm's FCR must hold for this one model. Without it, the
        FCR holds on average over training sets.
    hidden_confounding : float, default 1
        The odds ratio of unmeasured confounding to allow for.
    calibrate_groups : bool, default False
        Meet the FCR within each of the groups given to `fit`.
    solver : {"auto", "native", "cvxpy"}, default "auto"
    population : {"everyone", "overlap"} or an arm's label, default "everyone"
        Who the promise is for: everyone, the people for whom no arm is rare, or people like those
        who had that arm.
    side : {"auto", "both", "lower", "upper"}, default "auto"
        With one side, the whole FCR is spent on it, and the other stands at the outcome's limit.
        "auto" is "lower" where `fit` is given events, and otherwise "both".
    outcome_range : "auto", (low, high) or None, default "auto"
        The limits that no outcome can pass; either end may be None. "auto" takes 0 where no
        outcome is negative, and an extreme on which outcomes pile up.
    horizon : float, optional
        For times: the outcome is min(time, horizon). With events and no horizon, one is chosen.
    n_jobs : int, optional
        How many cores a fit or a prediction may use; -1 for all. The result does not depend on it.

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
    horizon_ : float or None
        The horizon that was given or chosen.
    average_effect_ : DataFrame of shape (arms - 1, 3)
        For each arm but the control: `estimate`, and its 95% interval from `low` to `high`.
    group_effect_ : DataFrame
        The same within each group: `group`, `arm`, `estimate`, `low` and `high`.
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

    def __init__(
        self,
        fcr: float = 0.05,
        *,
        loss: str | Callable[[Any, np.ndarray], Any] = "l2",
        coupled: bool = False,
        kernel: str = "auto",
        calibration: str = "cross",
        control: str | float | None = None,
        random_state: int | np.random.RandomState | None = 0,
        single_learner: bool = False,
        learner: BaseEstimator | None = None,
        propensity_model: str | BaseEstimator = "auto",
        propensity_fit: str = "cross",
        clip: float = 0.01,
        confidence: float | None = None,
        hidden_confounding: float = 1.0,
        calibrate_groups: bool = False,
        solver: str = "auto",
        population: str | float = "everyone",
        side: str = "auto",
        outcome_range: Literal["auto"] | Range | None = "auto",
        horizon: float | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.fcr = fcr
        self.loss = loss
        self.coupled = coupled
        self.kernel = kernel
        self.calibration = calibration
        self.control = control
        self.random_state = random_state
        self.single_learner = single_learner
        self.learner = learner
        self.propensity_model = propensity_model
        self.propensity_fit = propensity_fit
        self.clip = clip
        self.confidence = confidence
        self.hidden_confounding = hidden_confounding
        self.calibrate_groups = calibrate_groups
        self.solver = solver
        self.population = population
        self.side = side
        self.outcome_range = outcome_range
        self.horizon = horizon
        self.n_jobs = n_jobs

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
    ) -> Self:
        """Learn the bounds.

        Parameters
        ----------
        X : DataFrame or array-like of shape (rows, covariates)
            What was known before treatment: numbers, dates or categories, which may be missing.
        treatment : array-like of shape (rows,)
            The label of the arm that each row received. There may be two to eight arms.
        y : array-like of shape (rows,)
            The outcome. Keep the rows where it is missing: the others are weighted for them.
        propensity : float, array-like or DataFrame, optional
            Known chances of each arm. With two arms, a number or a vector is the chance of the
            arm that is not the control; otherwise give a column for each arm.
        groups : array-like of shape (rows,) or str, optional
            A label a row, or the name of a column of X, to report or calibrate within.
        ids : array-like of shape (rows,), optional
            Rows that share one count as one person, and stay on one side of every split.
        sample_weight : array-like of shape (rows,), optional
            How many people of the population each row's person stands for, as in a survey.
        event : array-like of shape (rows,), optional
            Where `y` is a time: whether it ended in the event (1, True, "dead") or was censored.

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
        cohort = build_cohort(
            X,
            treatment,
            y,
            control=self.control,
            propensity=propensity,
            groups=groups,
            ids=ids,
            sample_weight=sample_weight,
            event=event,
            horizon=settings.horizon,
        )
        with using_cores(settings.n_jobs):
            search = prepare_search(cohort, fit_weighting(cohort, settings.weighting), settings)
            trials = [train_candidate(search, candidate) for candidate in search.candidates]
        self._adopt(assemble(search, trials, validate(search, trials)))
        for message in self.warnings_:
            warnings.warn(message, BoundsWarning, stacklevel=2)
        return self

    @classmethod
    def from_stages(cls, search: Search, trials: Sequence[Trial], validation: Validation) -> Self:
        """The estimator that `fit` would give, from stages that ran one by one. Internal."""
        estimator = cls(control=search.profile.arms[0], **search.settings.params())
        return estimator._adopt(assemble(search, trials, validation))

    def _adopt(self, model: Model) -> Self:
        self.model_ = model
        self.__dict__.update(_attributes(model))
        return self

    def _fitted(self) -> Model:
        check_is_fitted(self, "model_", msg="This %(name)s has no bounds yet: call fit or load.")
        return self.model_

    @property
    def average_effect_(self) -> pd.DataFrame:
        effects = self._effects()
        overall = effects[effects["group"].isna()]
        return overall.drop(columns="group").set_index("arm")

    @property
    def group_effect_(self) -> pd.DataFrame:
        return self._effects().dropna(subset="group").reset_index(drop=True)

    def _effects(self) -> pd.DataFrame:
        return pd.DataFrame(list(forecast_of(self._fitted()).effects))

    def _predict(
        self, X: Table, groups: Groups, propensity: Propensity, signals: bool = False
    ) -> Prediction:
        with using_cores(self.n_jobs):
            return predict(self._fitted(), X, groups, propensity, with_signals=signals)

    @_documented
    def predict_bounds(
        self, X: Table, *, groups: Groups = None, propensity: Propensity = None
    ) -> pd.DataFrame:
        """Each person's bounds under each arm.

        Parameters
        ----------
        {new_rows}

        Returns
        -------
        DataFrame of shape (rows, 2 * arms)
            `lower_<arm>` and `upper_<arm>`, on X's index.
        """
        return self._predict(X, groups, propensity).outcomes()

    @_documented
    def predict_effect(
        self,
        X: Table,
        correlation: float | None = None,
        *,
        groups: Groups = None,
        propensity: Propensity = None,
    ) -> pd.DataFrame:
        """Bounds on Y(arm) - Y(control) for each person, at the required FCR.

        Parameters
        ----------
        {new_rows}
        correlation : float from -1 to 1, optional
            Between what the covariates leave unexplained in the two arms. No data can tell it.
            By default the bounds hold whatever the dependence, and are wider.

        Returns
        -------
        DataFrame of shape (rows, 2 * (arms - 1))
            `lower_<arm>` and `upper_<arm>` for each arm but the control.
        """
        prediction = self._predict(X, groups, propensity, correlation is not None)
        effects = self._effect_bounds(prediction, correlation)
        if unbounded := int(np.isinf(effects.to_numpy()).any(axis=1).sum()):
            message = (
                f"The effect's bounds are infinite for {unbounded:,} of {len(effects):,} rows. "
                "They need each arm at half the required FCR, and so twice as many training rows."
            )
            warnings.warn(message, BoundsWarning, stacklevel=2)
        return effects

    def _effect_bounds(self, prediction: Prediction, correlation: float | None) -> pd.DataFrame:
        if correlation is None:
            return prediction.effects()
        return prediction.effects_given(check_correlation(correlation, self.get_params(deep=False)))

    @_documented
    def predict_chance(
        self, X: Table, safe_range: Range, *, groups: Groups = None, propensity: Propensity = None
    ) -> pd.DataFrame:
        """The chance that each person's outcome is in the safe range, under each arm.

        Parameters
        ----------
        {new_rows}
        {safe_range}

        Returns
        -------
        DataFrame of shape (rows, arms)
            `chance_<arm>`. Where an arm is flagged, its chance is extrapolated.
        """
        return self._predict(X, groups, propensity, True).chances(safe_range)

    @_documented
    def predict_mean(
        self, X: Table, *, groups: Groups = None, propensity: Propensity = None
    ) -> pd.DataFrame:
        """Each person's expected outcome under each arm; for times, up to the horizon.

        Parameters
        ----------
        {new_rows}

        Returns
        -------
        DataFrame of shape (rows, arms)
            `mean_<arm>`. For a yes-or-no outcome it is the chance of yes.
        """
        return self._predict(X, groups, propensity, True).means()

    @_documented
    def predict_flags(
        self, X: Table, *, groups: Groups = None, propensity: Propensity = None
    ) -> pd.DataFrame:
        """Where the training rows cannot speak for a person, so that answers are extrapolated.

        Parameters
        ----------
        {new_rows}

        Returns
        -------
        DataFrame of booleans
            `rare_<arm>`, `outside_range_<arm>`, `unbounded_<arm>` and `unseen_category`. Where
            they apply, also `rarely_seen_<arm>`, `unseen_group` and `outside_population`.
        """
        return self._predict(X, groups, propensity).flags()

    def predict_propensity(self, X: Table) -> pd.DataFrame:
        """The chance that a person like this receives each arm.

        Parameters
        ----------
        X : DataFrame or array-like of shape (rows, covariates)

        Returns
        -------
        DataFrame of shape (rows, arms)
            `propensity_<arm>`.
        """
        profile, frame = self._fitted().profile, as_frame(X)
        matrix = profile.encoder.transform(frame).matrix
        values = profile.weigher.with_gaps(matrix, profile.propensity_model.predict(matrix))
        return pd.DataFrame(values, frame.index, [f"propensity_{arm}" for arm in self.arms_])

    @_documented
    def recommend(
        self,
        X: Table,
        safe_range: Range,
        risk: float | None = None,
        *,
        groups: Groups = None,
        propensity: Propensity = None,
    ) -> pd.DataFrame:
        """The arm that keeps each person's outcome in the safe range, if any does.

        Parameters
        ----------
        {new_rows}
        {safe_range}
        risk : float, optional
            By default an arm is safe where both its bounds are in the range, and a row with any
            flag gets no recommendation. With a risk, it is the unflagged arm with the highest
            chance, where that is at least 1 - risk. A risk of 1 names the best arm regardless.

        Returns
        -------
        DataFrame of shape (rows, arms + 2)
            `status_<arm>` ("safe", "unsafe" or "uncertain"), `recommendation` (missing where
            there is none) and `reason`.
        """
        return self._predict(X, groups, propensity, risk is not None).decisions(safe_range, risk)

    @_documented
    def predict_table(
        self,
        X: Table,
        safe_range: Range | None = None,
        *,
        risk: float | None = None,
        correlation: float | None = None,
        groups: Groups = None,
        propensity: Propensity = None,
    ) -> pd.DataFrame:
        """Every answer, in one pass.

        Parameters
        ----------
        {new_rows}
        {safe_range}
        risk : float, optional
            As in `recommend`.
        correlation : float, optional
            As in `predict_effect`.

        Returns
        -------
        DataFrame
            The bounds, the effects (prefixed `effect_`), the flags and the means; with a safe
            range, also the recommendation and the chances.
        """
        if risk is not None and safe_range is None:
            raise InputError("A risk needs a safe range: say which outcomes count as safe.")
        prediction = self._predict(X, groups, propensity, self._fitted().forecast is not None)
        return self._table(prediction, safe_range, risk, correlation)

    def _table(
        self,
        prediction: Prediction,
        safe_range: Range | None,
        risk: float | None,
        correlation: float | None,
    ) -> pd.DataFrame:
        forecasts = prediction.model.forecast is not None
        parts = [
            prediction.outcomes(),
            self._effect_bounds(prediction, correlation).add_prefix("effect_"),
            prediction.flags(),
        ]
        if safe_range is not None:
            parts.append(prediction.decisions(safe_range, risk))
        if forecasts:
            parts.append(prediction.means())
        if forecasts and safe_range is not None:
            parts.append(prediction.chances(safe_range))
        return pd.concat(parts, axis=1)

    def generalization_bound(self, delta: float = 0.05) -> pd.DataFrame:
        """The paper's Theorem 2 for each outcome and effect.

        Parameters
        ----------
        delta : float, default 0.05
            The probability with which the theorem's bound may fail.

        Returns
        -------
        DataFrame
            A row for each outcome and effect, with its `bound` on the FCR and a plain `reading`.
        """
        terms = [arm.theorem for arm in self._fitted().arms]
        return generalization_table(self.arms_, terms, check_share("delta", delta, "0.05"))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that loads with no pickle. A loss of your own is not kept in it.

        Parameters
        ----------
        path : str or path
            The file, which is replaced whole or not at all.
        """
        model, params = self._fitted(), self.get_params(deep=False)
        if callable(self.loss):
            params["loss"] = "custom"
        if isinstance(self.random_state, np.random.RandomState):
            params["random_state"] = None
        if not isinstance(self.control, str | int | float | np.number | np.bool_ | None):
            params["control"] = self.arms_[0]
        if not isinstance(self.population, str | int | float | np.number | np.bool_):
            params["population"] = label_text(self.population)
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
        return cls(**stored["params"])._adopt(stored["model"])

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        fitted = {"model_": state.pop("model_")} if "model_" in state else {}
        # The public attributes come from the model, and pandas' pickles do not outlive pandas.
        derived = _attributes(self.model_) if fitted else {}
        return frozen({name: state[name] for name in state if name not in derived}, fitted)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Parameters that came after the pickle was made take their defaults.
        self.__dict__.update(vars(PotentialOutcomeBounds()) | thawed(state))
        if hasattr(self, "model_"):
            self._adopt(self.model_)


def _attributes(model: Model) -> dict[str, Any]:
    profile = model.profile
    overlap = pd.DataFrame(list(profile.overlap))
    return {
        "arms_": profile.arms,
        "covariates_": profile.encoder.columns,
        "n_features_in_": len(profile.encoder.columns),
        "dropped_": profile.dropped,
        "warnings_": model.warnings,
        "notes_": profile.notes,
        "horizon_": profile.horizon,
        "gaps_": pd.DataFrame(list(profile.gaps), columns=["arm", "rule", "people", "had"]),
        "candidates_": pd.DataFrame(list(model.candidates)),
        "overlap_": overlap.set_index("arm", drop=False).rename_axis(None),
        "balance_": pd.DataFrame(list(profile.balance)),
        "group_fcr_": pd.DataFrame(list(model.group_fcr)),
    }
