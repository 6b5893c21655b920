"""How often the bounds miss on test rows, and how wide they are."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bpcore.answers.methods import Answers
from bpcore.answers.prediction import Prediction, predict
from bpcore.codec.packing import stored
from bpcore.conformal.rates import miss_rate
from bpcore.data.cohort import number_people, number_units
from bpcore.data.groups import MISSING_GROUP
from bpcore.data.labels import as_labels, match_labels
from bpcore.data.names import listing
from bpcore.data.numbers import as_numbers
from bpcore.data.outcomes import read_sample_weights
from bpcore.data.propensities import check_propensity
from bpcore.data.table import Data
from bpcore.data.timeline import read_dates
from bpcore.data.vectors import as_frame, as_series
from bpcore.errors import InputError
from bpcore.numerics.arrays import Bools, Floats
from bpcore.treatment.arms import AsReceived
from bpcore.treatment.kinds import treatment_kind
from bpcore.weights import WeightedRows


@stored("arm_result")
@dataclass(frozen=True)
class ArmResult:
    """Widths are over the rows whose bounds are finite, and infinite where there are none."""

    fcr: float
    fcr_low: float
    fcr_high: float
    mean_width: float
    max_width: float
    infinite_share: float
    flagged_share: float
    # How many outcomes the FCR rests on.
    rows: int
    # The FCR among the rows that have no flag for this arm.
    unflagged_fcr: float = np.nan
    unflagged_fcr_low: float = 0.0
    unflagged_fcr_high: float = 1.0

    def guaranteed(self, unflagged_only: bool) -> "ArmResult":
        """With the FCR of the people to whom the required FCR applies."""
        if not unflagged_only:
            return self
        low, high = self.unflagged_fcr_low, self.unflagged_fcr_high
        return replace(self, fcr=self.unflagged_fcr, fcr_low=low, fcr_high=high)


@stored("evaluation")
@dataclass(frozen=True)
class Evaluation:
    # True where the FCR is a weighted estimate from observed outcomes.
    estimated: bool
    arms: dict[str, ArmResult]
    groups: dict[str, dict[str, ArmResult]]

    def table(self) -> pd.DataFrame:
        """A row for each arm, then one for each group and arm. `group` is empty for everyone."""
        return pd.DataFrame(
            {"group": group, "arm": arm, **asdict(result), "estimated": self.estimated}
            for group, results in [(None, self.arms), *self.groups.items()]
            for arm, result in results.items()
        )


def arm_result(bounds: Floats, y: Floats, weights: Floats | None = None) -> ArmResult:
    """Judge bounds of shape (rows, 2) on one arm's true outcomes."""
    weights = np.ones(len(y)) if weights is None else weights
    arm = np.zeros(len(y), dtype=np.intp)
    data = Data.of(X=np.empty((len(y), 0)), arm=arm, arm_count=1, y=y, sample_weight=weights)
    rows = WeightedRows.as_randomised(data)
    return JudgedRows(rows, bounds[:, None], np.diff(bounds)).result(0)


def _true_outcomes(potential_outcomes: Mapping[Any, Any], arms: tuple[str, ...]) -> Floats:
    keys = list(potential_outcomes)
    positions = match_labels(pd.Series(keys, dtype=object), arms).tolist()
    if not set(range(len(arms))) <= set(positions):
        raise InputError(
            f"Potential outcomes are needed for each of {listing(arms)}, not {listing(keys)}."
        )
    columns = (potential_outcomes[keys[positions.index(arm)]] for arm in range(len(arms)))
    return np.column_stack([as_numbers(column, "a potential outcome") for column in columns])


@dataclass(frozen=True)
class JudgedRows:
    """Test rows, and the bounds on them. Arrays are (rows, arms); `bounds` also has two sides."""

    # A row with no known treatment has the arm -1, and no outcome.
    rows: WeightedRows
    bounds: Floats
    # Infinite where no margin was enough. For one-sided bounds, see `Limits.widths`.
    widths: Floats
    # Where the outcome under every arm is known, as in a simulation.
    true_outcomes: Floats | None = None
    # Whether the FCR counts only the people to whom the required FCR applies.
    guaranteed_only: bool = False

    def guaranteed(self) -> Self:
        return replace(self, guaranteed_only=True)

    @cached_property
    def outcomes(self) -> Floats:
        """NaN where the row's outcome under that arm is not known."""
        if self.true_outcomes is not None:
            return self.true_outcomes
        received = self.rows.arm[:, None] == np.arange(self.rows.arm_count)
        return np.where(received, self.rows.data.y[:, None], np.nan)

    @cached_property
    def weights(self) -> Floats:
        """By which each arm's known outcomes stand for the population."""
        weight = (
            self.rows.weights.importance
            if self.true_outcomes is None
            else self.rows.weights.population
        )
        counted = ~np.isnan(self.outcomes) & (self.rows.covered | (not self.guaranteed_only))
        return weight[:, None] * counted

    @property
    def known(self) -> Bools:
        return self.weights > 0

    @property
    def missed(self) -> Bools:
        return (self.outcomes < self.bounds[..., 0]) | (self.outcomes > self.bounds[..., 1])

    def result(self, arm: int, among: Bools | bool = True) -> ArmResult:
        rows, missed, widths = self.rows, self.missed[:, arm], self.widths[:, arm]
        known, flagged = self.known[:, arm] & among, rows.flagged[:, arm]
        rate, unflagged = (
            miss_rate(missed[counted], self.weights[counted, arm], rows.data.unit[counted])
            for counted in (known, known & ~flagged)
        )
        people = rows.weights.population * among
        finite, total = np.isfinite(widths) & (people > 0), people.sum() or 1.0
        widths, shares = (
            (widths[finite], people[finite]) if finite.any() else (np.array([np.inf]), None)
        )
        return ArmResult(
            fcr=rate.estimate,
            fcr_low=rate.low,
            fcr_high=rate.high,
            mean_width=float(np.average(widths, weights=shares)),
            max_width=float(np.max(widths)),
            infinite_share=float(people @ np.isinf(self.widths[:, arm]) / total),
            flagged_share=float(people @ flagged / total),
            rows=int(known.sum()),
            unflagged_fcr=unflagged.estimate,
            unflagged_fcr_low=unflagged.low,
            unflagged_fcr_high=unflagged.high,
        )


@dataclass(frozen=True, kw_only=True)
class JudgedModel(JudgedRows):
    """With all that the model said of those rows."""

    prediction: Prediction
    groups: pd.Series | None
    received: AsReceived

    def reweighed(self, **predictions: Any) -> Self:
        """With other nuisance predictions for the same rows."""
        rows, nuisances = self.rows, self.prediction.model.profile.nuisances
        again = nuisances.weigh(rows.data, replace(rows.nuisance, **predictions))
        return replace(self, rows=replace(rows, nuisance=again.nuisance, weights=again.weights))

    def evaluation(self) -> Evaluation:
        def results(rows: Any) -> dict[str, ArmResult]:
            return {label: self.result(arm, rows) for arm, label in enumerate(self.prediction.arms)}

        by_group = {}
        if self.groups is not None:
            labels = as_labels(self.groups)
            for code in np.unique(labels.codes):
                label = labels.levels[code] if code >= 0 else MISSING_GROUP
                by_group[label] = results(labels.codes == code)
            by_group = {k: by_group[k] for k in self.prediction.model.groups_in_order(by_group)}
        return Evaluation(self.true_outcomes is None, results(True), by_group)


def judge_rows(
    model: Answers,
    X: Any,
    treatment: Any,
    y: Any,
    potential_outcomes: Mapping[Any, Any] | None = None,
    propensity: Any = None,
    groups: Any = None,
    ids: Any = None,
    bounds: Floats | None = None,
    sample_weight: Any = None,
    event: Any = None,
    clusters: Any = None,
    dates: Any = None,
) -> JudgedModel:
    """A rival's `bounds` are judged in place of the model's, by the model's weights."""
    frame, arms = as_frame(X), model.arms_
    if not len(frame):
        raise InputError("There are no test rows to evaluate on.")
    profile = model.model_.profile
    observed = profile.outcome.read(y, event, with_truth=potential_outcomes is not None)
    had = treatment_kind(profile.doses).read(treatment, arms)
    person = np.arange(len(frame)) if ids is None else number_people(as_series(ids, "ids"))
    unit = person if clusters is None else number_units(person, as_series(clusters, "clusters"))
    date = None if dates is None else read_dates(as_series(dates, "dates"))[1]
    known = None if propensity is None else check_propensity(propensity, arms, len(frame))
    data = Data.of(
        X=np.empty((len(frame), 0)),
        arm=had.codes,
        arm_count=len(arms),
        dose=had.dose,
        known_propensity=known,
        y=np.where(had.codes >= 0, observed.y, np.nan),
        followed=observed.followed,
        person=person,
        unit=unit,
        clustered=clusters is not None,
        date=date,
        sample_weight=read_sample_weights(sample_weight, len(frame)),
    )
    if (counted := profile.outcome.counted(frame, treatment, y, event, data)) is not None:
        data = replace(data, sample_weight=data.sample_weight * counted).recounted()
    offset = None
    if (context := profile.nuisances.context) is not None:
        # The answers are for today. True outcomes leave no confounding, and so need only the drift.
        offsets = context.of(data)
        offset = (
            offsets.own - offsets.redrawn if potential_outcomes is None else context.drift(data)
        )[:, None]
    prediction = predict(model.model_, X, groups, propensity, offset=offset)
    people = prediction.people
    data = replace(data, X=people.X)
    nuisance = profile.nuisances.for_test_rows(data, people.bounds.nuisance)
    if data.date is not None and profile.timeline is not None:
        nuisance = replace(nuisance, current=profile.timeline.current(data.date))

    truth, received = None, prediction.treatment.as_received(people, data)
    if potential_outcomes is not None:
        # True outcomes are those at the levels.
        truth = profile.outcome.as_modelled(_true_outcomes(potential_outcomes, arms))
        received = AsReceived(people, data)
    if bounds is None:
        bounds, flagged = received.bounds(), people.flagged
        widths = profile.limits.widths(people.bounds.outcome)
        widths = np.where(people.bounds.unbounded, np.inf, widths)
    else:
        # A rival's bounds are cut to the outcome's limits too, so that the widths compare.
        unbounded, flagged = np.isinf(bounds).any(axis=2), np.zeros_like(people.flagged)
        bounds = profile.limits.cut(bounds)
        widths = np.where(unbounded, np.inf, bounds[..., 1] - bounds[..., 0])
    rows = replace(profile.nuisances.weigh(data, nuisance), flagged=flagged)
    return JudgedModel(
        rows.covering(profile.flagged_shares > model._as_fitted["fcr"]),
        bounds,
        widths,
        truth,
        prediction=prediction,
        received=received,
        groups=model.model_.group_values(frame, groups),
    )


def evaluate(
    model: Answers,
    X: Any,
    treatment: Any,
    y: Any,
    potential_outcomes: Mapping[Any, Any] | None = None,
    propensity: Any = None,
    groups: Any = None,
    **others: Any,
) -> Evaluation:
    """Against true potential outcomes where given; otherwise a weighted estimate.

    The arguments are those of `judge_rows`.
    """
    judged = judge_rows(model, X, treatment, y, potential_outcomes, propensity, groups, **others)
    return judged.evaluation()
