"""The evaluation stage: how often the bounds miss on test rows, and how wide they are."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from bpcore.answers.prediction import group_values, predict
from bpcore.codec.packing import stored
from bpcore.conformal.rates import miss_rate
from bpcore.errors import InputError
from bpcore.estimator import PotentialOutcomeBounds
from bpcore.inputs.cohort import MISSING_GROUP, number_people
from bpcore.inputs.labels import as_labels, match_labels
from bpcore.inputs.names import listing
from bpcore.inputs.numbers import as_numbers
from bpcore.inputs.vectors import as_frame, as_series
from bpcore.numerics.arrays import Bools, Floats, Ints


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
) -> ArmResult:
    """Judge bounds of shape (rows, 2). `y` is NaN where this arm's outcome is not known."""
    known = ~np.isnan(y)
    missed = (y < bounds[:, 0]) | (y > bounds[:, 1])
    weights = np.ones(len(y)) if weights is None else weights
    rate = miss_rate(missed[known], weights[known], None if person is None else person[known])
    widths = bounds[:, 1] - bounds[:, 0]
    finite = widths[np.isfinite(widths)]
    return ArmResult(
        fcr=rate.value,
        fcr_low=rate.low,
        fcr_high=rate.high,
        mean_width=float(finite.mean()) if len(finite) else np.inf,
        max_width=float(finite.max()) if len(finite) else np.inf,
        infinite_share=1 - len(finite) / len(widths),
        flagged_share=0.0 if flagged is None else float(flagged.mean()),
        rows=int(known.sum()),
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

    @property
    def known(self) -> Bools:
        return ~np.isnan(self.outcomes)

    @property
    def missed(self) -> Bools:
        return (self.outcomes < self.bounds[..., 0]) | (self.outcomes > self.bounds[..., 1])

    def result(self, arm: int, rows: Any = slice(None)) -> ArmResult:
        by_arm = (self.bounds, self.outcomes, self.weights, self.flagged)
        bounds, outcomes, weights, flagged = (values[rows, arm] for values in by_arm)
        return arm_result(bounds, outcomes, weights, flagged, self.person[rows])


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
) -> JudgedRows:
    """A rival's `bounds` are judged in place of the model's, by the model's weights."""
    frame, arms = as_frame(X), model.arms_
    if not len(frame):
        raise InputError("There are no test rows to evaluate on.")
    prediction = predict(model.model_, X, groups, propensity)
    if potential_outcomes is None:
        received = match_labels(treatment, arms)[:, None] == np.arange(len(arms))
        outcomes = np.where(received, as_numbers(y, "the outcome")[:, None], np.nan)
        weights = 1 / np.maximum(
            prediction.bounds.propensity, np.maximum(model.model_.profile.floor, 1e-6)
        )
    else:
        outcomes = _true_outcomes(potential_outcomes, arms)
        weights = np.ones_like(outcomes)
    person = np.arange(len(frame)) if ids is None else number_people(as_series(ids, "ids"))
    flagged = prediction.flagged & (bounds is None)
    judged = prediction.bounds.outcome if bounds is None else bounds
    return JudgedRows(judged, outcomes, weights, flagged, person)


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

    def results(rows: Any) -> dict[str, ArmResult]:
        return {label: judged.result(arm, rows) for arm, label in enumerate(model.arms_)}

    by_group = {}
    if (values := group_values(model.model_, as_frame(X), groups)) is not None:
        labels = as_labels(values)
        for code in np.unique(labels.codes):
            by_group[labels.levels[code] if code >= 0 else MISSING_GROUP] = results(
                labels.codes == code
            )
    return Evaluation(potential_outcomes is None, results(slice(None)), by_group)
