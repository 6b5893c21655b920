"""How sure the model is of one person's figures, as a table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bpcore.answers import Prediction
from tasks.present.app.drawing import Count

USUAL_LEVEL = 0.9


@dataclass(frozen=True)
class Sureness:
    level: float
    # For each arm that was asked for, by position: a figure and its interval. The control has no
    # effect, and no arm has one where the control is flagged.
    chances: dict[int, tuple[str, str]]
    means: dict[int, tuple[str, str]]
    effects: dict[int, tuple[str, str]]


def sureness_of(
    prediction: Prediction, arms: Sequence[int], ends: tuple[float, float] | None, level: float
) -> Sureness:
    """A yes or no has no mean beside its chance, and its effects are in people out of 100."""
    people, intervals = prediction.people, prediction.intervals(level)
    mean, chances, means = people.mean()[0], {}, {}
    effects = np.column_stack([mean[1:] - mean[0], intervals.effect()[0]])
    if ends is not None:
        chance, around = people.chance(ends)[0], intervals.chance(ends)[0]
        chances = {k: (str(Count(chance[k])), _counts(*around[k])) for k in arms}
    if (values := prediction.model.profile.outcome.two_values) is None:
        around = intervals.mean()[0]
        places = _places(np.ptp(around[list(arms)], axis=1).min())
        means = {k: _written([mean[k], *around[k]], places) for k in arms}
    else:
        assert ends is not None
        no, yes = (ends[0] <= value <= ends[1] for value in values)
        effects, places = effects * 100 * (yes - no) / np.ptp(values), 0
    compared = [k for k in arms if k and 0 in arms]
    written = {k: _written(effects[k - 1], places, "+") for k in compared}
    return Sureness(level, chances, means, written)


def _places(width: float) -> int:
    """Enough to show two digits of the narrowest interval's width."""
    return int(np.clip(1 - math.floor(math.log10(width or 1)), 0, 8))


def _written(values: Sequence[float], places: int, sign: str = "") -> tuple[str, str]:
    estimate, low, high = (
        f"{value:{sign},.{places}f}" if round(value, places) else "0"
        for value in (values[0], *sorted(values[1:]))
    )
    return estimate, f"{low} to {high}"


def _counts(low: float, high: float) -> str:
    """Out of 100, rounded outwards."""
    least, most = math.floor(100 * low), math.ceil(100 * high)
    if most == 100 and least > 0:
        return f"{min(least, 99)} or more"
    return f"{max(most, 1)} or fewer" if least == 0 and most < 100 else f"{least} to {most}"
