"""The words that a reader knows a column by, its unit, and the names of its values."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from bpcore.data.names import fold, quote, tidy
from bpcore.errors import InputError

_EXAMPLE = '{"sex": {"label": "Sex", "values": {0: "male", 1: "female"}}}'
_NUMBER = re.compile(r"-?[\d,]*\.?\d+")
# Where a condition of a rule may start, and where its list of values ends.
_START, _END = (
    r"(?:^|(?<=and )|(?<=with )|(?<=or )|(?<=\()|(?<=[-+*] ))",
    r" and |, unless| ?[()]|$",
)


@dataclass(frozen=True)
class Labels:
    # By column: any of `label`, `unit` and `values`, as the study file has them.
    given: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    @classmethod
    def checked(cls, given: Any) -> "Labels":
        """From a user's mapping, in which plain text stands for a label."""
        if not isinstance(given, Mapping | None):
            raise InputError(f"Give labels as a mapping from columns, such as {_EXAMPLE}.")
        found = {}
        for name, about in (given or {}).items():
            about = {"label": about} if isinstance(about, str) else about
            is_known = isinstance(about, Mapping) and set(about) <= {"label", "unit", "values"}
            if not is_known or not isinstance(about.get("values") or {}, Mapping):
                raise InputError(
                    f"The labels of {quote(name)} must be text, or any of `label`, `unit` and "
                    f"`values`, as in {_EXAMPLE}."
                )
            values = {key: str(text) for key, text in (about.get("values") or {}).items()}
            texts = {key: str(about[key]) for key in ("label", "unit") if about.get(key)}
            found[str(name)] = texts | {"values": values}
        return cls(found)

    def column(self, name: str) -> str:
        return _one_line(self.given.get(name, {}).get("label") or "") or name

    def unit(self, name: str) -> str:
        """With the space that parts it from a number."""
        unit = self.given.get(name, {}).get("unit")
        return f" {_one_line(unit)}" if unit else ""

    def title(self, name: str) -> str:
        """For an axis or a table's heading."""
        unit = self.unit(name).strip()
        return f"{self.column(name)} ({unit})" if unit else self.column(name)

    def named_value(self, name: str, value: Any) -> str | None:
        names = self.given.get(name, {}).get("values") or {}
        return next(
            (_one_line(text) for key, text in names.items() if _key(key) == _key(value)), None
        )

    def value(self, name: str, value: Any) -> str:
        text = str(value)
        return self.named_value(name, text) or text + self.unit(name) * bool(
            _NUMBER.fullmatch(text)
        )

    def equals(self, name: str, value: Any) -> str:
        return f"{self.column(name)} = {self.value(name, value)}"

    def rule(self, words: str, columns: Iterable[str] = ()) -> str:
        """A rule's words, such as "age over 60 and sex = 1", in the reader's terms.

        `columns` are the unlabelled, whose names may begin with a labelled one's.
        """
        if not self.given:
            return words
        names = "|".join(map(re.escape, sorted({*self.given, *columns}, key=len, reverse=True)))

        def relabelled(found: re.Match[str]) -> str:
            name, relation, values = found.groups()
            if relation is None:
                return self.title(name)
            parts = re.split(r"(, | or )", values)
            parts[::2] = [self.value(name, part) for part in parts[::2]]
            return f"{self.column(name)}{relation}{''.join(parts)}"

        pattern = rf"{_START}({names})(?:( = | other than )(.+?)(?={_END})|(?= ))"
        return re.sub(pattern, relabelled, words)


def _one_line(text: str) -> str:
    return tidy("".join(letter if letter.isprintable() else " " for letter in text))


def _key(value: Any) -> Any:
    try:
        return float(value)
    except (TypeError, ValueError):
        return fold(str(value))
