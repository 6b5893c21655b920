"""Codes for a missing value, such as REDCap's UNK and NASK: name them all at once."""

from collections.abc import Sequence

import pandas as pd

from bpcore.data.labels import as_labels
from bpcore.data.missing import says_no_answer
from bpcore.data.names import flag, listing
from bpcore.data.numbers import limit_advice, parse_numbers
from bpcore.data.words import yes_or_no
from bpcore.errors import InputError
from tasks.io.tables.reading import Table

# HL7's flavours of null, which REDCap offers.
_CODES = {"NI", "UNK", "NASK", "ASKU", "NAV", "NAVU", "MSK", "INV", "NP"}
_MOST_WORDS = 12


def check_codes(table: Table, used: Sequence[str], treatment: str) -> None:
    """Of the columns `used`, those whose other values are numbers, or yes and no; and the arms."""
    found: dict[str, list[str]] = {}
    for name in used:
        column = table.frame[name]
        if column.dtype.kind != "O" or name in table.numbers:
            continue
        if name in table.problems or name in used[:2]:
            found[name] = _codes(column, name == treatment)
    codes = list(dict.fromkeys(code for words in found.values() for code in words))
    if not codes or (len(codes) == 1 and not found.get(treatment)):
        return
    columns = [name for name, words in found.items() if words]
    raise InputError(
        f"The values {listing(codes, 30)}, in {listing(columns)}, look like codes for a missing "
        f"value. If they are, give {' '.join(flag('missing', code) for code in codes)}. If one "
        "is a real value, write it another way."
    )


def _codes(column: pd.Series, is_treatment: bool) -> list[str]:
    levels = as_labels(column).levels
    is_word = parse_numbers(pd.Series(levels, dtype=object)).is_word
    words = [
        one for one, word in zip(levels, is_word, strict=True) if word and yes_or_no(one) is None
    ]
    codes = [one for one in words if one in _CODES or says_no_answer(one)]
    if is_treatment:
        # "Declined" may be an arm, and "NP" a nurse practitioner.
        return [one for one in codes if one in _CODES - {"NP", "INV"}] * (
            len(levels) - len(codes) >= 2
        )
    if len(words) > _MOST_WORDS or len(words) == len(levels):
        return []
    return [one for one in codes if not limit_advice(one)]
