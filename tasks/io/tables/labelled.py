"""Take the stored numbers of a column whose every value has a label."""

import re

import pandas as pd

from bpcore.data.labels import label_text
from bpcore.data.missing import MISSING_NUMBERS
from bpcore.data.names import fold, listing, quote
from bpcore.data.numbers import parse_numbers
from bpcore.data.words import yes_or_no
from tasks.io.tables.reading import Table

_NO_ANSWER = re.compile(
    r"refus\w+.*|declined.*|(do not|don.?t) know.*|dk|no (answer|response|data)|missing.*"
    r"|not (applicable|answered|asked|assessed|done|known|recorded|stated)|inapplicable"
    r"|lost to follow.?up|prefer not to .+|(can.?t|cannot) (say|tell|remember)"
)


def stored_numbers(table: Table, name: str, notes: list[str]) -> pd.Series:
    """A code whose label says that there is no answer is missing."""
    labels, codes = table.frame[name], table.numbers[name]
    spelt = parse_numbers(labels)
    if not spelt.is_word.any():
        # Labels that are numbers themselves are what the codes stand for.
        return pd.Series(spelt.values, labels.index).where(codes.notna())
    # "None" is the low end of a scale.
    no_value = MISSING_NUMBERS - {"none"}
    absent = [
        label
        for label in labels.dropna().unique()
        if fold(label) in no_value or _NO_ANSWER.fullmatch(fold(label))
    ]
    numbers = codes.mask(labels.isna() | labels.isin(absent))
    answers = labels.astype(object).where(numbers.notna())
    read_as = "its stored numbers"
    said = {label: yes_or_no(str(label)) for label in answers.dropna().unique()}
    if set(said.values()) == {0, 1}:
        # Surveys code yes as 1 and no as 2, which would turn every effect round.
        numbers, read_as = answers.map(said).astype(float), "yes or no"
    meanings = labels.groupby(numbers).first()
    shown = [
        f"{label_text(c)} = {label}" for c, label in meanings.items() if label != label_text(c)
    ]
    note = f"Column {quote(name)} was read as {read_as} ({listing(shown, 12)})."
    notes.append(f"{note} Read as missing: {listing(absent)}." if absent else note)
    return numbers
