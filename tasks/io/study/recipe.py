"""The one step that some files need before their rows are a study's: arms from several columns,
numbers from words or dates, a rate from a count, and a row for each person who was counted."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bpcore.data.control import likely_control
from bpcore.data.dates import as_days, as_durations
from bpcore.data.labels import as_labels, label_text, match_labels
from bpcore.data.limits import MAX_ARMS, check_limit
from bpcore.data.meanings.outcome_columns import BEGINS
from bpcore.data.meanings.suspicion import as_indicator, as_marks
from bpcore.data.missing import says_no_answer
from bpcore.data.names import find_column, flag, listing, quote
from bpcore.data.numbers import as_numbers, first_of, parse_numbers
from bpcore.data.outcomes import outcome_numbers
from bpcore.data.units import amounts, leading_numbers, one_unit
from bpcore.data.words import code_and_label, name_words, yes_or_no
from bpcore.errors import InputError
from tasks.io.study.schema import Study
from tasks.io.tables import Table

NO_INDICATOR = "none"
_FEW_BLANKS = 0.02
# A limit on memory.
MOST_COUNTED = 2_000_000


@dataclass(frozen=True)
class Recipe:
    """It is settled on a study's whole file, so that any few rows are read alike."""

    treatment: str
    outcome: str
    # With several treatment columns: all of them, those that are on or off, and of those the ones
    # that are blank where off.
    factors: list[str] = field(default_factory=list)
    indicators: list[str] = field(default_factory=list)
    ticked: list[str] = field(default_factory=list)
    dose_unit: str | None = None
    outcome_unit: str | None = None
    # Each grade's number. Where `numbered`, it is the one that the grade begins with.
    grades: dict[str, float] = field(default_factory=dict)
    numbered: bool = False
    start: str | None = None
    exposure: str | None = None
    counts: str | None = None

    @classmethod
    def settle(cls, table: Table, study: Study) -> "Recipe":
        frame, names = table.frame, list(table.frame.columns)

        def real(name: str | None, role: str) -> Any:
            return name and names[find_column(name, names, role)]

        factors = [real(name, "treatment") for name in study.treatments]
        roles = {role: real(getattr(study, role), role) for role in ("start", "exposure", "counts")}
        outcome = real(study.outcome, "outcome")
        used = [*factors, outcome, *filter(None, roles.values())]
        if study.levels and study.start:
            raise InputError("--levels is for grades, and --start for dates. Give only one.")
        if len(used) > 2 and (twice := [name for name in used if used.count(name) > 1]):
            raise InputError(f"{quote(twice[0])} cannot have two roles. Name another column.")
        recipe = cls("+".join(factors), outcome, **roles, **_outcome_reading(table, outcome, study))
        if len(factors) > 1:
            marked = [name for name in factors if as_marks(frame[name]) is not None]
            ticked = [name for name in marked if len(as_labels(frame[name]).levels) == 1]
            return replace(recipe, factors=factors, indicators=marked, ticked=ticked)
        treatment = frame[factors[0]]
        is_dose = study.doses != "auto" or len(as_labels(treatment).levels) > MAX_ARMS
        is_text = treatment.dtype.kind == "O" and factors[0] not in study.read.categorical
        return replace(recipe, dose_unit=one_unit(treatment) if is_dose and is_text else None)

    @property
    def sources(self) -> list[str]:
        """The columns that it reads and that have no other role."""
        return [*self.factors, *filter(None, [self.start, self.exposure, self.counts])]

    def apply(self, table: Table) -> Table:
        names = list(table.frame.columns)

        def found(name: str) -> str:
            return names[find_column(name, names)]

        def column(name: str, checked: bool = True) -> pd.Series:
            if checked and found(name) in table.problems:
                raise table.problems[found(name)]
            return table.frame[found(name)]

        made: dict[str, Any] = {}
        if self.factors:
            made[self.treatment] = self._arms([column(name) for name in self.factors])
        if self.dose_unit:
            made[found(self.treatment)] = amounts(
                column(self.treatment, False), self.dose_unit, 0.0
            )
        if self.outcome_unit:
            made[found(self.outcome)] = amounts(column(self.outcome, False), self.outcome_unit)
        elif self.grades:
            made[found(self.outcome)] = self._graded(column(self.outcome, False))
        elif self.start:
            made[found(self.outcome)] = _days(column(self.start), column(self.outcome))
        if self.exposure:
            name = found(self.outcome)
            count = made[name] if name in made else outcome_numbers(column(name))
            made[name] = _rate(count, column(self.exposure))
        table = table.with_columns(made)
        return table.repeated(_counts(column(self.counts))) if self.counts else table

    def notes(self) -> list[str]:
        outcome, notes = quote(self.outcome), []
        if self.factors:
            notes.append(f"Each combination of {listing(self.factors)} is taken as an arm.")
        for name, unit in ((self.treatment, self.dose_unit), (self.outcome, self.outcome_unit)):
            notes += [f"The values of {quote(name)} were read as numbers of {unit}."] * bool(unit)
        if self.grades:
            said = listing((f"{label_text(k)} = {grade}" for grade, k in self.grades.items()), 12)
            notes.append(
                f"The grades of {outcome} are taken as numbers ({said}). A mean counts each step "
                "between them alike; bounds and chances need only their order. An answer such as "
                "'unknown' or 'refused' is taken as missing."
            )
        if self.start:
            notes.append(f"The outcome is taken as the days from {quote(self.start)} to {outcome}.")
        if self.exposure:
            notes.append(
                f"The outcome is taken as a rate: {outcome} for each unit of "
                f"{quote(self.exposure)}. A rate over a short time varies more, so the bounds are "
                "for people who are followed about as long as that arm's were."
            )
        if self.counts:
            notes.append(
                f"Each row is taken as {quote(self.counts)} people, and counted as so many rows."
            )
        return notes

    def open_end_warnings(self, days: pd.Series) -> list[str]:
        if not self.start or days.isna().mean() < _FEW_BLANKS:
            return []
        return [
            f"The time is blank in {days.isna().sum():,} rows. If {quote(self.outcome)} is blank "
            "where the event had not yet come, the times that are left are too short. Write there "
            "the date of the last contact, and name a column that tells the two apart as the event."
        ]

    def labels(self) -> dict[str, dict[str, Any]]:
        unit = self.outcome_unit or ("days" if self.start else None)
        values = {label_text(number): grade for grade, number in self.grades.items()}
        if self.exposure:
            unit, values = f"per unit of {self.exposure}", {}
        return {
            self.treatment: {"unit": self.dose_unit},
            self.outcome: {"unit": unit, "values": values},
        }

    def _arms(self, columns: list[pd.Series]) -> pd.Categorical:
        """Named by the indicators that are on, and the other columns' values. The first has each
        column's own control."""
        parts, control = [], []
        for name, column in zip(self.factors, columns, strict=True):
            labels = as_labels(column)
            words = [*labels.levels, None]
            if name in self.ticked and len(labels.levels) < 2:
                words = [*("" if _says_off(one) else name for one in labels.levels), ""]
            elif name in self.indicators:
                marks = as_indicator(pd.Series(labels.levels)) if labels.levels else ()
                if marks is None:
                    raise InputError(f"The treatment {quote(name)} must be 0 or 1, or yes or no.")
                words = [*(name if mark else "" for mark in marks), None]
            elif labels.levels:
                if not parse_numbers(pd.Series(labels.levels)).is_word.all():
                    words = [word and f"{name} {word}" for word in words]
                control.append(words[likely_control(labels.levels, column)[0]])
            parts.append(np.array(words, dtype=object)[labels.codes])
        arms = pd.Series(
            [
                None if None in row else "+".join(filter(None, row)) or NO_INDICATOR
                for row in zip(*parts, strict=True)
            ]
        )
        first = "+".join(filter(None, control)) or NO_INDICATOR
        order = sorted(set(arms.dropna()), key=lambda arm: (arm != first, arm))
        return pd.Categorical(arms, order, ordered=first in order)

    def _graded(self, column: pd.Series) -> np.ndarray:
        labels = as_labels(column)
        is_no_answer = [_is_no_answer(one) and one not in self.grades for one in labels.levels]
        column = column.mask(np.array([*is_no_answer, False])[labels.codes])
        if self.numbered and (found := leading_numbers(as_labels(column).levels)) is not None:
            return np.array([*found.values(), np.nan])[as_labels(column).codes]
        place = match_labels(column, list(self.grades))
        if (strange := (place < 0) & (as_labels(column).codes >= 0)).any():
            raise InputError(
                f"In the outcome {quote(column.name)}, {first_of(column, strange)}, which is not "
                f"among the grades {listing(self.grades, 12)}. Add it to --levels in its place or, "
                "if it means no answer, name it with --missing."
            )
        return np.array([*self.grades.values(), np.nan])[place]


def _outcome_reading(table: Table, name: str, study: Study) -> dict[str, Any]:
    column = table.frame[name]
    if study.levels:
        return {"grades": {grade: float(k) for k, grade in enumerate(study.levels)}}
    if column.dtype.kind == "M" and not study.start:
        raise InputError(_needs_a_start(table.frame, name))
    if column.dtype.kind != "O" or name in table.numbers or as_durations(column) is not None:
        return {}
    levels = [level for level in as_labels(column).levels if not _is_no_answer(level)]
    is_word = parse_numbers(pd.Series(levels, dtype=object)).is_word
    if not is_word.any() or sum(yes_or_no(level) is not None for level in levels) >= 2:
        return {}
    if unit := one_unit(column):
        return {"outcome_unit": unit}
    if grades := leading_numbers(levels):
        return {"grades": dict(sorted(grades.items(), key=lambda pair: pair[1])), "numbered": True}
    if getattr(column.dtype, "ordered", False):
        order = [str(one) for one in column.cat.categories if not _is_no_answer(str(one))]
        return {"grades": {grade: float(k) for k, grade in enumerate(order)}}
    return {}


def _says_off(label: str) -> bool:
    return label == "0" or yes_or_no(label) == 0


def _is_no_answer(grade: str) -> bool:
    return says_no_answer(code_and_label(grade)[1])


def _needs_a_start(frame: pd.DataFrame, name: str) -> str:
    end = as_days(frame[name], "a date")
    gaps = {
        other: end - as_days(column, "a date")
        for other, column in frame.items()
        if other != name and column.dtype.kind == "M"
    }
    earlier = [k for k, gap in gaps.items() if (gap >= 0).sum() > 20 * (gap < 0).sum()]
    named = [other for other in earlier if BEGINS.search(name_words(other))] or earlier
    # A date of birth, or of the last dose, comes earlier too.
    start, among = (named[0], "") if len(named) == 1 else ("COL", f", of {listing(named)}")
    return (
        f"The outcome {quote(name)} holds dates. For the time until then, name the date from which "
        f"it runs, as in {flag('start', start)}{among * bool(named)}. If some were censored, name "
        "the column that says so with --event."
    )


def _unpacked(column: pd.Series) -> pd.Series:
    """Dates that are written as 20190131."""
    if column.dtype.kind not in "iuf" or not column.dropna().between(18000101, 22001231).all():
        return column
    text = column.round().astype("Int64").astype("string")
    dates = pd.to_datetime(text, format="%Y%m%d", errors="coerce")
    if (wrong := dates.isna() & column.notna()).mean() > 0.5 or not column.count():
        return column
    if wrong.any():
        raise InputError(
            f"In {quote(column.name)}, {first_of(column, wrong.to_numpy())}, which is no date as "
            "YYYYMMDD. Correct it."
        )
    return dates


def _days(start: pd.Series, end: pd.Series) -> np.ndarray:
    start, end = _unpacked(start), _unpacked(end)
    if (start.dtype.kind == "M") != (end.dtype.kind == "M") and start.count() and end.count():
        raise InputError(
            f"--start {quote(start.name)} and the outcome {quote(end.name)} must both be dates, or "
            "both numbers of days. If the outcome is already a time, leave --start out."
        )
    read = as_days if "M" in (start.dtype.kind, end.dtype.kind) else as_numbers
    first, last = (read(one, f"column {quote(one.name)}") for one in (start, end))
    if (early := last < first).any():
        raise InputError(
            f"In {quote(end.name)}, {first_of(end, early)}, which is before {quote(start.name)}. "
            "Correct it. If days and months are swapped, give --date-order."
        )
    return last - first


def _rate(count: np.ndarray, exposure: pd.Series) -> np.ndarray:
    time = as_numbers(exposure, f"the exposure {quote(exposure.name)}")
    if (wrong := (time < 0) | ((time == 0) & (count > 0))).any():
        raise InputError(
            f"In the exposure {quote(exposure.name)}, {first_of(exposure, wrong)}. A time at risk "
            "must be above 0 wherever anything was counted. Correct it."
        )
    return count / np.where(time > 0, time, np.nan)


def _counts(column: pd.Series) -> np.ndarray:
    counts = as_numbers(column, f"the counts {quote(column.name)}")
    if (wrong := ~(counts >= 0) | (counts % 1 != 0)).any():
        raise InputError(
            f"In the counts {quote(column.name)}, {first_of(column, wrong)}. Each must be a whole "
            "number of people, or 0. For survey weights, give --weights instead."
        )
    mend = "Divide every count by the same number, which only widens the intervals."
    check_limit(int(min(counts.sum(), 1e15)), MOST_COUNTED, "people in the counts", mend)
    return counts.astype(int)
