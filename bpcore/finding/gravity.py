"""Warnings in order of gravity, and cut short."""

import re
import textwrap
from collections.abc import Iterable

# Stored models and runs hold their warnings as plain text, so only the words can rank them.
# These say that the answers may be wrong for everyone.
_GRAVE = re.compile(
    r"gives away|can be worked out|itself, so the bounds|raised the alarm|Nothing can be promoted"
    r"|delayed entry|may come after treatment|how they turned out|looks like a death"
    r"|effect may be biased|rows are not independent"
    r"|from before treatment|part of the treatment|made from the treatment|the time at risk"
    r"|a count of the people"
    r"|several endpoints|within them mean nothing|is read as a dose, but|exactly at the horizon"
    r"|is taken as (an|the) event|looks like a time|time is (0 or )?blank|interval of a person"
    r"|changes? (with time|between them)|go on after an event|order cannot be told"
)
# These, that the target coverage fails, or does not reach some people.
_SERIOUS = re.compile(
    r"FCR|changed over time|the bounds miss|flagged|are infinite|in doubt|still differs"
    r"|shifted to agree|are copies|above the risk"
)
_MILD = re.compile(r"were clipped|read as the limit|binary outcome")
# A full stop inside quotation marks is the user's.
_SENTENCE = re.compile(r"(?:(?<!\w)'[^']*'(?!\w)|[^.]|\.(?!\s+[A-Z`']|\s*$))*\.?")


def is_grave(warning: str) -> bool:
    return bool(_GRAVE.search(warning))


def is_serious(warning: str) -> bool:
    return is_grave(warning) or bool(_SERIOUS.search(warning))


def gravest_first(warnings: Iterable[str]) -> list[str]:
    def rank(text: str) -> tuple[bool, ...]:
        return not is_grave(text), not _SERIOUS.search(text), bool(_MILD.search(text))

    return sorted(dict.fromkeys(warnings), key=rank)


def first_sentence(text: str) -> str:
    found = _SENTENCE.match(text)
    return found[0] if found else text


def shortened(text: str, width: int, lines: int) -> list[str]:
    """All of it, or what is wrong and no advice: half of some advice can do harm."""
    if len(whole := wrapped(text, width)) <= lines:
        return whole
    flags = list(dict.fromkeys(re.findall(r"(?<=\s)--[a-z][a-z-]+", text)))
    pointer = f"See the report{f' on {flags[0]}' if flags else ''}."
    words = first_sentence(text).split()
    for count in range(min(len(words), width * lines), 0, -1):
        kept = " ".join(words[:count]) + " ..." * (count < len(words))
        if len(short := wrapped(f"{kept} {pointer}", width)) <= lines:
            break
    return short


def wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(
        text, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
