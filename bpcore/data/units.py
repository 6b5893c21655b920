"""Numbers that are written with words: "5 mg", and "2 - moderate"."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bpcore.data.labels import as_labels
from bpcore.data.names import fold, quote
from bpcore.data.numbers import first_of
from bpcore.data.words import code_and_label
from bpcore.errors import InputError
from bpcore.numerics.arrays import Floats

# A comma may be a decimal mark or part thousands, so such a number is not read.
_AMOUNT = re.compile(r"(-?\d+(?:\.\d+)?) ?([^\W\d_][^\s]{0,11}|%)")
_NONE = ("0", "none", "placebo", "control")


def one_unit(column: pd.Series) -> str | None:
    """The unit, where every cell is a number with the same one, or says that there was none."""
    found = [_AMOUNT.fullmatch(one) for one in as_labels(column).levels if fold(one) not in _NONE]
    units = {fold(one[2]): one[2] for one in reversed(found) if one}
    return next(iter(units.values())) if len(found) > 1 and all(found) and len(units) == 1 else None


def amounts(column: pd.Series, unit: str, for_none: float | None = None) -> Floats:
    """`for_none` is the amount of a cell such as "placebo"."""
    labels, values = as_labels(column), []
    for k, label in enumerate(labels.levels):
        if (found := _AMOUNT.fullmatch(label)) and fold(found[2]) == fold(unit):
            values.append(float(found[1]))
        elif label == "0" or (for_none is not None and fold(label) in _NONE):
            values.append(for_none or 0.0)
        else:
            raise InputError(
                f"In column {quote(column.name)}, {first_of(column, labels.codes == k)}, where "
                f"the rest are numbers of {unit}. Write it as one too."
            )
    return np.array([*values, np.nan])[labels.codes]


def leading_numbers(grades: Sequence[str]) -> dict[str, float] | None:
    """Where each grade has a number and words of its own."""
    parts = [code_and_label(grade) for grade in grades]
    numbers, words = ({fold(part[k]) for part in parts} for k in (0, 1))
    if any(code is None for code, _ in parts) or not len(numbers) == len(words) == len(grades):
        return None
    return {grade: float(code or 0) for grade, (code, _) in zip(grades, parts, strict=True)}
