"""Which values of a status column are events, and which are censoring."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bpcore.codec.packing import stored
from bpcore.data import words
from bpcore.data.labels import as_labels, label_text, match_labels
from bpcore.data.names import flag, fold, listing, nearest, quote
from bpcore.errors import InputError
from bpcore.numerics.arrays import Floats, Ints

# In a column of this name, 1 or yes most likely marks those who did not have the event.
_REVERSED_NAME = re.compile(r"censor|cnsr|alive|living|surviv|free|no.?event")
# Published files use these for the event, and for its opposite.
_TWO_WAY_NAME = re.compile(r"\bcen\d*\b|cens(?!us|e)|\bcn?sr?\b")
_UNKNOWN = re.compile(r"unk(nown)?|not (known|reported|available|recorded)")
# Beside one of these, to leave may well be the event, and not the end of follow-up.
_MEMBERSHIP = re.compile(r"\b(active|ongoing)\b|complet|graduat|finish|transfer")
# The value that names the blanks as the event. It reads as missing, so no level is spelt so.
_BLANK = "(blank)"
_MOST_VALUES = 12
_IN_PYTHON = "(event_value= in Python)"


@stored("event_coding")
@dataclass(frozen=True)
class EventCoding:
    """The values that are events. Any other value is censoring."""

    causes: tuple[str, ...]
    # A blank is an unknown status, unless the column has no other way to say "no event".
    blank_is_censoring: bool = False

    @classmethod
    def of(cls, label: "EventLabel") -> "EventCoding":
        return cls((label,)) if isinstance(label, str) else label

    @property
    def label(self) -> "EventLabel":
        return self if len(self.causes) > 1 or self.blank_is_censoring else self.causes[0]

    def read(self, event: pd.Series) -> tuple[Floats, Ints]:
        """1 for an event, 0 for none yet and NaN for unknown; and each row's cause, or -1."""
        cause = match_labels(event, self.causes)
        blank = as_labels(event).codes < 0
        if _BLANK in self.causes:
            cause = np.where(blank, self.causes.index(_BLANK), cause)
        unknown = blank & (cause < 0) & (not self.blank_is_censoring)
        return np.where(unknown, np.nan, cause >= 0), cause

    def sentence(self, event: pd.Series, name: str) -> str:
        cause, others = self.read(event)[1], self._others(event)
        had = f"{(cause >= 0).sum():,} of {len(event):,} rows had"
        rest = f" Taken as censoring: {listing(others)}." if len(others) > 1 else ""
        if len(self.causes) == 1:
            return f"In {name}, {quote(self.causes[0])} is taken as the event: {had} it.{rest}"
        each = ", ".join(f"{quote(c)} ({(cause == k).sum():,})" for k, c in enumerate(self.causes))
        return (
            f"In {name}, {had} one of the competing events {each}. Bounds and recommendations are "
            f"for the time to the first of any kind.{rest}"
        )

    def warnings(self, event: pd.Series, name: str) -> list[str]:
        """What looks amiss in this coding, whether it was named or guessed."""
        labels, others, found = as_labels(event), self._others(event), []
        blank = int((labels.codes < 0).sum())
        if deaths := [level for level in others if words.mentions_death(level)]:
            found.append(
                f"In {name}, {listing(deaths)} looks like a death, and is left as censoring. The "
                "answers then speak of people who cannot die of it, and a treatment that kills "
                "before the event looks safe. To count it as a competing event, give "
                f"{_flags([*self.causes, *deaths])} {_IN_PYTHON}."
            )
        if calm := [c for c in self.causes if words.says_no_event(c) and not _is_bare(c)]:
            found.append(
                f"In {name}, {listing(calm)} is taken as an event, though it reads as censoring. "
                "Give --event-value only for the values that are events."
            )
        if _is_cdisc(event, labels.levels) and "0" in others:
            found.append(
                f"In {name}, {listing(self.causes)} is taken as the event, but in CDISC's ADaM "
                "standard a column of that name has 0 for the event. If the file follows it, every "
                f"answer is wrong: give {_flags(['0'])} alone {_IN_PYTHON}."
            )
        if absent := [cause for cause in self.causes if cause not in (*labels.levels, _BLANK)]:
            found.append(f"No training row of {name} has the event {listing(absent)}.")
        if self.blank_is_censoring:
            found.append(
                f"No value of {name} is for those still without the event, so its {blank:,} blanks "
                "are taken as censoring. If their status is unknown, times look too long."
            )
        elif (
            blank > 0.1 * len(event)
            and _BLANK not in self.causes
            and not any(words.says_no_event(x) or words.says_alive(x) for x in labels.levels)
        ):
            events = [x for x in labels.levels if x not in others or not words.says_left(x)]
            found.append(
                f"The {blank:,} blanks in {name} count as unknown, and not as censoring. If they "
                f"are the people with no event, name every event: {_flags(events)}."
            )
        return found

    def _others(self, event: pd.Series) -> list[str]:
        levels = as_labels(event).levels
        cause = match_labels(pd.Series(levels, dtype=object), self.causes)
        return [level for level, k in zip(levels, cause, strict=True) if k < 0]


# What a model stores: the one label, where that says it all.
EventLabel = str | EventCoding


@dataclass(frozen=True)
class SettledEvents:
    coding: EventCoding
    # What a guess rests on, and why it may be wrong. Both are empty where the events were named.
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


def is_another_event(event: pd.Series, old: EventLabel, new: EventLabel) -> bool:
    """Whether two codings differ on these rows. An old one that finds no event was respelt."""
    before, now = (EventCoding.of(label).read(event)[1] >= 0 for label in (old, new))
    return bool(before.any() and (before != now).any())


def event_values(given: Any) -> tuple[str, ...]:
    """One value or several, as labels."""
    values = list(given) if pd.api.types.is_list_like(given) else [given]
    values = sorted(values, key=str) if isinstance(given, set | frozenset) else values
    spelt = [value for value in values if str(value) != _BLANK]
    if not values or (as_labels(pd.Series(spelt, dtype=object)).codes < 0).any():
        raise InputError(
            f"event_value must be a value of the event's column, or a list of them, not {given!r}."
        )
    return tuple(dict.fromkeys(label_text(value) for value in values))


def settle_events(event: pd.Series, name: str, times: Floats, given: Any = None) -> SettledEvents:
    labels = as_labels(event)
    if given is not None:
        values = event_values(given)
        levels = (*labels.levels, _BLANK) if _BLANK in values else labels.levels
        return SettledEvents(_coding(event, _named(values, levels, name)))
    label = event_label(event, name, times)
    if _is_cdisc(event, labels.levels):
        note = (
            f"By its name, {name} follows CDISC's ADaM standard: 0 is the event, and any higher "
            "number is a reason for censoring. If it does not, give --event-value."
        )
        return SettledEvents(EventCoding((label,)), notes=(note,))
    return SettledEvents(_coding(event, (label,)), doubts=_doubts(event, name, label, times))


def _coding(event: pd.Series, causes: tuple[str, ...]) -> EventCoding:
    labels = as_labels(event)
    has_blanks = _BLANK not in causes and bool((labels.codes < 0).any())
    # To be lost says nothing of those who stayed, and had no event.
    no_other_way = all(level in causes or words.says_left(level) for level in labels.levels)
    return EventCoding(causes, has_blanks and no_other_way)


def event_label(event: pd.Series, name: str, times: Floats | None = None) -> str:
    """The value that marks the event, where a standard or the words say which it is."""
    labels = as_labels(event)
    levels = labels.levels
    if not levels:
        raise InputError(f"There are no values in {name}. Name another column with --event.")
    if _is_cdisc(event, levels):
        return levels[0]
    reversed_name = _REVERSED_NAME.search(fold(event.name or ""))
    if len(levels) == 1 and (labels.codes < 0).any() and not words.says_no_event(levels[0]):
        two_way = reversed_name or _TWO_WAY_NAME.search(words.name_words(event.name))
        opposite = (
            f" If {listing(levels)} marks those who had no event, as the name may mean, give "
            f"{_flags([_BLANK])} {_IN_PYTHON}."
        )
        raise InputError(
            f"In {name}, every row is {listing(levels)} or blank."
            f"{opposite if two_way and _is_bare(levels[0]) else ''} If a blank means no event, "
            f"give {_flags(levels)} {_IN_PYTHON}, and the blanks are read as censoring."
        )
    known = _known(levels)
    if reversed_name and all(map(_is_bare, known)):
        several = " Repeat the flag for competing events." if len(known) > 2 else ""
        raise InputError(
            f"By its name, {name} may mark those who had no event. {_either(known)}{several}"
            f"{_rows_suggest(event, times)}"
        )
    if levels == ("1", "2"):  # as R's survival package codes it
        return levels[1]
    had = [level for level in levels if words.says_event(level)]
    rest = [level for level in levels if not words.says_no_event(level)]
    if len(levels) > 2:
        left = [level for level in rest if words.says_left(level)]
        rest = [level for level in rest if level not in left]
        if len(rest) == 1 and (had == rest or any(map(words.says_no_event, levels))):
            is_said = had == rest or words.mentions_death(rest[0])
            of_members = any(_MEMBERSHIP.search(fold(x)) for x in levels if x not in left)
            if left and not is_said and (of_members or rest[0] not in known):
                raise InputError(
                    f"Cannot tell which value of {name} is the event: {listing(levels)}. If this "
                    f"is a study of who leaves, give {_flags(left)} {_IN_PYTHON}. If the event is "
                    f"{listing(rest)}, give {_flags(rest)}."
                )
            return rest[0]
        raise InputError(_several_values(levels, rest, name))
    if not rest:
        raise InputError(
            f"Nobody in {name} had the event, so there is no time to bound. If one of its values "
            f"does mark the event, give {_flags(levels, ' or ')} {_IN_PYTHON}."
        )
    if len(had) == 1:
        return had[0]
    if len(levels) == 2 and len(rest) == 1:
        return rest[0]
    deaths = [level for level in levels if words.mentions_death(level)]
    if len({*had, *deaths}) == 2:
        raise InputError(_several_values(levels, rest, name))
    raise InputError(
        f"Cannot tell which value of {name} is the event: {listing(levels)}. {_either(levels)}"
        f"{_rows_suggest(event, times)}"
    )


def _is_cdisc(event: pd.Series, levels: tuple[str, ...]) -> bool:
    is_named = re.search(r"cnsr\b", words.name_words(event.name))
    return bool(is_named) and levels[:1] == ("0",) and all(level.isdecimal() for level in levels)


def _known(levels: tuple[str, ...]) -> tuple[str, ...]:
    """Of three or more values, those of people who were not lost and whose status is known."""
    kept = tuple(x for x in levels if not (words.says_left(x) or _UNKNOWN.fullmatch(fold(x))))
    return kept if len(levels) > 2 and kept else levels


def _is_bare(level: str) -> bool:
    """Whether only the column's name can give this value a meaning."""
    return level in ("0", "1", "2") or words.yes_or_no(level) is not None


def _is_censoring(level: str) -> bool:
    return words.says_no_event(level) or words.says_left(level) or _is_bare(level)


def _flags(values: Iterable[str], joint: str = " ") -> str:
    return joint.join(flag("event-value", value) for value in list(values)[:_MOST_VALUES])


def _either(levels: tuple[str, ...]) -> str:
    return f"Say which value is the event: {_flags(levels, ' or ')} {_IN_PYTHON}."


def _several_values(levels: tuple[str, ...], rest: list[str], name: str) -> str:
    found = f"There are {len(levels):,} different values in {name} ({listing(levels)})."
    if len(levels) > _MOST_VALUES:
        return (
            f"{found} If it is a status, name each value that is an event with --event-value "
            f"{_IN_PYTHON}. Otherwise name another column with --event."
        )
    likely = [x for x in rest if not (_UNKNOWN.fullmatch(fold(x)) or words.says_alive(x))]
    said = all(words.says_event(level) or words.mentions_death(level) for level in likely)
    if likely and (said or len(rest) < len(levels)):
        mend = f"If the events are {listing(likely, _MOST_VALUES)}, give {_flags(likely)}"
    else:
        mend = f"Give those of these that name an event: {_flags(levels, ', ')}"
    return (
        f"{found} {mend} {_IN_PYTHON}. Several are fitted as competing events. Any value that you "
        "leave out is censoring, so name every kind of death."
    )


def _find(value: str, levels: tuple[str, ...]) -> str | None:
    """The level that `value` names: whole, or as the code or the label of "1:DECEASED"."""
    wanted = pd.Series([value], dtype=object)
    codes, labels = zip(*map(words.code_and_label, levels), strict=True) if levels else ((), ())
    for spellings in (levels, labels, [code or "" for code in codes]):
        if (position := match_labels(wanted, spellings)[0]) >= 0:
            return levels[position]
    return None


def _named(values: tuple[str, ...], levels: tuple[str, ...], name: str) -> tuple[str, ...]:
    """A rare cause may be absent from these rows, but a slip must not turn one into censoring."""
    found = {value: _find(value, levels) for value in values}
    spare = [level for level in levels if level not in found.values()]
    for value in (value for value, level in found.items() if level is None):
        guess = nearest(value, [level for level in spare if not _is_censoring(level)])
        if guess or not any(found.values()):
            hint = f"Did you mean {_flags([guess])}? " if guess else ""
            raise InputError(
                f"The event value {quote(value)} is not in {name}. {hint}Its values are "
                f"{listing(levels)}. Give --event-value once for each that is an event."
            )
    return tuple(dict.fromkeys(level or value for value, level in found.items()))


def _doubts(event: pd.Series, name: str, label: str, times: Floats) -> tuple[str, ...]:
    levels = _known(as_labels(event).levels)
    if len(levels) != 2 or label not in levels:
        return ()
    other = levels[1 - levels.index(label)]
    if all(map(_is_bare, levels)) and _TWO_WAY_NAME.search(words.name_words(event.name)):
        why = f"A column named like {name} marks the event in some files and the censored in others"
    elif label.isdecimal() and other.isdecimal() and other != "0":
        why = f"The values of {name} are {levels[0]} and {levels[1]}"
    elif words.says_left(label):
        why = f"No value of {name} reads as an event"
    else:
        return ()
    return (
        f"{why}. Here {quote(label)} is taken as the event. If it is {quote(other)}, every answer "
        f"is wrong: give {_flags([other])} {_IN_PYTHON}. If the reading is right, "
        f"{_flags([label])} says so.{_rows_suggest(event, times)}",
    )


def _rows_suggest(event: pd.Series, times: Floats | None) -> str:
    """People who are still without the event at the end of a study have its longest times."""
    labels = as_labels(event)
    levels = _known(labels.levels)
    if times is None or len(levels) != 2:
        return ""
    codes = [labels.levels.index(level) for level in levels]
    known = np.isin(labels.codes, codes) & ~np.isnan(times)
    second, times = labels.codes[known] == codes[1], times[known]
    if min(second.sum(), (~second).sum()) < 5:
        return ""
    ranks = pd.Series(times).rank(pct=True).to_numpy()
    lead = ranks[second].mean() - ranks[~second].mean()
    by_chance = np.sqrt((1 / second.sum() + 1 / (~second).sum()) / 12)
    # Many late recruits make the censored times short, but the very longest are still censored.
    early = second != (lead > 0)
    is_rare_at_end = early[times >= np.quantile(times, 0.95)].mean() < 0.7 * early.mean()
    if abs(lead) < 3 * by_chance or not is_rare_at_end:
        return " The rows' times do not say which it is."
    longer, shorter = levels[::-1] if lead > 0 else levels
    return (
        f" The rows suggest that {quote(shorter)} is the event: those with {quote(longer)} have "
        "the longer times, as the censored usually do."
    )
