"""Times to an event: which rows had it, and how far the follow-up reaches."""

import math
import re

import numpy as np
import pandas as pd

from bpcore.errors import InputError
from bpcore.inputs.figures import figure
from bpcore.inputs.labels import as_labels, match_labels
from bpcore.inputs.names import fold, listing, quote
from bpcore.inputs.numbers import first_of
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.numerics.survival import kaplan_meier

_EVENT_WORDS = {
    *("1", "true", "yes", "y", "event", "dead", "death", "died", "deceased", "expired"),
    *("failed", "failure", "relapse", "relapsed", "recurrence", "recurred", "progressed"),
    *("progression", "readmitted", "churned", "observed", "uncensored"),
}
_NO_EVENT_WORDS = {
    *("0", "false", "no", "n", "no event", "none", "censored", "censor", "alive", "living"),
    *("survived", "event free", "disease free", "ongoing", "active"),
}
# In a column of this name, 1 or yes most likely marks those who did not have the event.
_REVERSED_NAME = re.compile(r"censor|cnsr|alive|living|surviv|free|no.?event")
_TIME_NAME = re.compile(
    r"time|days?\b|weeks?\b|months?\b|years?\b|duration|surviv|follow|tenure|\b(os|pfs|dfs|tte)\b"
)
_STATUS_NAME = re.compile(r"event|status|cens|cnsr|dead|death|died|alive|relapse|recur|churn|fail")
# For a horizon: the share of an arm that would still be followed, and how many really were.
_CHOSEN = 0.4, 20
_LEAST = 0.1, 10


def event_label(event: pd.Series, name: str) -> str:
    """The value that marks the event."""
    levels = as_labels(event).levels
    if len(levels) > 2:
        raise InputError(
            f"There are {len(levels):,} different values in {name} ({listing(levels)}), and it "
            "must have two: the event, and no event yet. Competing events are not handled; to "
            "bound the time to the first event of any kind, merge them into one value."
        )
    if len(levels) == 1 and (as_labels(event).codes < 0).any():
        raise InputError(
            f"In {name}, every row is {listing(levels)} or blank. If a blank means no event, write "
            "0 or 'censored' there. If it means that the status is unknown, leave those rows out."
        )
    keys = [fold(level).replace("_", " ").replace("-", " ") for level in levels]
    mend = "Write its values as 'event' and 'censored'."
    plain = set(keys) <= {"0", "1", "2", "true", "false", "yes", "no", "y", "n"}
    if plain and _REVERSED_NAME.search(fold(event.name or "")):
        raise InputError(f"By its name, {name} may mark those who had no event. {mend}")
    if keys == ["1", "2"]:  # as R's survival package codes it
        return levels[1]
    had = [level for level, key in zip(levels, keys, strict=True) if key in _EVENT_WORDS]
    rest = [level for level, key in zip(levels, keys, strict=True) if key not in _NO_EVENT_WORDS]
    if not rest:
        raise InputError(f"Nobody in {name} had the event, so there is no time to bound.")
    if len(had) == 1:
        return had[0]
    if len(levels) == 2 and len(rest) == 1:
        return rest[0]
    raise InputError(f"Cannot tell which value of {name} is the event: {listing(levels)}. {mend}")


def read_events(event: pd.Series, label: str) -> Floats:
    """1 for the event, 0 for none yet, and NaN where it is not recorded."""
    return np.where(as_labels(event).codes < 0, np.nan, match_labels(event, [label]) == 0)


def check_times(times: Floats, column: pd.Series, name: str) -> None:
    if (times < 0).any():
        raise InputError(
            f"A time cannot be negative, but in {name}, {first_of(column, times < 0)}. "
            "Count each time from the start of treatment."
        )


def settle_horizon(times: Floats, happened: Bools, arm: Ints, horizon: float | None) -> float:
    """The horizon as given, if follow-up supports it; otherwise one that it supports well."""

    def longest(followed: float, people: int) -> float:
        by_arm = (arm == index for index in np.unique(arm))
        return min(_reach(times[own], happened[own], followed, people) for own in by_arm)

    furthest = longest(*_LEAST)
    if furthest <= 0:
        raise InputError("Too few people were followed for any time at all. Collect more rows.")
    if horizon is None:
        chosen = min(longest(*_CHOSEN) or furthest, float(times.max()))
        return chosen if chosen == times.max() else _round_down(chosen, 2)
    if horizon > furthest:
        raise InputError(
            f"Hardly anyone was followed as far as the horizon of {figure(horizon, 6)}: "
            f"{int((times >= horizon).sum()):,} of {len(times):,} people. The longest that every "
            f"arm supports is {figure(_round_down(furthest, 3))}. Use that or less, or leave the "
            "horizon out to have one chosen."
        )
    return horizon


def _reach(times: Floats, happened: Bools, followed: float, people: int) -> float:
    """The longest time for which one arm has enough follow-up."""
    ended, still_followed = kaplan_meier(times, ~happened)
    thinned = ended[still_followed < followed]
    if len(thinned) == 0 and happened[np.argsort(times)[-people:]].all():
        return math.inf  # the last people all had the event, so nothing later is unknown
    last = np.sort(times)[-min(people, len(times))]
    return float(min([last, *thinned[:1]]))


def _round_down(value: float, figures: int) -> float:
    digits = figures - 1 - math.floor(math.log10(value))
    return round(math.floor(round(value * 10.0**digits, 6)) / 10.0**digits, digits)


def censoring_hint(outcome: pd.Series, others: pd.DataFrame) -> list[str]:
    """A warning, where a run with no event seems to have been given censored times."""

    def words(name: object) -> str:
        return fold(name).replace("_", " ")

    if not _TIME_NAME.search(words(outcome.name)):
        return []
    return [
        f"The outcome {quote(outcome.name)} looks like a time, and {quote(name)} like its status. "
        "If some times are censored, so that the event had not yet come, these bounds are too "
        "short. Name that column with --event (event= in Python), and not as a covariate."
        for name, column in others.items()
        if name != outcome.name
        and _STATUS_NAME.search(words(name))
        and not re.search(r"marital|smok|employ|prior|previous|history|heart", words(name))
        and len(as_labels(column).levels) in (2, 3)
    ][:1]
