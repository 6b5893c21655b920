"""What a study file may say. Every field here is public."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import MISSING
from functools import reduce
from operator import or_
from types import UnionType
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, Union, get_args, get_origin

import pandas as pd
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    StringConstraints,
    create_model,
    field_validator,
    model_validator,
)

from bpcore.data.labels import label_text
from bpcore.data.limits import MAX_OUTCOMES
from bpcore.data.names import fold, quote
from bpcore.data.recoding import BLANK, match_codes
from bpcore.parameters import Parameters
from bpcore.parameters.declaring import declared
from bpcore.parameters.kinds import DOSES, Ends, Label, Named
from tasks.io.study.by_arm import amounts_or_columns, numbers_or_columns
from tasks.io.study.keys import BudgetKeys, ColumnKeys, DecisionKeys, ReadKeys
from tasks.io.tables import Precedent
from tasks.io.tables.places import Place, as_place

STUDY_FORMAT = 1
_NOT_TOGETHER = (
    *(("start", "levels"), ("start", "exposure"), ("levels", "exposure"), ("levels", "event")),
    *(("exposure", "event"), ("counts", "id"), ("counts", "exposure")),
    *((key, "potential_outcomes") for key in ("start", "levels", "exposure")),
)
_OF_AN_OUTCOME = (
    *("safe_range", "risk", "event", "event_value", "horizon", "start", "levels", "exposure"),
    *("side", "scale", "outcome_range", "learner"),
)
NAME_PATTERN = r"^\w[\w .-]{0,99}$"


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, bool | int | float) else value


def _as_words(value: Any) -> Any:
    """YAML reads a bare yes or no as a truth value."""
    return ("no", "yes")[value] if isinstance(value, bool) else _as_text(value)


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


def _as_codes(column: Any, given: Any) -> dict[str, str | None]:
    if not isinstance(given, dict) or not given:
        raise ValueError(f"give {quote(column)} a value for each code, as in {{1: dead, 9: null}}")
    codes: dict[str, str | None] = {}
    for code, new in given.items():
        if isinstance(code, tuple) or isinstance(new, dict | list | set | tuple):
            raise ValueError(f"in {quote(column)}, give {quote(code)} one value, or null")
        if (text := BLANK if code is None else label_text(code)) in codes:
            raise ValueError(f"in {quote(column)}, the code {quote(text)} is given twice")
        codes[text] = None if new is None else label_text(new) or None
    return codes


def _open_ends(ends: Any) -> Any:
    if isinstance(ends, list | tuple) and len(ends) == 2:
        low, high = ends
        return (None if low == float("-inf") else low, None if high == float("inf") else high)
    return ends


Range = Annotated[tuple[float | None, float | None], BeforeValidator(_open_ends)]
Text = Annotated[str, BeforeValidator(_as_text)]
Words = Annotated[str, StringConstraints(max_length=200), BeforeValidator(_as_words)]
Source = Literal["ist", "ist-events", "heparin", "acic"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Split(Section):
    """`test` is a share of the rows or a number of them; `train` caps what is left."""

    test: float = Field(default=0.2, gt=0)
    train: int | None = Field(default=None, gt=0)

    @field_validator("test")
    @classmethod
    def _share_or_count(cls, test: float) -> float:
        if test >= 1 and not float(test).is_integer():
            raise ValueError("give a share below 1 or a whole number of rows")
        return test


class Confound(Section):
    """Drop each training row of `arm` whose `column` is in range, with probability `drop`."""

    drop: float = Field(gt=0, le=1)
    arm: Text
    column: Text
    above: float | None = None
    below: float | None = None

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.above is None and self.below is None:
            raise ValueError("give `above`, `below` or both")
        return self


class ColumnLabel(Section):
    """What a reader sees in place of a column's name, after its numbers, and for its values."""

    label: Words | None = None
    unit: Words | None = None
    values: dict[Words, Words] = {}

    @model_validator(mode="before")
    @classmethod
    def _from_label(cls, value: Any) -> Any:
        return {"label": value} if isinstance(value, str) else value

    @field_validator("values")
    @classmethod
    def _all_differ(cls, values: dict[str, str]) -> dict[str, str]:
        if len(set(values.values())) < len(values):
            raise ValueError("give each value a name of its own")
        return values


class Estimator(Section):
    """A scikit-learn class by name. A study file can make no other code run."""

    name: Annotated[str, StringConstraints(pattern=r"^sklearn(\.[a-z]\w*)+\.[A-Z]\w*$")] = Field(
        alias="class"
    )
    params: dict[str, Any] = {}

    model_config = ConfigDict(populate_by_name=True)

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"class": value} if isinstance(value, str) else value


def _checked_as(written: Any) -> Any:
    """A declaration's type, with the allowances that YAML needs."""
    origin, parts = get_origin(written), get_args(written)
    if origin in (Union, UnionType):
        return reduce(or_, map(_checked_as, parts))
    if origin is tuple:
        return Annotated[origin[_checked_as(parts[0]), ...], BeforeValidator(_as_list)]
    if origin is dict:
        return origin[tuple(map(_checked_as, parts))]
    return {Label: Text, Ends: Range, Named: Estimator}.get(written, written)


def _section(name: str, *declarations: type, only: Collection[str] = ()) -> type[Section]:
    keys: dict[str, Any] = {}
    for one in (one for cls in declarations for one in declared(cls)):
        if only and one.key not in only:
            continue
        checked: Any = _checked_as(one.kind.written)
        default = ... if one.default is MISSING else one.default
        limits: dict[str, Any] = one.kind.limits
        keys[one.key] = (checked | None if default is None else checked, Field(default, **limits))
    return create_model(name, __base__=Section, __module__=__name__, **keys)


if TYPE_CHECKING:

    class Read(Section, ReadKeys): ...

    class Keys(Section, Parameters, ColumnKeys, DecisionKeys, BudgetKeys):
        loss: str
        control: str | None
        seed: int

    class OutcomeKeys(Section, Parameters, ColumnKeys, DecisionKeys): ...

else:
    OutcomeKeys = _section("OutcomeKeys", Parameters, ColumnKeys, DecisionKeys, only=_OF_AN_OUTCOME)
    Read = _section("Read", ReadKeys)
    Keys = _section("Keys", Parameters, ColumnKeys, DecisionKeys, BudgetKeys)


def _distinct_grades(levels: tuple[str, ...]) -> tuple[str, ...]:
    if len(levels) == 1 or len(set(map(fold, levels))) < len(levels):
        raise ValueError("give two or more different grades")
    return levels


def _ordered(ends: tuple[float | None, float | None] | None) -> Any:
    if ends == (None, None):
        raise ValueError("give at least one finite end")
    if ends and ends[0] is not None and ends[1] is not None and ends[0] > ends[1]:
        raise ValueError("the low end must be below the high end")
    return ends


def _check_outcome_keys(keys: "Study | FurtherOutcome") -> None:
    if keys.risk is not None and keys.safe_range is None:
        raise ValueError("`risk` needs `safe_range` to say which outcomes are safe")
    if keys.event_value and keys.event is None:
        raise ValueError("`event_value` needs `event` to name the column that holds it")
    for pair in _NOT_TOGETHER:
        if all(getattr(keys, key, None) for key in pair):
            raise ValueError("`{}` does not combine with `{}`. Leave one out".format(*pair))


class FurtherOutcome(OutcomeKeys):
    """Its keys mean what they do for the first outcome, and none is taken over from that one."""

    potential_outcomes: dict[Text, Text] | None = None
    worth: float | None = Field(default=None, ge=0)

    _grades = field_validator("levels")(_distinct_grades)
    _ends = field_validator("safe_range")(_ordered)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.worth is not None and self.safe_range is None:
            raise ValueError("`worth` needs `safe_range` to say which outcomes are safe")
        _check_outcome_keys(self)
        return self


class Study(Keys):
    """One flat document, whose keys are the flags of `bp run`."""

    # An address that is refused for its password must not come back in the error.
    model_config = ConfigDict(hide_input_in_errors=True)

    format: Literal[1] = Field(default=1, description="The version of this format.")
    name: Annotated[Text, StringConstraints(pattern=NAME_PATTERN)] = Field(
        description="Names the MLflow experiment and the registered model, in letters, digits, "
        "spaces, `.`, `-` and `_`. By default, the file's name."
    )
    description: str = Field(default="", description="Shown in the terminal and the report.")
    source: Source | None = Field(
        default=None,
        description="`ist`, `ist-events`, `heparin` or `acic`: a built-in source, given `data`.",
    )
    data: Place | None = Field(
        default=None, description="A file, relative to the study file; a URI; or a database's URL."
    )
    query: str | None = Field(
        default=None,
        description="The SQL that selects the rows. It is set aside where `--data` names a file.",
    )
    read: Read = Field(default=Read(), description="Settles what the file leaves in doubt.")
    potential_outcomes: dict[Text, Text] | None = Field(
        default=None,
        description="In a simulation, everyone's true outcomes: a column for each arm's label. "
        "They are for the test alone, and never covariates.",
    )
    split: Split = Field(
        default=Split(),
        description="`test` is a share of the rows, by default 0.2, or a number of them. "
        "`train` caps the number of training rows.",
    )
    confound: Confound | None = Field(default=None, description=Confound.__doc__)
    labels: dict[Text, ColumnLabel] = Field(
        default={},
        description="For any column, the `label`, `unit` and names of `values` that a reader sees. "
        "Stata, SPSS and SAS files give their own, which these replace.",
    )
    recode: dict[Text, dict[str, str | None]] = Field(
        default={},
        description="For any column, the value that takes the place of each code, or `null` for "
        "missing. Other values stay. Every other key speaks of the new values.",
    )
    also: dict[Text, FurtherOutcome] = Field(
        default={},
        description="Further outcomes, by column. Each may have its own "
        f"{', '.join(f'`{key}`' for key in _OF_AN_OUTCOME)} and `potential_outcomes`, and the "
        "`worth` of being safe on it, where that of the first with a safe range is 1. "
        "`fcr` is then the share of "
        "people with any outcome outside its bounds.",
    )
    # No keys of the file: `alone` sets the first, and `as_champion_had_it` the second.
    _is_further: bool = PrivateAttr(default=False)
    _precedent: Precedent | None = PrivateAttr(default=None)

    @property
    def treatments(self) -> tuple[str, ...]:
        return (self.treatment,) if isinstance(self.treatment, str) else self.treatment

    @property
    def group_columns(self) -> tuple[str, ...]:
        return (self.groups,) if isinstance(self.groups, str) else self.groups or ()

    @field_validator("propensity", mode="before")
    @classmethod
    def _chances(cls, given: Any) -> Any:
        # A column may be called 0 or 1, and neither is a chance that an arm can have.
        return numbers_or_columns(given, lambda number: 0 < number < 1)

    @field_validator("costs", mode="before")
    @classmethod
    def _amounts(cls, given: Any) -> Any:
        return amounts_or_columns(given)

    @field_validator("treatment", "groups")
    @classmethod
    def _one_or_several(cls, named: str | tuple[str, ...] | None) -> Any:
        if isinstance(named, tuple) and len(named) < 2:
            if not named:
                raise ValueError("name a column")
            return named[0]
        return named

    _grades = field_validator("levels")(_distinct_grades)
    _ends = field_validator("safe_range")(_ordered)

    @field_validator("also", mode="before")
    @classmethod
    def _by_column(cls, also: Any) -> Any:
        """A bare name, or a list of them, gives outcomes with no keys of their own."""
        also = _as_list(also or {})
        if isinstance(also, list) and all(isinstance(name, str | int) for name in also):
            also = dict.fromkeys(also)
        if not isinstance(also, dict):
            raise ValueError("give each outcome's keys, as in {bleed: {safe_range: [0, 0]}}")
        return {name: {} if keys is None else keys for name, keys in also.items()}

    @field_validator("data")
    @classmethod
    def _placed(cls, data: Place | None) -> Place | None:
        return data and as_place(data)

    @field_validator("target", mode="before")
    @classmethod
    def _target_placed(cls, target: Any) -> Any:
        return str(as_place(target)) if isinstance(target, Place) else target

    @field_validator("where", mode="before")
    @classmethod
    def _spelt_out(cls, where: Any) -> Any:
        """A study file may also map each column to its value, or its values."""
        if not isinstance(where, dict):
            return where
        return [
            f"{column}={'' if value is None else value}"
            for column, values in where.items()
            for value in (values if isinstance(values, list) and values else [values])
        ]

    @field_validator("recode", mode="before")
    @classmethod
    def _codes(cls, recode: Any) -> Any:
        if not isinstance(recode, dict):
            raise ValueError("give each column's codes, as in {status: {1: dead, 9: null}}")
        return {name: _as_codes(name, codes) for name, codes in recode.items()}

    @field_validator("where")
    @classmethod
    def _are_conditions(cls, where: tuple[str, ...]) -> tuple[str, ...]:
        if not all("=" in text[1:] for text in where):
            raise ValueError("give COL=VALUE, as plain text")
        return where

    @field_validator("doses", mode="before")
    @classmethod
    def _levels(cls, doses: Any) -> Any:
        """A flag gives the levels as text."""
        with suppress(TypeError, ValueError):
            doses = (
                "auto" if doses in ("auto", ["auto"]) else [float(one) for one in _as_list(doses)]
            )
        if not DOSES.accepts(doses):
            raise ValueError(f"use {DOSES.wanted}")
        return DOSES.convert(doses)

    @model_validator(mode="after")
    def _outcomes_are_apart(self) -> Self:
        if not self.also:
            return self
        names = [self.outcome, *self.also]
        if len(names) > MAX_OUTCOMES:
            raise ValueError(f"`also` may name up to {MAX_OUTCOMES - 1} outcomes")
        if len(set(map(fold, names))) < len(names):
            raise ValueError("`also` names an outcome twice, or names `outcome`. Give each once")
        taken = {*map(fold, filter(None, [*self.treatments, self.id]))}
        if both := [name for name in self.also if fold(name) in taken]:
            raise ValueError(f"`also` names {quote(both[0])}, which is the treatment or the `id`")
        if self.costs is not None:
            raise ValueError("`also` does not combine with `costs`. Leave one out")
        for name, keys in self.also.items():
            truth = (keys.potential_outcomes or {}).values()
            for column in filter(None, [name, keys.event, *truth]):
                if fold(column) in map(fold, self.covariates or ()):
                    raise ValueError(
                        f"{quote(column)} belongs to an outcome in `also`, so it cannot be a "
                        "covariate. Take it out of `covariates`"
                    )
            if bool(keys.potential_outcomes) != bool(self.potential_outcomes):
                raise ValueError("give `potential_outcomes` for every outcome, or for none")
        return self

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.source is None and self.data is None:
            raise ValueError("`data` must name the file that holds the rows")
        if self.source and (self.query or isinstance(self.data, str)):
            raise ValueError("a built-in source needs a local path as its `data`, and no `query`")
        _check_outcome_keys(self)
        if self.costs is not None and self.safe_range is None and self.better is None:
            raise ValueError(
                "`costs` needs something to gain: `safe_range` for the chance of a safe outcome, "
                "or `better` (higher or lower) for the mean"
            )
        for key in ("budget_per_person", "better"):
            if getattr(self, key) is not None and self.costs is None:
                raise ValueError(f"`{key}` needs `costs` to say what each arm costs")
        absent = dict.fromkeys(filter(None, self.read.missing))
        for name, codes in self.recode.items():
            new = pd.Series(list(codes.values()), dtype=object)
            if len(lost := new[match_codes(new, absent) >= 0]):
                raise ValueError(
                    f"`recode` gives {quote(name)} the value {quote(lost.iloc[0])}, which "
                    "`missing` would then empty. Give another value, or null"
                )
        if self.calibrate_groups and self.groups is None:
            raise ValueError("`calibrate_groups` needs `groups` to name a column")
        return self
