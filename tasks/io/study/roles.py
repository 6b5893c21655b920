"""Which column plays which part, by the names that the file really has."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bpcore.data.cohort import Cohort, build_cohort
from bpcore.data.doses import Doses
from bpcore.data.outcomes import read_sample_weights
from tasks.io.study.by_arm import columns_in, values_in
from tasks.io.study.intervals import one_row_each
from tasks.io.study.recipe import Recipe
from tasks.io.study.row_keys import Keys, content_keys, person_keys

# Every stage's table carries these: the row's number in the user's file, and its lasting key.
ROW, KEY = "bp_row", "bp_key"
# A retraining with no `dates` adds when each row was first seen.
ARRIVED = "bp_arrived"
# Rows that were drawn from a larger table also carry the chance of that.
CHANCE = "bp_chance"


@dataclass(frozen=True)
class Roles:
    treatment: str
    outcome: str
    covariates: list[str]
    id: str | None
    groups: str | None
    # Each maps an arm's label to a column, and is empty where the study has none. A propensity
    # may be a number instead.
    propensity: dict[str, str | float]
    potential_outcomes: dict[str, str]
    rule_column: str | None
    # The stages' tables hold the arms as plain text, from which it could not be told again.
    control: str | None = None
    weights: str | None = None
    event: str | None = None
    event_value: list[str] | None = None
    # How the file's rows became the study's: the `COL=VALUE` that chose them, and whether each
    # person's intervals of follow-up were joined.
    where: list[str] = field(default_factory=list)
    intervals: bool = False
    clusters: str | None = None
    # The levels of a dose, settled on the whole file. The treatment's column then holds doses.
    doses: list[float] | None = None
    dates: str | None = None
    # The name of the target's file.
    target: str | None = None
    # The fields of the `Recipe` by which the treatment and the outcome were made, if they were.
    recipe: dict[str, Any] = field(default_factory=dict)
    # Whether some rows are copies. They then share a key, which stands for the id.
    copies: bool = False
    # The columns of groups after the first, within which only average effects are given.
    more_groups: list[str] = field(default_factory=list)
    # Each arm's cost, or its column, which is as a rule a covariate too.
    costs: dict[str, str | float] = field(default_factory=dict)
    # The study's `recode`. The stages' tables hold the new values.
    recode: dict[str, dict[str, str | None]] = field(default_factory=dict)
    # Whether another outcome of these rows came first, and settled who is who.
    further: bool = False

    @property
    def outcome_columns(self) -> list[str]:
        return _once([self.outcome, self.event, *self.potential_outcomes.values()])

    @property
    def sources(self) -> list[str]:
        """The file's columns that only the recipe reads."""
        return Recipe(**self.recipe).sources if self.recipe else []

    @property
    def read(self) -> list[str]:
        """The file's columns from which `observed` comes."""
        made = self.treatment if self.recipe.get("factors") else None
        return _once([*(name for name in self.observed if name != made), *self.sources])

    @property
    def observed(self) -> list[str]:
        """The columns that fitting may see."""
        names = [self.id, *self.covariates, self.groups, self.treatment, self.outcome]
        names += [self.event, self.weights, self.clusters, self.dates]
        return _once([*names, *self.more_groups, *columns_in(self.propensity)])

    @property
    def columns(self) -> list[str]:
        truth = self.potential_outcomes.values()
        return _once([*self.observed, self.rule_column, *truth, *columns_in(self.costs)])

    def joined(self, rows: pd.DataFrame) -> pd.DataFrame:
        """A file's rows with one for each person, where the study's were intervals."""
        if not (self.intervals and self.id and self.event):
            return rows
        return one_row_each(rows, self.id, self.outcome, self.event)

    def arms_of(self, rows: pd.DataFrame) -> pd.Series:
        """The label of each row's arm, for a stage's table."""
        if self.doses is None:
            return rows[self.treatment]
        dose = rows[self.treatment].to_numpy(float)
        doses = Doses.fit(dose, self.doses)
        return pd.Series(pd.Index(doses.labels).take(doses.nearest(dose)), rows.index)

    def keys(self, rows: pd.DataFrame) -> Keys:
        """By identifier where a row has one, and otherwise by its values."""
        values = [*self.covariates, self.treatment, self.outcome]
        if self.id is None:
            return content_keys(rows, values)
        keys = person_keys(rows[self.id])
        nameless = np.flatnonzero(rows[self.id].isna())
        keys[nameless] = content_keys(rows.iloc[nameless], values)
        return keys

    def known(self, rows: pd.DataFrame) -> dict[str, Any]:
        """The `propensity` and `groups` arguments of the library's functions."""
        propensity = values_in(rows, self.propensity)
        groups: Any = None
        if self.more_groups:
            groups = rows[[self.groups, *self.more_groups]]
        elif self.groups:
            # By name where it is a covariate, so that the model finds it again by itself.
            groups = self.groups if self.groups in self.covariates else rows[self.groups]
        return {"propensity": propensity or None, "groups": groups}

    def recorded(self, rows: pd.DataFrame) -> dict[str, Any]:
        """The further arguments of the functions that are given outcomes."""
        columns = {"ids": self.id, "event": self.event, "clusters": self.clusters}
        if self.copies and KEY in rows:
            columns["ids"] = KEY
        columns["dates"] = self.dates or (ARRIVED if ARRIVED in rows else None)
        found = {key: rows[column] if column else None for key, column in columns.items()}
        return found | {"sample_weight": self.sample_weight(rows)}

    def sample_weight(self, rows: pd.DataFrame) -> pd.Series | None:
        """The study's weight, over the chance of being drawn."""
        given = rows[self.weights] if self.weights else None
        if CHANCE not in rows or rows[CHANCE].nunique() < 2:
            return given
        return (read_sample_weights(given, len(rows)) / rows[CHANCE]).rename(self.weights)

    def given(self, rows: pd.DataFrame) -> dict[str, Any]:
        """The arguments of `fit`."""
        columns = {"X": self.covariates, "treatment": self.treatment, "y": self.outcome}
        return (
            {k: rows[name] for k, name in columns.items()} | self.recorded(rows) | self.known(rows)
        )

    def true_outcomes(self, rows: pd.DataFrame) -> dict[str, pd.Series] | None:
        return {arm: rows[column] for arm, column in self.potential_outcomes.items()} or None

    def cohort(
        self,
        rows: pd.DataFrame,
        control: str | None,
        horizon: float | None = None,
        target: pd.DataFrame | None = None,
    ) -> Cohort:
        return build_cohort(
            **self.given(rows),
            control=self.control if control is None else control,
            horizon=horizon,
            event_value=self.event_value,
            doses=self.doses,
            target=target,
            may_be_copies=not (
                self.further or self.recipe.get("counts") or (self.copies and KEY in rows)
            ),
        )

    @property
    def tracing(self) -> list[str]:
        """The columns by which a person finds rows in their own file."""
        return _once([ROW, self.id])

    def trace(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows[self.tracing].reset_index(drop=True)

    def traced(self, table: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
        """`table` with the trace of its rows: all of `rows`, or those at its column `position`."""
        trace = self.trace(rows)
        if "position" in table:
            trace, table = trace.iloc[table["position"]], table.drop(columns="position")
        trace = trace.rename(columns=lambda name: f"{name}_id" if name in table else name)
        return pd.concat([part.reset_index(drop=True) for part in (trace, table)], axis="columns")


def added_to(rows: pd.DataFrame) -> list[str]:
    """The columns of our own that weigh these rows, and so go wherever they go."""
    return [name for name in (CHANCE, ARRIVED) if name in rows]


def _once(names: list[str | None]) -> list[str]:
    return list(dict.fromkeys(name for name in names if name is not None))
