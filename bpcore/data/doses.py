"""A treatment that is an amount: the levels that it is reported at, and the doses that were had."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd

from bpcore.codec.packing import stored
from bpcore.data.figures import figure
from bpcore.data.labels import label_text
from bpcore.data.limits import MAX_ARMS, MISSING_CODES
from bpcore.data.names import listing
from bpcore.data.numbers import as_numbers
from bpcore.errors import InputError
from bpcore.numerics.arrays import Bools, Floats, Ints

_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal")
# A level needs about this many rows for its margin, once they are weighted.
_ROWS_A_LEVEL, _FEWEST_LEVELS, _MOST_LEVELS = 100, 3, 5
# By judgement: with this share of the rows at exactly zero, they are the untreated.
_UNTREATED_SHARE = 0.05
# Of the doses' range: the widest stretch with hardly any rows that the learners may bridge.
_WIDEST_BRIDGE = 1 / 6
_GRID_POINTS = 60


@stored("doses")
@dataclass(frozen=True)
class Doses:
    # In the order of the arms, so the control comes first.
    levels: Floats
    # Of the doses that were had, from the least to the greatest, less any untreated.
    centiles: Floats
    # Whether the level 0 holds the rows at exactly zero and no others.
    untreated: bool

    @classmethod
    def fit(cls, dose: Floats, levels: Sequence[float]) -> "Doses":
        # Half the share, so that a level which was chosen on a whole file holds in a part of it.
        untreated = min(levels) == 0 and _has_untreated(dose, _UNTREATED_SHARE / 2)
        had = dose[dose > 0] if untreated else dose
        centiles = np.quantile(had, np.linspace(0, 1, 101), method="nearest")
        return cls(np.array(levels, dtype=float), centiles, untreated)

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(map(label_text, self.levels.tolist()))

    def shares(self, dose: Floats) -> Floats:
        """(doses, levels): what each dose takes from the level on either side of it."""
        rising = np.argsort(self.levels)[int(self.untreated) :]
        columns = (np.eye(len(self.levels))[rising]).T
        shares = np.column_stack([np.interp(dose, self.levels[rising], of) for of in columns])
        if self.untreated:
            shares[dose <= 0] = self.levels == 0
        # Rounded, so that a dose read in single precision still sits on its level.
        return shares.round(5)

    def nearest(self, dose: Floats) -> Ints:
        """Each dose's level, or -1 where it is missing."""
        distinct, index = np.unique(dose, return_inverse=True)
        rising = np.argsort(self.levels)
        return np.where(
            np.isnan(dose), -1, rising[self.shares(distinct)[:, rising].argmax(1)][index]
        )

    def were_had(self, dose: Floats) -> Bools:
        """Whether a hundredth of the rows lie close below each dose, and as many close above."""
        marks, span = np.r_[-np.inf, -np.inf, self.centiles, np.inf, np.inf], self._span
        # Just below the dose and just above it, so that rounding cannot matter.
        places = marks.searchsorted(np.array([dose - 1e-6 * span, dose + 1e-6 * span]))
        places = places.clip(2, len(marks) - 2)
        bridged = (marks[places + 1] - marks[places - 2] <= _WIDEST_BRIDGE * span).any(axis=0)
        return bridged | (places[1] - places[0] > 1) | (self.untreated & (dose == 0))

    def as_extreme(self, dose: Floats) -> Floats:
        """Past an outer level, the share of its rows whose dose went as far. Elsewhere, 1."""
        share, of_level = np.ones(dose.shape), self.nearest(self.centiles)
        for side in (-1, 1):
            outer = (side * self.levels).argmax()
            if len(had := np.sort(side * self.centiles[of_level == outer])):
                past = side * dose > side * self.levels[outer]
                share[past] = 1 - had.searchsorted(side * dose[past] - 1e-6 * self._span) / len(had)
        return share

    def grid(self) -> Floats:
        """Round doses over the range that was had, with the levels and any common dose."""
        had = self.centiles[self.were_had(self.centiles)]
        ends = np.r_[had, self.levels]
        common = self.centiles[2:][self.centiles[2:] == self.centiles[:-2]]
        step = [*_steps(np.ptp(ends), least=np.ptp(ends) / _GRID_POINTS)][-1]
        # Doses that come in quarters are not asked about in fifths.
        if not _are_multiples(common, step) and _are_multiples(common, 1.25 * step):
            step *= 1.25
        # Nor whole tablets in halves, unless so few that the halves are there to be flagged.
        if _are_multiples(had, 1) and _WIDEST_BRIDGE * self._span >= 1 and step % 1:
            step = 1 if step < 1 else 2 * step
        even = np.arange(np.ceil(ends.min() / step), np.floor(ends.max() / step) + 1) * step
        return np.unique([*map(_tidy, even), *map(_tidy, common), *self.levels])

    def notes(self, name: str) -> list[str]:
        levels = ", ".join(map(label_text, sorted(self.levels.tolist())))
        zero = " Only those at exactly 0 belong to that level." * self.untreated
        return [
            f"The values of {name} are read as doses, and reported at the levels {levels}.{zero} "
            "Set doses to name other levels. If the numbers are only codes, read them as "
            "categories.",
            "Each dose must have been set before its outcome was seen: no method can use one that "
            "was adjusted afterwards, as a stable warfarin dose is. Give the first dose instead.",
        ]

    def warnings(self) -> list[str]:
        unheard = [self.labels[k] for k in np.flatnonzero(~self.were_had(self.levels))]
        coded = [
            f"The value {code} is read as a dose, but looks like a code for a missing one. If it "
            f"is, blank those cells, or give --missing={code} if it means that in every column."
            for code in self._missing_codes()
        ]
        return coded + [
            f"Hardly anyone had doses close to the level {listing(unheard)} on both sides of it, "
            "so it is flagged for everyone and its average is extrapolated. Name levels where "
            f"the rows are: nine in ten lie from {figure(self.centiles[5])} to "
            f"{figure(self.centiles[95])}."
        ] * bool(unheard)

    def _missing_codes(self) -> Iterator[int]:
        """Those that stand far from the doses, or alone below zero, or are oddly common."""
        rest = self.centiles[~np.isin(self.centiles, MISSING_CODES)]
        for code in MISSING_CODES if len(rest) else ():
            if held := np.count_nonzero(self.centiles == code):
                far = np.abs(rest - code).min() > np.ptp(rest) / 2
                if far or code < 0 <= rest.min() or (abs(code) >= 999 and held > 2):
                    yield code

    @property
    def _span(self) -> float:
        return float(self.centiles[-2] - self.centiles[1]) or float(np.ptp(self.levels))


def is_dose(treatment: pd.Series) -> bool:
    """Numbers, and too many different ones to be arms. Text and categories are codes."""
    return pd.api.types.infer_dtype(treatment) in _NUMERIC and treatment.nunique() > MAX_ARMS


def check_kernel(doses: Doses | None, kernel: str) -> None:
    if doses is not None and kernel not in ("auto", "boosted"):
        raise InputError(
            f"The kernel {kernel!r} does not combine with doses: its bounds would not "
            "follow the dose between levels. Use kernel 'auto'."
        )


def read_doses(treatment: object, name: str = "the treatment") -> Floats:
    mend = "Write each dose as a number alone, in one unit, with 0 for none."
    return as_numbers(treatment, name, mend)


def asked_doses(fitted: Doses, doses: object) -> Floats:
    """The doses that a user asks about; by default, a fine grid."""
    if doses is None:
        return fitted.grid()
    dose = as_numbers([doses] if np.isscalar(doses) else doses, "doses", "Give numbers alone.")
    if not len(dose) or np.isnan(dose).any():
        raise InputError("doses is empty, or has a missing value. Give numbers, such as [5, 7.5].")
    return dose


def choose_levels(dose: Floats) -> list[float]:
    """Round doses that share the rows about evenly. One that very many had is a level itself."""
    wanted = int(np.clip(len(dose) // _ROWS_A_LEVEL, _FEWEST_LEVELS, _MOST_LEVELS))
    values, counts = np.unique(dose, return_counts=True)
    apart = (counts > len(dose) / wanted) | ((values == 0) & _has_untreated(dose, _UNTREATED_SHARE))
    rest, parts = dose[~np.isin(dose, values[apart])], max(wanted - apart.sum(), 2)
    # Each level may stray by a fifth of its part of the rows.
    places = (np.arange(parts)[:, None] + [0.3, 0.5, 0.7]) / parts
    found = [_roundest(rest, *three) for three in np.quantile(rest, places, method="nearest")]
    return sorted({*map(_tidy, [*values[apart], *found])})


def _has_untreated(dose: Floats, share: float) -> bool:
    return bool(dose.min() == 0 < dose.max() and np.mean(dose == 0) >= share)


def _roundest(dose: Floats, low: float, middle: float, high: float) -> float:
    """From `low` to `high`. Where doses come in steps, as tablets do, it is one that was had."""
    values, counts = np.unique(dose[(dose >= low) & (dose <= high)], return_counts=True)
    common = values[counts >= counts.max() / 2]
    for step in _steps(max(abs(low), abs(high)), least=(high - low) / 10) if low < high else ():
        rounds = np.arange(np.ceil(low / step - 1e-6), np.floor(high / step + 1e-6) + 1) * step
        if counts.max() > max(counts.sum() / 10, 2):
            rounds = rounds[np.isclose(rounds[:, None], common, 1e-6, 0).any(axis=1)]
        if len(rounds):
            return float(rounds[np.abs(rounds - middle).argmin()])
    return float(values[counts.argmax()])


def _steps(size: float, least: float) -> Iterator[float]:
    """..., 10, 5, 2, 1, 0.5, ..., from above `size` down to `least`."""
    for power in count(int(np.ceil(np.log10(size))), -1):
        for step in np.array([1, 0.5, 0.2]) * 10.0**power:
            if step < least:
                return
            yield step


def _are_multiples(dose: Floats, step: float) -> bool:
    return np.allclose(dose / step, (dose / step).round())


def _tidy(dose: float) -> float:
    """0.6, not 0.6000000000000001, nor what single precision makes of it."""
    single = np.float32(dose)
    return float(str(single) if float(single) == dose else f"{dose:.12g}") + 0.0
