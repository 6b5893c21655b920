"""Some rows as a user gives them: the arguments of `judge_rows`, kept together."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bpcore.answers.methods import Answers
from bpcore.data.groups import are_names, group_columns
from bpcore.data.names import find_column, quote
from bpcore.data.propensities import check_propensity
from bpcore.data.vectors import as_frame, as_series, check_aligned
from bpcore.evaluation.misses import JudgedModel, judge_rows
from bpcore.numerics.arrays import Ints
from bpcore.policy.simple_rule import SEARCHED_ROWS, SimpleRule, find_rule

_COLUMNS = "treatment", "y", "ids", "sample_weight", "event", "clusters", "dates"


@dataclass(frozen=True, eq=False)
class Rows:
    X: Any
    treatment: Any
    y: Any
    potential_outcomes: Mapping[Any, Any] | None = None
    propensity: Any = None
    groups: Any = None
    ids: Any = None
    sample_weight: Any = None
    event: Any = None
    clusters: Any = None
    dates: Any = None

    def __len__(self) -> int:
        return len(as_frame(self.X))

    def checked(self) -> "Rows":
        """With the columns of X in place of any names given for clusters and dates."""
        frame = as_frame(self.X)
        named: dict[str, Any] = {
            role: frame.iloc[:, find_column(name, list(frame), role)]
            for role in ("clusters", "dates")
            if isinstance(name := getattr(self, role), str)
        }
        rows = replace(self, **named)
        given = vars(rows) | {
            f"the potential outcome {quote(arm)}": values
            for arm, values in dict(rows.potential_outcomes or {}).items()
        }
        if not isinstance(rows.X, pd.DataFrame | pd.Series):
            given["X"] = range(len(frame))
        if are_names(rows.groups, frame):
            del given["groups"]
        check_aligned(**given)
        return rows

    def judged(self, model: Answers) -> JudgedModel:
        return judge_rows(model, **vars(self))

    def take(self, rows: Ints, arms: tuple[str, ...]) -> "Rows":
        """A copy, which no later change to the user's tables can reach."""
        frame, propensity, groups = as_frame(self.X), None, self.groups

        def taken(column: Any) -> Any:
            return as_series(column, "a column").iloc[rows].reset_index(drop=True)

        if self.propensity is not None:
            known = check_propensity(self.propensity, arms, len(frame), rows)
            propensity = dict(zip(arms, known.T, strict=True))
        if groups is not None and not are_names(groups, frame):
            columns = [taken(column) for column in group_columns(frame, groups)]
            groups = columns[0] if len(columns) == 1 else pd.concat(columns, axis=1)
        truth = {arm: taken(values) for arm, values in (self.potential_outcomes or {}).items()}
        return Rows(
            frame.iloc[rows].reset_index(drop=True),
            potential_outcomes=truth or None,
            propensity=propensity,
            groups=groups,
            **{name: taken(v) for name in _COLUMNS if (v := getattr(self, name)) is not None},
        )

    def for_a_rule(self, arms: tuple[str, ...]) -> "Rows":
        """As many as the search for a rule reads."""
        order = np.random.RandomState(0).permutation(len(self))
        return self.take(order[:SEARCHED_ROWS], arms)


def simple_rule(judged: JudgedModel, safe_range: Any, groups: str | None = None) -> SimpleRule:
    """Found for the covariates of training rows, so that test rows can judge it."""
    return find_rule(judged.prediction.people, safe_range, judged.rows.weights.population, groups)
