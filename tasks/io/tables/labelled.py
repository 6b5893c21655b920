"""Take the stored numbers of a column whose every value has a label."""

import pandas as pd

from bpcore.data.labels import label_text
from bpcore.data.missing import says_no_answer
from bpcore.data.names import listing, quote
from bpcore.data.numbers import parse_numbers
from bpcore.data.words import yes_or_no
from tasks.io.tables.reading import Table


def stored_numbers(table: Table, name: str, notes: list[str]) -> pd.Series:
    """A code whose label says that there is no answer is missing."""
    labels, codes = table.frame[name], table.numbers[name]
    spelt = parse_numbers(labels)
    if not spelt.is_word.any():
        # Labels that are numbers themselves are what the codes stand for.
        return pd.Series(spelt.values, labels.index).where(codes.notna())
    absent = [label for label in labels.dropna().unique() if says_no_answer(label)]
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
