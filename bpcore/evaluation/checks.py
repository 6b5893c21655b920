"""Set what the model predicts beside what the test rows show, and beside no model at all."""

import math
from dataclasses import dataclass

import numpy as np

from bpcore.conformal.rates import Estimate, miss_rate, new_person_share
from bpcore.conformal.rule import effective_rows, weighted_quantiles
from bpcore.evaluation.misses import JudgedModel
from bpcore.numerics.arrays import Floats
from bpcore.outcome.limits import Limits
from bpcore.outcome.model import within
from bpcore.outcome.number import Curves

# Thirty outcomes place a share to within about 18 points.
_ROWS_A_BIN, _MOST_BINS = 30, 10


@dataclass(frozen=True)
class ChanceBin:
    predicted: float
    observed: Estimate


@dataclass(frozen=True)
class Span:
    lower: float
    upper: float
    width: float


@dataclass(frozen=True)
class Missed:
    """The kind of person whom held-out training rows showed to be missed most."""

    rule: str
    training_fcr: float
    # In the test rows, and how many outcomes that rests on.
    fcr: Estimate
    rows: int


@dataclass(frozen=True)
class ChanceScores:
    """Of the predicted chance of yes: its mean squared error, and the area under its ROC curve."""

    brier: float
    auc: float


def chance_scores(judged: JudgedModel) -> dict[str, ChanceScores]:
    """For each arm of a yes-or-no outcome, on its test rows as they stand for the population."""
    model, found = judged.prediction.model, {}
    ends = model.profile.outcome.natural_range
    if model.profile.outcome.two_values is None or ends is None or model.forecast is None:
        return {}
    chances = judged.received.chance(ends)
    for arm, label in enumerate(judged.prediction.arms):
        if not (known := judged.known[:, arm]).any():
            continue
        chance, weights = chances[known, arm], judged.weights[known, arm]
        happened = within(judged.outcomes[known, arm], ends)
        rank = np.unique(chance, return_inverse=True)[1]
        yes, no = (np.bincount(rank, weights * side) for side in (happened, 1 - happened))
        pairs = yes.sum() * no.sum()
        found[label] = ChanceScores(
            float(np.average((chance - happened) ** 2, weights=weights)),
            float(yes @ (no.cumsum() - no / 2) / pairs) if pairs else math.nan,
        )
    return found


def chance_bins(judged: JudgedModel, ends: tuple[float, float]) -> dict[str, list[ChanceBin]]:
    """For each arm, its test rows in equal parts from the lowest predicted chance upwards."""
    chances, found = judged.received.chance(ends), {}
    for arm, label in enumerate(judged.prediction.arms):
        known = judged.known[:, arm]
        chance, weights = chances[known, arm], judged.weights[known, arm]
        inside, person = (
            within(judged.outcomes[known, arm], ends) == 1,
            judged.rows.data.unit[known],
        )
        count = min(math.ceil(len(chance) / _ROWS_A_BIN), _MOST_BINS)
        levels = np.linspace(0, 1, count + 1)[1:-1]
        part = weighted_quantiles(chance, weights, levels).searchsorted(chance)
        found[label] = [
            ChanceBin(
                float(np.average(chance[rows], weights=weights[rows])),
                miss_rate(inside[rows], weights[rows], person[rows]),
            )
            for rows in (part == k for k in np.unique(part))
        ]
    return found


def survival_curves(judged: JudgedModel) -> dict[str, Curves]:
    people, rows = judged.prediction.people, judged.rows
    found = people.model.profile.outcome.curves(
        rows, people.forecast.distribution, people.predicted
    )
    return {judged.prediction.arms[arm]: curves for arm, curves in found.items()}


def mean_bounds(judged: JudgedModel, arm: int) -> Span:
    """Over the people for whom a margin was enough, as the mean width is."""
    rows = np.isfinite(judged.widths[:, arm]) & (judged.rows.weights.population > 0)
    if not rows.any():
        return Span(-np.inf, np.inf, np.inf)
    values = np.column_stack([judged.bounds[rows, arm], judged.widths[rows, arm]])
    return Span(*np.average(values, axis=0, weights=judged.rows.weights.population[rows]).tolist())


def plain_bounds(y: Floats, weights: Floats, fcr: float, limits: Limits) -> Span:
    """The narrowest single pair of bounds that holds all but `fcr` of these outcomes."""
    values, index = np.unique(y, return_inverse=True)
    upto = np.bincount(index, weights).cumsum() / weights.sum()
    needed = min(1.0, (1 - fcr) / (1 - new_person_share(effective_rows(weights)))) - 1e-9
    last = upto.searchsorted(np.r_[0, upto[:-1]] + needed)
    pairs = np.column_stack([values[last < len(values)], values[last[last < len(values)]]])
    pairs = limits.opened(pairs)
    widths = limits.widths(pairs)
    lower, upper = pairs[widths.argmin()].tolist()
    return Span(lower, upper, float(widths.min()))


def most_missed(judged: JudgedModel) -> dict[str, Missed]:
    """For the arms in which the search of the training rows found such people."""
    prediction, found = judged.prediction, {}
    for arm, label in enumerate(prediction.arms):
        if (kind := prediction.model.arms[arm].most_missed) is not None:
            result = judged.guaranteed().result(arm, kind.rule.holds(prediction.people.X))
            tested = Estimate(result.fcr, result.fcr_low, result.fcr_high)
            found[label] = Missed(kind.rule.words, kind.fcr, tested, result.rows)
    return found
