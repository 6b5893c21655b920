"""The people to forget, as tables, ledgers and sentences name them."""

import json
import re
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np
import pandas as pd

from bpcore.data.labels import label_text
from bpcore.numerics.arrays import Bools
from tasks.io.study.row_keys import Keys, person_keys
from tasks.ops.runtime import markdown

ERASED = "[erased]"
_LONG = re.compile(r"-?\d{16,100}")
_WIDEST_PADDING = 20


@dataclass(frozen=True)
class People:
    # The column that tells people apart, and these people's values in it.
    column: str
    ids: tuple[str, ...]

    @cached_property
    def keys(self) -> Keys:
        """(spellings, people): as it is, as a float would have rounded it, and then the rest."""
        return np.array(
            [person_keys(pd.Series(_saved_as(one), dtype=object)) for one in self.ids]
        ).T

    def among(self, ids: pd.Series) -> set[str]:
        """Those of them who are in this column, or who may be where it has lost digits."""
        texts = pd.Series([label_text(one) for one in ids.dropna().unique()], dtype=str)
        is_there = np.isin(self.keys[:2], person_keys(pd.concat([ids.astype(object), texts])))
        found = is_there[0] | self._respelt_among(texts)
        if any(map(_LONG.fullmatch, self.ids)):
            long = texts[texts.str.fullmatch(_LONG.pattern)]
            found |= is_there[1] & all(int(one) == float(one) for one in long)
        # A spreadsheet saves 123456789012 as 1.23457E+11.
        for short in map(Decimal, texts[texts.str.fullmatch(r"\d\.\d+[eE]\+\d\d")]):
            step = 10.0 ** int(short.as_tuple().exponent)
            found |= [one.isdecimal() and abs(int(one) - short) <= step / 2 for one in self.ids]
        return set(np.array(self.ids)[found].tolist())

    def _respelt_among(self, texts: pd.Series) -> Bools:
        """Leading zeros and case count only in a column whose own identifiers differ by them."""
        found, digits = np.zeros(len(self.ids), bool), texts[texts.str.isdecimal()]
        if digits.str.len().nunique() == 1 or not digits.str.match(r"0\d").any():
            numbers = set(digits.str.lstrip("0"))
            found |= [one.isdecimal() and one.lstrip("0") in numbers for one in self._plain]
        if texts.eq(texts.str.upper()).all() or texts.eq(texts.str.lower()).all():
            found |= pd.Series(self._plain).str.lower().isin(texts.str.lower()).to_numpy()
        return found

    @cached_property
    def _plain(self) -> list[str]:
        return list(map(label_text, self.ids))

    def are_named_in(self, text: str) -> bool:
        return bool(self._mention.search(text))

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
        return re.compile(rf"(?:{alone}|{named})(?![-.]?\w)", re.IGNORECASE)


def in_any_case(one: str) -> list[str]:
    return [one, one.upper(), one.lower()]


def _saved_as(one: str) -> list[str]:
    """As many for every identifier."""
    rounded = str(int(float(one))) if _LONG.fullmatch(one) else one
    number = (plain := label_text(one)).lstrip("0")
    padded = (number.zfill(k + 1) if plain.isdecimal() else one for k in range(_WIDEST_PADDING))
    return [one, rounded, f"{number}.0", *in_any_case(one), *padded]


def _spellings(ids: list[str]) -> str:
    found = {re.escape(form) for one in ids for form in (one, json.dumps(one)[1:-1])}
    found |= {f"0*{one.lstrip('0')}" for one in ids if one.isdecimal() and one[0] != "0"}
    return "|".join(sorted(found | set(map(markdown.pattern_of, ids)))) or "(?!)"


def _is_json(text: str) -> bool:
    try:
        json.loads(text)
    except ValueError:
        return False
    return True
