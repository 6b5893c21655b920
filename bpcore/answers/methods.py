"""The questions that a fitted estimator answers, as its public methods."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bpcore.answers import explanations
from bpcore.answers.allocation import offers, within_budget
from bpcore.answers.prediction import Prediction, predict
from bpcore.data.costs import read_costs
from bpcore.data.vectors import as_frame
from bpcore.errors import BoundsWarning, InputError
from bpcore.fitted.model import Model, forecast_of
from bpcore.fitted.theory import generalization_table
from bpcore.numerics.cores import using_cores
from bpcore.policy.simple_rule import find_rule
from bpcore.settings import check_correlation, check_share

Table: TypeAlias = pd.DataFrame | ArrayLike
Propensity: TypeAlias = float | ArrayLike | pd.DataFrame | Mapping[Any, ArrayLike] | None
Groups: TypeAlias = str | ArrayLike | None
Range: TypeAlias = tuple[float | None, float | None] | Sequence[float | None]
Costs: TypeAlias = Mapping[Any, float | str | ArrayLike] | pd.DataFrame | float | str | ArrayLike

_NEW_ROWS = """X : DataFrame or array-like of shape (rows, covariates)
            Columns are matched by name, or for an array by position.
        groups : array-like of shape (rows,) or str, optional
            Each row's group, or the column of X that holds it. Needed with `calibrate_groups`.
        propensity : as in `fit`, optional
            Known propensities of these rows, in place of the fitted ones."""
_SAFE_RANGE = """safe_range : (low, high)
            The outcomes that count as safe, both ends included. Either end may be None. For a
            yes-or-no outcome, (1, 1) is yes."""
_INTERVAL = """interval : float, optional
            A confidence level, such as 0.9. It adds intervals that say how sure the model is of
            each figure. They hold on average over people, and are no bounds on an outcome."""
_COSTS = """costs : mapping from arm to cost
            A cost is a number, a value for each row, or the name of a column of X. The control's
            is 0 unless given. A cost alone is that of every other arm. Doses have one a level."""
_GAIN = """risk : float, optional
            With a safe range, an arm is bought only where it is safe as in `recommend`: by its
            bounds or, given a risk, by its chance. At a risk of 1, any gain counts.
        better : "higher" or "lower", optional
            The gain is then in the mean. By default it is in the chance of the safe range."""


Method = TypeVar("Method", bound=Callable[..., Any])


def documented_rows(method: Method) -> Method:
    """Fills in the parameters that the methods share, so that `help` shows each in full."""
    method.__doc__ = (method.__doc__ or "").format(
        new_rows=_NEW_ROWS, safe_range=_SAFE_RANGE, interval=_INTERVAL, costs=_COSTS, gain=_GAIN
    )
    return method


class Answers:
    """The half of `PotentialOutcomeBounds` that reads the fitted model.

    Nothing that it imports may import scikit-learn on loading: that would double the time of a
    small `bp predict`.
    """

    model_: Model
    arms_: tuple[str, ...]
    covariates_: tuple[str, ...]
    n_jobs: int | None
    # The parameters that the model was fitted with, whatever has been set since.
    _as_fitted: dict[str, Any]

    def _fitted(self) -> Model:
        return self.model_

    @property
    def average_effect_(self) -> pd.DataFrame:
        effects = self._effects()
        overall = effects[effects["group"].isna()]
        return overall.drop(columns="group").set_index("arm")

    @property
    def group_effect_(self) -> pd.DataFrame:
        return self._effects().dropna(subset="group").reset_index(drop=True)

    @property
    def cause_effect_(self) -> pd.DataFrame:
        causes = forecast_of(self._fitted()).causes
        found = [one for one in (causes.averages if causes else ()) if one["cause"] is not None]
        records = [one | one["effect"] for one in found if one["effect"]]
        return pd.DataFrame(records, columns=["cause", "arm", "estimate", "low", "high"])

    @property
    def sensitivity_(self) -> pd.DataFrame:
        if not (found := forecast_of(self._fitted()).sensitivity):
            raise InputError("This model was fitted before `sensitivity_` existed. Fit it again.")
        table = pd.DataFrame(map(vars, found), pd.Index(self.arms_[1:], name="arm"))
        return table[["tipping", "covariate", "covariate_odds"]]

    def _effects(self) -> pd.DataFrame:
        return pd.DataFrame(list(forecast_of(self._fitted()).effects))

    def _predict(
        self, X: Table, groups: Groups, propensity: Propensity, with_predictions: bool = False
    ) -> Prediction:
        with using_cores(self.n_jobs):
            return predict(self._fitted(), X, groups, propensity, with_predictions=with_predictions)

    @documented_rows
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

    @documented_rows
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
            It assumes that effects vary smoothly: where a few people respond and the rest do not,
            the bounds miss too often even at the right correlation. By default they hold whatever
            the dependence, and are wider.

        Returns
        -------
        DataFrame of shape (rows, 2 * (arms - 1))
            `lower_<arm>` and `upper_<arm>` for each arm but the control.
        """
        prediction = self._predict(X, groups, propensity, correlation is not None)
        effects = prediction.effects(self._checked(correlation))
        if unbounded := int(np.isinf(effects.to_numpy()).any(axis=1).sum()):
            message = (
                f"The effect's bounds are infinite for {unbounded:,} of {len(effects):,} rows. "
                "They need each arm at half the required FCR, and so twice as many training rows."
            )
            warnings.warn(message, BoundsWarning, stacklevel=2)
        return effects

    def _checked(self, correlation: float | None) -> float | None:
        return None if correlation is None else check_correlation(correlation, self._as_fitted)

    @documented_rows
    def predict_chance(
        self,
        X: Table,
        safe_range: Range,
        *,
        interval: float | None = None,
        groups: Groups = None,
        propensity: Propensity = None,
    ) -> pd.DataFrame:
        """The chance that each person's outcome is in the safe range, under each arm.

        Parameters
        ----------
        {new_rows}
        {safe_range}
        {interval}

        Returns
        -------
        DataFrame of shape (rows, arms)
            `chance_<arm>`. Where an arm is flagged, its chance is extrapolated. An `interval` adds
            `chance_low_<arm>` and `chance_high_<arm>`.
        """
        with using_cores(self.n_jobs):
            return self._predict(X, groups, propensity, True).chances(safe_range, interval)

    @documented_rows
    def predict_mean(
        self,
        X: Table,
        *,
        interval: float | None = None,
        groups: Groups = None,
        propensity: Propensity = None,
    ) -> pd.DataFrame:
        """Each person's expected outcome under each arm; for times, up to the horizon.

        Parameters
        ----------
        {new_rows}
        {interval}

        Returns
        -------
        DataFrame of shape (rows, arms)
            `mean_<arm>`. For a yes-or-no outcome it is the chance of yes. An `interval` adds
            `mean_low_<arm>` and `mean_high_<arm>` and, for the difference from the control's mean,
            `effect_<arm>`, `effect_low_<arm>` and `effect_high_<arm>`.
        """
        with using_cores(self.n_jobs):
            return self._predict(X, groups, propensity, True).means(interval)

    @documented_rows
    def predict_causes(
        self, X: Table, *, groups: Groups = None, propensity: Propensity = None
    ) -> pd.DataFrame:
        """The chance that each kind of event comes first, and before the horizon, under each arm.

        Parameters
        ----------
        {new_rows}

        Returns
        -------
        DataFrame of shape (rows, causes * arms)
            `chance_<cause>_<arm>`, for each `event_value`. An arm's causes sum to one with its
            chance of no event, which is `predict_chance(X, (horizon_, None))`.
        """
        return self._predict(X, groups, propensity, True).causes()

    @documented_rows
    def predict_doses(
        self,
        X: Table,
        doses: ArrayLike | None = None,
        safe_range: Range | None = None,
        *,
        groups: Groups = None,
        propensity: Propensity = None,
    ) -> pd.DataFrame:
        """Each person's bounds, mean and chance at any doses, for a model of doses.

        Parameters
        ----------
        {new_rows}
        doses : array-like, optional
            By default, the fine grid on which `recommend` looks.
        {safe_range}

        Returns
        -------
        DataFrame of shape (rows * doses, 7)
            `row` (the label in X's index), `dose`, `lower`, `upper`, `mean`, `chance` (missing
            with no safe range) and `flagged`. A flagged answer is extrapolated.
        """
        with using_cores(self.n_jobs):
            return self._predict(X, groups, propensity).along_doses(doses, safe_range)

    @documented_rows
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
        values = profile.nuisances.with_violations(
            matrix, profile.nuisances.propensity.predict(matrix)
        )
        return pd.DataFrame(values, frame.index, [f"propensity_{arm}" for arm in self.arms_])

    @documented_rows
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
            chance, where that is at least 1 - risk. A risk of 1 names the best arm regardless,
            and `reason` says where its lead is within chance.

        Returns
        -------
        DataFrame of shape (rows, arms + 2)
            `status_<arm>` ("safe", "unsafe" or "uncertain"), `recommendation` (missing where
            there is none) and `reason`. With doses, also the best unflagged `dose`, and the
            unbroken window around it, from `dose_low` to `dose_high`, in which every dose is safe.
        """
        by_chance = risk is not None or self._fitted().ties_go_by_chance
        return self._predict(X, groups, propensity, by_chance).decisions(safe_range, risk)

    @documented_rows
    def allocate(
        self,
        X: Table,
        costs: Costs,
        budget: float,
        safe_range: Range | None = None,
        risk: float | None = None,
        better: str | None = None,
        *,
        groups: Groups = None,
        propensity: Propensity = None,
    ) -> pd.DataFrame:
        """An arm for each person, within a budget, for the most gain over the control.

        Nothing is spent on an arm that is flagged for a person, or found to harm such people.

        Parameters
        ----------
        {new_rows}
        {costs}
        budget : float
            The total for the rows of X. Each row is paid for, so give one for each person.
        {safe_range}
        {gain}

        Returns
        -------
        DataFrame of shape (rows, 5)
            `arm` (missing where the control is flagged), its `cost`, its predicted `gain`, the
            person's `rank` in the line (missing where there is nothing to buy for them) and
            `reason`. Its `attrs` hold what is `spent`, the `price` of the last unit of gain, and
            who is `next_in_line`.
        """
        cost = read_costs(costs, self._fitted().profile.arms, X)
        prediction = self._predict(X, groups, propensity, True)
        with using_cores(self.n_jobs):
            found = within_budget(offers(prediction, cost, safe_range, risk, better), budget)
        for message in found.warnings():
            warnings.warn(message, BoundsWarning, stacklevel=2)
        table = found.table(prediction.index)
        table.attrs.update(found.facts())
        return table

    @documented_rows
    def predict_table(
        self,
        X: Table,
        safe_range: Range | None = None,
        *,
        risk: float | None = None,
        correlation: float | None = None,
        interval: float | None = None,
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
        {interval}

        Returns
        -------
        DataFrame
            The bounds, the effects (prefixed `effect_`), the flags and the means; with a safe
            range, also the recommendation and the chances; with competing events, their chances.
        """
        if risk is not None and safe_range is None:
            raise InputError("A risk needs a safe range: say which outcomes count as safe.")
        prediction = self._predict(X, groups, propensity, self._fitted().forecast is not None)
        with using_cores(self.n_jobs):
            return prediction.table(safe_range, risk, self._checked(correlation), interval)

    def explain(self, X: Table) -> pd.DataFrame:
        """Shapley values: what sets each person's mean apart from the population's.

        They describe the model, and are not the effects of changing a covariate.

        Parameters
        ----------
        X : DataFrame or array-like of shape (rows, covariates)

        Returns
        -------
        DataFrame of shape (rows * arms * covariates, 4)
            `row` (X's index), `arm`, `covariate` and `contribution`. A person's contributions to
            an arm add up to their `mean_<arm>`, less the mean over the training population. They
            leave out what a row's own date adds.
        """
        model, frame = self._fitted(), as_frame(X)
        with using_cores(self.n_jobs):
            values = explanations.contributions(
                model, model.profile.encoder.transform(frame).matrix
            )
        return explanations.as_table(model, frame.index, values)

    @documented_rows
    def simple_rule(
        self, X: Table, safe_range: Range, *, groups: Groups = None, propensity: Propensity = None
    ) -> pd.DataFrame:
        """The tree of at most two levels that keeps the most of these people in the safe range.

        Parameters
        ----------
        {new_rows}
        {safe_range}

        Returns
        -------
        DataFrame with a row for each line of the rule
            `rule` in words, how many `people` of X it holds, their `arm`, and their mean `chance`
            on it. It is one row where no split is shown to help. People for whom the arm is flagged
            are split off, or else excepted in the words. `arm` is missing where all are flagged.
            People whom the arm is found to harm get a line of their own, and the words say where a
            lead is within chance.
        """
        prediction = self._predict(X, groups, propensity, True)
        return find_rule(prediction.people, safe_range, np.ones(len(prediction.people.X))).table()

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
