"""One field of the form."""

import math
from dataclasses import dataclass, field

UNKNOWN = "unknown"


@dataclass
class Field:
    key: str
    label: str
    hint: str = ""
    text: str = ""
    # For a choice: each option's value and its words.
    options: dict[str, str] = field(default_factory=dict)
    # What is typed, where there is no choice: a "number", a "signed" one or a "date".
    kind: str = "number"
    # An error stops the answer. A doubt stands before it.
    error: str = ""
    doubt: str = ""

    @property
    def shown(self) -> str:
        return self.options.get(self.text, self.text) or UNKNOWN


def beyond(value: float, least: float, most: float) -> str:
    return "below" if value < least else "above" if value > most else ""


def number_in(one: Field) -> float | None:
    if not one.text:
        return None
    try:
        if math.isfinite(value := float(one.text)):
            return value
    except ValueError:
        pass
    one.error = "Write a number, with no unit or comma, or leave it empty."
    return None
