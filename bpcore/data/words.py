"""What the words in a cell say: yes or no, an event, or the end of follow-up."""

import re
from typing import Any

from bpcore.data.names import fold

_YES_OR_NO = {
    **dict.fromkeys(("yes", "y", "true", "checked", "ticked", "selected"), 1.0),
    **dict.fromkeys(("no", "n", "false", "unchecked", "unticked", "unselected"), 0.0),
    **dict.fromkeys(("not checked", "not ticked", "not selected"), 0.0),
}
# Exports write a code beside its label: "1:DECEASED", "1_yes", "(1) Yes", "Yes (1)".
_CODED = (
    re.compile(r"[(\[]?(?P<code>\d{1,2})[\s:=_.,)\]-]+(?P<label>[^\W\d_].*)"),
    re.compile(r"(?P<label>[^\W\d_].*?) ?[(\[](?P<code>\d{1,2})[)\]]"),
)
_DEATH = r"dead|deaths?|died|deceased|expired"
_EVENT = (
    rf"{_DEATH}|event|failed|failure|relapsed?|recurrence|recurred|progressed|progression"
    r"|readmitted|churned"
)
_IS_EVENT = re.compile(rf"1|observed|(un|not |non )censored|({_EVENT})( ({_EVENT}|or))*")
_NO_EVENT_YET = re.compile(
    r"0|none|censor|((right|admin\w*) )?censor(ed|ing)\b.*"
    r"|(still )?(alive|living)( (at|and well)\b.*)?"
    rf"|survived|ongoing|active|({_EVENT}|disease) ?free|(no|not) ({_EVENT})"
)
_LEFT = re.compile(
    r"lost|(lost|loss)( to)? (follow ?up|fu|f u)|lt?fu|ltf|withdr[ae]wn?|withdrawal"
    r"|(withdrew|withdrawn|withdrawal (of|by)) (consent|subject|patient)|consent withdrawn"
    r"|drop(ped)? ?out|moved( away)?|emigrat(ed|ion)|transferred out"
    r"|end of (study|trial|follow ?up)|(study|trial) (end|ended|completed)|completed (study|trial)"
)
_MENTIONS_DEATH = re.compile(
    rf"(?<!no )(?<!not )\b({_DEATH}|killed|mortality|(?<!non )fatal|dod)\b"
)
_VITAL_STATUS = re.compile(
    rf"\b((?P<alive>alive|living|ned|awd|no evidence of disease)|not (alive|living)|{_DEATH})\b"
)
# Of a column's `name_words`: whether it came after treatment, or before.
NAMED_AS_LATER = re.compile(
    r"enrol+ed|attend|take ?up|uptake|\btook|taken|receiv|adher|compli(ed|an|er)|participat|redeem"
    r"|sessions|opened|clicked|signed ?up|rescue|cross(ed)? ?over|switch|\b(post|after)\b"
)
NAMED_AS_EARLIER = re.compile(
    r"prior|previous|baseline|history|before|eligib|contraind|menopaus|post (grad|secondary)"
    r"|\b(pre|past|hx|age|sex|gender)\b"
)
DAYS_IN = {"day": 1.0, "week": 7.0, "month": 30.4375, "year": 365.25}


def name_words(name: Any) -> str:
    """Lower-case words parted by single spaces, from "OS_status" or "DiseaseFree"."""
    spaced = re.sub(r"([a-z])([A-Z])", r"\1 \2", str(name).replace("#", " no"))
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def code_and_label(text: str) -> tuple[str | None, str]:
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _CODED)), None)
    return (match["code"], match["label"]) if match else (None, text)


def _said(text: str) -> str:
    label = code_and_label(text)[1]
    # A sign or a point is part of a number.
    return name_words(label) if re.search(r"[^\W\d_]", label) else label


def yes_or_no(text: str) -> float | None:
    """1 or 0 by the word, whatever code stands beside it."""
    return _YES_OR_NO.get(fold(code_and_label(text)[1]).replace("_", " "))


def says_event(text: str) -> bool:
    return yes_or_no(text) == 1 or bool(_IS_EVENT.fullmatch(_said(text)))


def says_no_event(text: str) -> bool:
    return yes_or_no(text) == 0 or bool(_NO_EVENT_YET.fullmatch(_said(text)))


def says_left(text: str) -> bool:
    """That follow-up ended. This is censoring, except in a study of who leaves."""
    return bool(_LEFT.fullmatch(_said(text)))


def says_alive(text: str) -> bool:
    """By the first word on the matter, as in "Alive or dead of another cause"."""
    found = _VITAL_STATUS.search(_said(text))
    return bool(found and found["alive"])


def mentions_death(text: str) -> bool:
    return bool(_MENTIONS_DEATH.search(_said(text))) and not says_alive(text)


def unit_of_time(name: Any) -> str | None:
    """The key of `DAYS_IN` that a column's name gives."""
    found = re.search(rf"({'|'.join(DAYS_IN)})s?\b", name_words(name))
    return found[1] if found else None
