"""The people to forget, as tables, ledgers and sentences name them."""

import json
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from tasks.io.study.row_keys import Keys, person_keys
from tasks.ops.runtime import markdown

ERASED = "[erased]"


@dataclass(frozen=True)
class People:
    # The column that tells people apart, and these people's values in it.
    column: str
    ids: tuple[str, ...]

    @cached_property
    def keys(self) -> Keys:
        return person_keys(pd.Series(self.ids, dtype=object))

    def among(self, ids: pd.Series) -> set[str]:
        """Those of them who are in this column."""
        return set(np.array(self.ids)[np.isin(self.keys, person_keys(ids))].tolist())

    @property
    def distinctive(self) -> list[str]:
        """The identifiers that would not pass for a word or a count."""
        return [
            one
            for one in self.ids
            if re.search(r"[\d@]", one) and len(one) >= (6 if one.isdecimal() else 4)
        ]

    def erased_from(self, text: str) -> str:
        """JSON is left as it is where it would be JSON no longer."""
        erased = self._mention.sub(lambda found: (found["before"] or "") + ERASED, text)
        return text if erased != text and _is_json(text) and not _is_json(erased) else erased

    @cached_property
    def _mention(self) -> re.Pattern[str]:
        """Any other identifier counts only in quotes, or after its column's name."""
        alone = rf"(?:(?<!\w)(?<!\w[-.])|(?<=\\n))(?:{_spellings(self.distinctive)})"
        named = rf"(?P<before>{re.escape(self.column)}'? |(?<!\w)')(?:{_spellings(list(self.ids))})"
        return re.compile(rf"(?:{alone}|{named})(?![-.]?\w)")


def _spellings(ids: list[str]) -> str:
    found = {re.escape(form) for one in ids for form in (one, json.dumps(one)[1:-1])}
    return "|".join(sorted(found | set(map(markdown.pattern_of, ids)))) or "(?!)"


def _is_json(text: str) -> bool:
    try:
        json.loads(text)
    except ValueError:
        return False
    return True
