"""The keys of a study file that are also flags, beside the estimator's `Parameters`.

Imports: nothing heavy, since `bp --help` reads this.
"""

from dataclasses import MISSING, dataclass
from typing import Literal

from bpcore.parameters.declaring import declare
from bpcore.parameters.kinds import LABEL, LABELS, Ends, Kind, Label

TEXT = Kind(str)
ONE_OR_SEVERAL = Kind(Label | tuple[Label, ...])
# A number or a column's name: alone, or for each arm. A flag gives ARM=VALUE.
BY_ARM = Kind(float | Label | dict[Label, float | Label])
ByArm = float | str | dict[str, float | str]


@dataclass(kw_only=True)
class ColumnKeys:
    """The part that each column plays."""

    treatment: str | tuple[str, ...] = declare(MISSING, ONE_OR_SEVERAL, "COL")
    """The column of treatments. Of several columns, each combination is an arm."""
    outcome: str = declare(MISSING, LABEL, "COL")
    """The column of outcomes."""
    covariates: tuple[str, ...] | None = declare(None, LABELS, "A,B")
    """Columns known before treatment; by default, all others."""
    exclude: tuple[str, ...] = declare((), LABELS, "A,B")
    """Columns that are not covariates."""
    id: str | None = declare(None, LABEL, "COL")
    """The column that tells people apart."""
    groups: str | tuple[str, ...] | None = declare(None, ONE_OR_SEVERAL, "COL")
    """Report effects within these groups. The FCR, `calibrate_groups` and the rule go by the
    first column."""
    propensity: ByArm | None = declare(None, BY_ARM, "[ARM=]P")
    """Known chances of each arm, as in a trial: a number or a column. Give one for each arm's
    label or, with two arms, the chance of the one that is not the control."""
    clusters: str | None = declare(None, LABEL, "COL")
    """The column of schools, hospitals or villages, for bounds that hold in new ones."""
    dates: str | None = declare(None, LABEL, "COL")
    """The column of when each treatment began, for bounds that hold today."""
    weights: str | None = declare(None, LABEL, "COL")
    """The column of survey weights."""
    event: str | None = declare(None, LABEL, "COL")
    """For times: the column that says whether the event came."""
    start: str | None = declare(None, LABEL, "COL")
    """Where the outcome is a date: the date from which its time runs, in days."""
    levels: tuple[str, ...] = declare((), LABELS, "A,B")
    """Where the outcome is a grade in words: the grades, from the lowest up."""
    exposure: str | None = declare(None, LABEL, "COL")
    """Where the outcome is a count: the time at risk, which makes it a rate."""
    counts: str | None = declare(None, LABEL, "COL")
    """The column of how many people each row stands for."""
    where: tuple[str, ...] = declare((), LABELS, "COL=VALUE")
    """Keep only the rows with this value in this column."""
    target: str | None = declare(None, TEXT, "FILE")
    """A file of the covariates of the people whom the model is for."""


@dataclass(kw_only=True)
class DecisionKeys:
    """What is asked of a fitted model."""

    safe_range: tuple[float | None, float | None] | None = declare(None, Kind(Ends), "LO HI")
    """Safe outcomes; use -inf or inf for an open end."""
    risk: float | None = declare(None, Kind(float, limits={"gt": 0, "le": 1}), "SHARE")
    """Recommend by chances: how likely an unsafe outcome may be."""
    correlation: float | None = declare(None, Kind(float, limits={"ge": -1, "le": 1}), "R")
    """Bound effects under this correlation of the arms' unexplained parts."""
    interval: float | None = declare(None, Kind(float, limits={"gt": 0, "lt": 1}), "SHARE")
    """Add intervals at this level for each person's means, effects and chances."""


@dataclass(kw_only=True)
class BudgetKeys:
    """What each arm costs, and what the money is to buy."""

    costs: ByArm | None = declare(None, BY_ARM, "[ARM=]COST")
    """What each arm would cost a person: a number, or a column known before treatment. One alone
    is the cost of every arm but the control, which is free unless it is named."""
    budget_per_person: float | None = declare(None, Kind(float, limits={"ge": 0}), "AMOUNT")
    """What may be spent on average, in the units of the costs."""
    better: str | None = declare(None, Kind(Literal["higher", "lower"]), "WAY")
    """Spend for a better mean, and not for the chance of a safe outcome."""


@dataclass(kw_only=True)
class ReadKeys:
    """The section `read`."""

    encoding: str | None = declare(None, TEXT, "CODEC")
    """Reading: the encoding, such as cp1252."""
    separator: str | None = declare(None, TEXT, "CHAR")
    """Reading: what parts the columns, or `tab`."""
    decimal: str | None = declare(None, TEXT, "CHAR")
    """Reading: the decimal mark, a point or a comma."""
    sheet: str | None = declare(None, LABEL, "NAME")
    """Reading: the workbook's sheet, or its number."""
    header_row: int | None = declare(None, Kind(int), "N")
    """Reading: the row of column names, from 1."""
    date_order: str | None = declare(None, TEXT, "ORDER")
    """Reading: dmy, mdy or ymd."""
    missing: tuple[str, ...] = declare((), LABELS, "TEXT")
    """Reading: what else means missing."""
    categorical: tuple[str, ...] = declare((), LABELS, "A,B")
    """Reading: columns whose numbers are categories."""
