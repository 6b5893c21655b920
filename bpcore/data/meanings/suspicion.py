"""The rows that are looked at, and what is found in them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bpcore.data.cohort import Cohort
from bpcore.data.labels import as_labels
from bpcore.data.words import yes_or_no
from bpcore.numerics.arrays import Floats, Ints

# A limit on time.
_MOST_ROWS = 5_000


@dataclass(frozen=True)
class Suspicion:
    # No other advice is to be given of these. The first is the one at fault.
    columns: tuple[str, ...]
    fault: str
    seen: str
    with_flags: str
    in_python: str

    def message(self, in_python: bool = False) -> str:
        return f"{self.seen} {self.in_python if in_python else self.with_flags}"


@dataclass(frozen=True)
class Inspected:
    # Every column that has no role, whether or not it is a covariate.
    frame: pd.DataFrame
    covariates: list[str]
    treatment: pd.Series
    outcome: str
    arm: Ints
    # NaN where it is missing or censored.
    y: Floats
    person: Ints
    has_events: bool

    @classmethod
    def of(
        cls, cohort: Cohort, frame: pd.DataFrame, treatment: pd.Series, outcome: object
    ) -> "Inspected":
        """Of the rows that the cohort was built from. A long table is thinned by people."""
        some = cohort.person % (len(cohort) // _MOST_ROWS + 1) == 0
        rows = cohort.position[some]
        frame = frame.iloc[rows].rename(columns=str).reset_index(drop=True)
        frame = frame.loc[:, ~frame.columns.duplicated()]
        return cls(
            frame,
            [name for name in cohort.encoder.columns if name in frame],
            treatment.iloc[rows].reset_index(drop=True),
            outcome if isinstance(outcome, str) else "the outcome",
            cohort.arm[some],
            cohort.y[some],
            pd.factorize(cohort.person[some])[0],
            cohort.event_label is not None,
        )

    @property
    def has_repeats(self) -> bool:
        """Whether most people have several rows."""
        return bool((np.bincount(self.person) > 1).mean() > 0.5)

    def numbers(self, name: str) -> Floats | None:
        column = self.frame[name]
        return column.to_numpy(float, na_value=np.nan) if column.dtype.kind in "iuf" else None


def as_indicator(column: pd.Series) -> Floats | None:
    """1, 0 or NaN, where a column holds only 0 and 1, or yes and no."""
    if column.iloc[:200].nunique() > 6:
        return None
    labels = as_labels(column)
    marks = [{"0": 0.0, "1": 1.0}.get(level, yes_or_no(level)) for level in labels.levels]
    return np.array([*marks, np.nan])[labels.codes] if marks and None not in marks else None


def as_marks(column: pd.Series) -> Floats | None:
    """As `as_indicator`; and a column of ticks is 0 where it is blank."""
    marks = as_indicator(column)
    if column.iloc[:200].nunique() > 1 or len((labels := as_labels(column)).levels) != 1:
        return marks
    is_tick = (marks is None or 1 in marks) and (labels.codes < 0).any()
    return (labels.codes == 0).astype(float) if is_tick else marks


def settles(first: Ints, second: Ints) -> float:
    """The share of rows whose `second` is the commonest for their `first`."""
    counts = pd.Series(1, index=[first, second]).groupby(level=[0, 1]).size()
    return float(counts.groupby(level=0).max().sum() / len(first))


def rank_correlation(first: Floats, second: Floats) -> float:
    pairs = pd.DataFrame({"first": first, "second": second}).dropna()
    if len(pairs) < 20 or (pairs.nunique() < 2).any():
        return 0.0
    return float(np.corrcoef(pairs.rank().to_numpy().T)[0, 1])
