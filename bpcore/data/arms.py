"""The arms of a treatment, with the control first."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bpcore.data.control import likely_control
from bpcore.data.doses import Doses, choose_levels, is_dose, read_doses
from bpcore.data.figures import figure
from bpcore.data.labels import Labels, as_labels, label_text, match_labels
from bpcore.data.limits import MAX_ARMS
from bpcore.data.names import listing, nearest, quote
from bpcore.data.numbers import as_numbers, first_of, parse_numbers
from bpcore.errors import InputError
from bpcore.numerics.arrays import Floats


@dataclass(frozen=True)
class Arms(Labels):
    """With doses, the labels are those of the levels."""

    doses: Doses | None = None
    dose: Floats | None = None

    @property
    def as_had(self) -> Any:
        """Each row's treatment, for a table: its arm's label, or its dose."""
        return pd.Index(self.levels).take(self.codes).array if self.dose is None else self.dose


def find_arms(
    treatment: pd.Series, name: str, control: Any = None, doses: str | Sequence[float] | None = None
) -> Arms:
    """The arms, control first, and each row's arm (-1 where it has none)."""
    if doses is not None and (not isinstance(doses, str) or is_dose(treatment)):
        return _find_levels(read_doses(treatment, name), name, control, doses)
    if treatment.dtype.kind == "f":
        as_numbers(treatment, name)
    found = as_labels(treatment)
    _check_count(found.levels, name, many_missing(found, treatment, name))
    _check_spelling(found, treatment, name)
    if control is None:
        first, _ = likely_control(found.levels, treatment)
    else:
        first = _named_control(found.levels, name, control)
    order = [first, *(k for k in range(len(found.levels)) if k != first)]
    recode = np.append(np.argsort(order), -1)
    return Arms(tuple(found.levels[k] for k in order), recode[found.codes])


def _find_levels(dose: Floats, name: str, control: Any, named: str | Sequence[float]) -> Arms:
    if not len(had := dose[~np.isnan(dose)]):
        raise InputError(f"There are no values in {name}.")
    levels = choose_levels(had) if isinstance(named, str) else sorted(named)
    if control is not None:
        first = _named_control(tuple(map(label_text, levels)), name, control)
        levels.insert(0, levels.pop(first))
    doses = Doses.fit(had, levels)
    codes = doses.nearest(dose)
    if empty := [label for k, label in enumerate(doses.labels) if not (codes == k).any()]:
        raise InputError(
            f"No row of {name} is nearest to the level {listing(empty)}. The doses run from "
            f"{figure(had.min(), 6)} to {figure(had.max(), 6)}: name levels where the rows are."
        )
    return Arms(doses.labels, codes, doses, dose)


def match_arms(treatment: Any, arms: tuple[str, ...], doses: Doses | None) -> Arms:
    """New rows' arms among those of a fit."""
    if doses is None:
        return Arms(arms, match_labels(treatment, arms))
    dose = read_doses(treatment)
    return Arms(arms, doses.nearest(dose), doses, dose)


def many_missing(found: Labels, treatment: pd.Series, name: str) -> list[str]:
    """A sentence, where so many labels are missing that a whole arm may have been lost."""
    missing = int((found.codes < 0).sum())
    if missing <= 0.1 * len(treatment):
        return []
    mend = "give them a label of their own"
    if not pd.api.types.is_numeric_dtype(treatment):
        mend += "; pandas.read_csv takes the label 'None' for missing unless keep_default_na=False"
    return [
        f"{missing:,} of {len(treatment):,} rows have no value of {name}, and are left out. "
        f"If you know that they are the untreated, {mend}."
    ]


def _check_count(levels: tuple[str, ...], name: str, hints: list[str]) -> None:
    if not levels:
        raise InputError(f"There are no values in {name}.")
    if len(levels) == 1:
        raise InputError(
            f"There is only one arm in {name}: {listing(levels)}. "
            + " ".join(
                ["At least two arms are needed, such as treated and untreated rows.", *hints]
            )
        )
    if len(levels) > MAX_ARMS:
        continuous = not parse_numbers(pd.Series(levels[:100])).is_word.any()
        mend = (
            "It looks continuous: if these are doses, give them as numbers and not as categories. "
            "If they are codes, merge some of them, or choose another column."
            if continuous
            else "If these are doses, write them as numbers alone, in one unit. Otherwise merge "
            "some of them, or choose another column."
        )
        raise InputError(
            f"There are {len(levels):,} different values in {name} ({listing(levels)}), "
            f"and the limit is {MAX_ARMS} arms. {mend}"
        )


def _check_spelling(found: Labels, treatment: pd.Series, name: str) -> None:
    """A slip of the keyboard would otherwise be reported as an arm with too few rows."""
    counts = np.bincount(found.codes + 1)[1:]
    for k in np.flatnonzero((counts < 5) & parse_numbers(pd.Series(found.levels)).is_word):
        common = [level for j, level in enumerate(found.levels) if counts[j] >= 10 * counts[k]]
        if (meant := nearest(found.levels[k], common)) is not None:
            raise InputError(
                f"In {name}, {first_of(treatment, found.codes == k)}, which looks like a "
                f"misspelling of {quote(meant)}. Correct it."
            )


def _named_control(levels: tuple[str, ...], name: str, control: Any) -> int:
    position = int(match_labels(pd.Series([control], dtype=object), levels)[0])
    if position < 0:
        raise InputError(
            f"The control {quote(control)} is not in {name}, whose arms are {listing(levels)}."
        )
    return position
