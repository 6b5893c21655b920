"""How often the bounds miss on test rows, and how wide they are."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bpcore.answers.prediction import Prediction, group_values, predict
from bpcore.codec.packing import stored
from bpcore.conformal.rates import miss_rate
from bpcore.errors import InputError
from bpcore.estimator import PotentialOutcomeBounds
from bpcore.inputs.cohort import MISSING_GROUP, number_people
from bpcore.inputs.labels import as_labels, match_labels
from bpcore.inputs.names import listing
from bpcore.inputs.numbers import as_numbers
from bpcore.inputs.outcomes import outcomes_as_fitted, read_sample_weights
from bpcore.inputs.vectors import as_frame, as_series
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.weights.weigher import Weighable, Weights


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

    def promised(self, unflagged_only: bool) -> "ArmResult":
        """With the FCR of the people whom the promise covers."""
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


def arm_result(
    bounds: Floats,
    y: Floats,
    weights: Floats | None = None,
    flagged: Bools | None = None,
    person: Ints | None = None,
    widths: Floats | None = None,
    standing: Floats | None = None,
) -> ArmResult:
    """Judge bounds of shape (rows, 2). `y` is NaN where this arm's outcome is not known.

    `weights` make the known outcomes stand for the population, and `standing` all the rows.
    """
    weights, standing = (np.ones(len(y)) if w is None else w for w in (weights, standing))
    flagged = np.zeros(len(y), dtype=bool) if flagged is None else flagged
    known = ~np.isnan(y) & (weights > 0)
    missed = (y < bounds[:, 0]) | (y > bounds[:, 1])
    rate, unflagged = (
        miss_rate(missed[rows], weights[rows], None if person is None else person[rows])
        for rows in (known, known & ~flagged)
    )
    widths = bounds[:, 1] - bounds[:, 0] if widths is None else widths
    finite = np.isfinite(widths) & (standing > 0)
    share = standing / (standing.sum() or 1.0)
    return ArmResult(
        fcr=rate.value,
        fcr_low=rate.low,
        fcr_high=rate.high,
        mean_width=float(np.average(widths[finite], weights=share[finite]))
        if finite.any()
        else np.inf,
        max_width=float(widths[finite].max()) if finite.any() else np.inf,
        infinite_share=float(np.isinf(widths) @ standing / (standing.sum() or 1.0)),
        flagged_share=float(flagged @ standing / (standing.sum() or 1.0)),
        rows=int(known.sum()),
        unflagged_fcr=unflagged.value,
        unflagged_fcr_low=unflagged.low,
        unflagged_fcr_high=unflagged.high,
    )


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
    """Test rows one by one. Arrays are (rows, arms); `bounds` has a last axis for its two sides."""

    bounds: Floats
    # NaN where the row's outcome under that arm is not known.
    outcomes: Floats
    weights: Floats
    flagged: Bools
    person: Ints
    # Infinite where no margin was enough. For one-sided bounds, see `Scale.widths`.
    widths: Floats
    # A value a row: how much it counts in the population.
    standing: Floats
    prediction: Prediction
    # What was observed, with the same weights, whether or not true outcomes were given.
    arm: Ints
    y: Floats
    followed: Floats | None
    weighed: Weights
    # False where `outcomes` holds the true outcome under every arm.
    estimated: bool = True
    groups: pd.Series | None = None
    # With events: the weight less its factor for censoring, which Kaplan-Meier allows for itself.
    followed_weight: Floats | None = None

    @property
    def known(self) -> Bools:
        return ~np.isnan(self.outcomes) & (self.weights > 0)

    @property
    def missed(self) -> Bools:
        return (self.outcomes < self.bounds[..., 0]) | (self.outcomes > self.bounds[..., 1])

    def result(self, arm: int, rows: Any = slice(None)) -> ArmResult:
        by_arm = (self.bounds, self.outcomes, self.weights, self.flagged, self.widths)
        bounds, outcomes, weights, flagged, widths = (values[rows, arm] for values in by_arm)
        return arm_result(
            bounds, outcomes, weights, flagged, self.person[rows], widths, self.standing[rows]
        )

    def evaluation(self) -> Evaluation:
        def results(rows: Any) -> dict[str, ArmResult]:
            return {label: self.result(arm, rows) for arm, label in enumerate(self.prediction.arms)}

        by_group = {}
        if self.groups is not None:
            labels = as_labels(self.groups)
            for code in np.unique(labels.codes):
                label = labels.levels[code] if code >= 0 else MISSING_GROUP
                by_group[label] = results(labels.codes == code)
        return Evaluation(self.estimated, results(slice(None)), by_group)


def judge_rows(
    model: PotentialOutcomeBounds,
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
) -> JudgedRows:
    """A rival's `bounds` are judged in place of the model's, by the model's weights."""
    frame, arms = as_frame(X), model.arms_
    if not len(frame):
        raise InputError("There are no test rows to evaluate on.")
    prediction = predict(model.model_, X, groups, propensity)
    profile, weigher = model.model_.profile, model.model_.profile.weigher
    if profile.event_label is not None and event is None and potential_outcomes is None:
        raise InputError("This model is of censored times, so the test rows need their events.")
    observed = outcomes_as_fitted(y, event, profile.event_label, profile.horizon)
    arm = match_labels(treatment, arms)
    person = np.arange(len(frame)) if ids is None else number_people(as_series(ids, "ids"))
    rows = Weighable(
        arm=np.maximum(arm, 0),
        person=person,
        sample_weight=read_sample_weights(sample_weight, len(frame)),
        propensity=prediction.bounds.propensity
        if propensity is not None
        else weigher.with_gaps(prediction.X, prediction.bounds.modelled, weigher.gap_floor),
        rare=prediction.bounds.rare,
        seen=arm >= 0,
    )

    def weigh(values: Floats, until: Floats | None) -> Weights:
        """For the rows that have one of `values`, which took follow-up `until` then to see."""
        follow_up = weigher.follow_up
        chance = 1.0 if follow_up is None else follow_up.seen(prediction.X, rows.arm, until).own
        return weigher.weigh(replace(rows, seen=rows.seen & ~np.isnan(values), seen_chance=chance))

    weighed = weigh(observed.y, observed.y)
    if potential_outcomes is None:
        received = arm[:, None] == np.arange(len(arms))
        outcomes = np.where(received, observed.y[:, None], np.nan)
        weights = received * weighed.weight[:, None]
    else:
        outcomes = np.minimum(_true_outcomes(potential_outcomes, arms), profile.horizon or np.inf)
        weights = np.repeat(weighed.standing[:, None], len(arms), axis=1)

    if bounds is None:
        judged, flagged = prediction.bounds.outcome, prediction.flagged
        widths = np.where(prediction.bounds.unbounded, np.inf, profile.scale.widths(judged))
    else:
        # A rival's bounds are cut to the outcome's limits too, so that the widths compare.
        judged, flagged = profile.scale.cut(bounds), np.zeros_like(prediction.flagged)
        widths = np.where(np.isinf(bounds).any(axis=2), np.inf, judged[..., 1] - judged[..., 0])
    return JudgedRows(
        judged,
        outcomes,
        weights,
        flagged,
        person,
        widths,
        weighed.standing,
        prediction,
        arm,
        observed.y,
        observed.followed,
        weighed,
        estimated=potential_outcomes is None,
        groups=group_values(model.model_, frame, groups),
        followed_weight=None
        if observed.followed is None
        else weigh(observed.followed, None).weight,
    )


def evaluate(
    model: PotentialOutcomeBounds,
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
