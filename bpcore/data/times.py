"""Times to an event: which were recorded, and how far the follow-up reaches."""

import math
import re

import numpy as np
import pandas as pd

from bpcore.data.figures import figure
from bpcore.data.labels import as_labels
from bpcore.data.names import fold, quote
from bpcore.data.numbers import first_of
from bpcore.data.words import name_words, unit_of_time
from bpcore.errors import InputError
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.numerics.survival import kaplan_meier

_TIME_NAME = re.compile(
    r"time|days?\b|weeks?\b|months?\b|years?\b|duration|surviv|follow|tenure"
    r"|\b(os|pfs|dfs|tte|aval|t?stop)\b"
)
_STATUS_NAME = re.compile(r"event|status|cens|cnsr|dead|death|died|alive|relapse|recur|churn|fail")
# For a horizon: the share of an arm that would still be followed, and how many really were. Fewer
# will do where the others had the event, and no more than the last share of the arm was lost.
_CHOSEN = 0.4, 20, 0.0
_LEAST = 0.1, 10, 0.05
_FEWEST_BLANK = 5


def check_times(times: Floats, column: pd.Series, name: str) -> None:
    if (times < 0).any():
        raise InputError(
            f"A time cannot be negative, but in {name}, {first_of(column, times < 0)}. "
            "Count each time from the start of treatment."
        )


def check_blank_times(
    times: Floats, happened: Floats, name: str, others: pd.DataFrame | None = None
) -> list[str]:
    """Refuse times that only the rows of one status have, and warn of a lesser lean.

    `others` are columns in which the lacking times may stand.
    """
    for status, who in ((0, "are censored"), (1, "had the event")):
        own, rest = happened == status, happened == 1 - status
        blank = np.isnan(times)
        # Some exports write 0 for those whose time stands in another column. But most events may
        # really come at once.
        zero = times[own & ~blank] == 0
        has_zeros = bool(zero.any() and zero.mean() >= (1 if status else 0.9))
        blank |= (times == 0) & has_zeros
        lacking, what = own & blank, "0 or blank" if has_zeros else "blank"
        if lacking.sum() < _FEWEST_BLANK or not rest.any():
            continue
        share, elsewhere = blank[own].mean(), blank[rest].mean()
        if share - elsewhere < 0.25:
            continue
        advice = _join_advice(name, what, lacking, rest, others)
        found = (
            f"In {name}, the time is {what} for {lacking.sum():,} of the {own.sum():,} rows that "
            f"{who}, and for {elsewhere:.0%} of the others. To fit the rest alone makes times "
            f"look too {'long' if status else 'short'}. {advice}"
        )
        # A few people may really have left on the first day.
        if share >= 0.9 and lacking.mean() >= (0.2 if has_zeros else 0.05):
            raise InputError(found)
        return [found]
    return []


def _join_advice(
    name: str, what: str, lacking: Bools, rest: Bools, others: pd.DataFrame | None
) -> str:
    def fit(column: pd.Series) -> tuple[bool, float]:
        is_named = bool(re.search("last|follow|cens|contact|death", name_words(column.name)))
        unused = column[rest].isna() | column[rest].isin([] if what == "blank" else [0])
        return is_named, float(unused.mean())

    candidates = [
        column
        for label, column in (() if others is None else others.items())
        if column.dtype.kind in "iufm"
        and column[lacking].notna().mean() > 0.8
        and column[lacking].nunique() > 2
        and (fit(column)[1] > 0.5 or (fit(column)[0] and _is_named_as_time(label)))
    ]
    if not candidates:
        return "Give each of those rows the time for which it was followed."
    column = max(candidates, key=fit)
    other, unit, own_unit = quote(column.name), unit_of_time(column.name), unit_of_time(name)
    if column.dtype.kind != "m" and unit == "year" and column.dropna().between(1900, 2100).all():
        return (
            f"Give each of those rows the time for which it was followed. {other} holds calendar "
            "years, so it must first be counted from each person's start, in the outcome's unit."
        )
    first = "Check that it is in the same unit, and counted from the same start."
    if unit and own_unit and unit != own_unit:
        first = f"Convert it from {unit}s to {own_unit}s, counted from the same start."
    how = " (fillna in pandas, COALESCE in SQL)" if what == "blank" else ""
    return (
        f"Their times seem to stand in {other}. {first} Then join the two: fill each {what} of "
        f"{name} from {other}{how}, and give --exclude {other}."
    )


def _is_named_as_time(name: object) -> bool:
    return bool(_TIME_NAME.search(fold(name).replace("_", " ")))


def settle_horizon(times: Floats, happened: Bools, arm: Ints, horizon: float | None) -> float:
    """The horizon as given, if follow-up supports it; otherwise one that it supports well."""

    def longest(followed: float, people: int, lost: float) -> float:
        by_arm = (arm == index for index in np.unique(arm))
        return min(_reach(times[own], happened[own], followed, people, lost) for own in by_arm)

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


def _reach(times: Floats, happened: Bools, followed: float, people: int, lost: float) -> float:
    """The longest time for which one arm has enough follow-up."""
    ended, still_followed = kaplan_meier(times, ~happened)
    thinned = ended[still_followed < followed]
    if len(thinned) == 0 and happened[np.argsort(times)[-people:]].all():
        return math.inf  # the last people all had the event, so nothing later is unknown
    last = np.sort(times)[-min(people, len(times))]
    hardly_any_lost = np.append(np.sort(times[~happened]), times.max())[
        min(int(lost * len(times)), (~happened).sum())
    ]
    return float(min([max(last, hardly_any_lost), *thinned[:1]]))


def _round_down(value: float, figures: int) -> float:
    digits = figures - 1 - math.floor(math.log10(value))
    return round(math.floor(round(value * 10.0**digits, 6)) / 10.0**digits, digits)


def censoring_hint(outcome: pd.Series, others: pd.DataFrame) -> list[str]:
    """A warning, where a run with no event seems to have been given censored times."""

    def words(name: object) -> str:
        return fold(name).replace("_", " ")

    if not _is_named_as_time(outcome.name):
        return []
    return [
        f"The outcome {quote(outcome.name)} looks like a time, and {quote(name)} like its status. "
        "If some times are censored, so that the event had not yet come, these bounds are too "
        "short. If that column says which, name it with --event (event= in Python), and not as a "
        "covariate."
        for name, column in others.items()
        if name != outcome.name
        and _STATUS_NAME.search(words(name))
        and not re.search(r"marital|smok|employ|prior|previous|history|heart", words(name))
        and 2 <= len(as_labels(column).levels) <= (9 if "cnsr" in words(name) else 3)
    ][:1]
