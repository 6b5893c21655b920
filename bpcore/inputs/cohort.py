"""The rows that a model is fitted on, checked and turned into arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bpcore.codec.packing import stored
from bpcore.errors import InputError
from bpcore.inputs.arms import find_arms, many_missing
from bpcore.inputs.encoder import Encoder
from bpcore.inputs.labels import Labels, as_labels, distinct
from bpcore.inputs.limits import MAX_LEVELS, MAX_ROWS, check_limit
from bpcore.inputs.names import find_column, listing, quote
from bpcore.inputs.numbers import as_numbers
from bpcore.inputs.propensities import check_direction, check_propensity
from bpcore.inputs.vectors import as_frame, as_series, check_aligned, row_name
from bpcore.numerics.arrays import Floats, Ints

MISSING_GROUP = "(missing)"


@stored("cohort")
@dataclass(frozen=True)
class Cohort:
    encoder: Encoder
    # The user's labels as text; the control comes first.
    arms: tuple[str, ...]
    # Finite, (rows, features), in the covariates' own units.
    X: Floats
    arm: Ints
    y: Floats
    # Where each kept row stood in the user's input.
    position: Ints
    # Rows of one person share a number, counted from 0 in order of first appearance.
    person: Ints
    # (rows, arms), each row summing to one, where the user knows them.
    known_propensity: Floats | None
    group_labels: tuple[str, ...]
    group: Ints | None
    # Set where the groups were named as a column of X.
    group_column: str | None
    dropped: dict[str, int]
    warnings: tuple[str, ...]


def build_cohort(
    X: Any,
    treatment: Any,
    y: Any,
    *,
    control: Any = None,
    propensity: Any = None,
    groups: Any = None,
    ids: Any = None,
) -> Cohort:
    """Check the user's inputs, drop the rows with no outcome or treatment, and encode the rest."""
    frame = as_frame(X)
    check_limit(len(frame), MAX_ROWS, "rows", "Fit on a random sample.")
    group_column = None
    if isinstance(groups, str):
        groups = frame.iloc[:, find_column(groups, list(frame.columns), "groups")]
        group_column = str(groups.name)
    treatments, outcomes = as_series(treatment, "the treatment"), as_series(y, "the outcome")
    check_aligned(
        X=X if isinstance(X, pd.Series | pd.DataFrame) else range(len(frame)),
        treatment=treatment,
        y=y,
        propensity=propensity,
        groups=groups,
        ids=ids,
    )
    if len(frame) == 0:
        raise InputError("There are no rows to learn from.")

    treatment_name, outcome_name = _called("treatment", treatments), _called("outcome", outcomes)
    values = as_numbers(outcomes, outcome_name)
    arms = find_arms(treatments, treatment_name, control)
    no_treatment = arms.codes < 0
    no_outcome = np.isnan(values) & ~no_treatment
    position = np.flatnonzero(~no_treatment & ~no_outcome)
    dropped = {"no treatment": int(no_treatment.sum()), "no outcome": int(no_outcome.sum())}
    arm, values = arms.codes[position], values[position]
    _check_outcome(values, arm, arms.levels, outcome_name)

    kept = frame if len(position) == len(frame) else frame.iloc[position]
    encoder = Encoder.fit(kept)
    person = np.arange(len(position))
    if ids is not None:
        person = number_people(as_series(ids, "ids").iloc[position])
    known = None
    if propensity is not None:
        known = check_propensity(propensity, arms.levels, len(frame), position)
        _check_possible(known, arm, arms.levels, kept)
        check_direction(known, arm, arms.levels, person)
    grouping = None if groups is None else _groups(as_series(groups, "groups").iloc[position])
    return Cohort(
        encoder=encoder,
        arms=arms.levels,
        X=encoder.transform(kept).matrix,
        arm=arm,
        y=values,
        position=position,
        person=person,
        known_propensity=known,
        group_labels=grouping.levels if grouping else (),
        group=grouping.codes if grouping else None,
        group_column=group_column,
        dropped={reason: count for reason, count in dropped.items() if count},
        warnings=(
            *many_missing(arms, treatments, treatment_name),
            *_binary_warning(values, outcome_name),
            *_stray_value_warning(values, outcome_name),
            *_level_warnings(encoder, len(position)),
            *encoder.limit_notes(kept),
            *_copy_warnings(frame, treatment=treatments, outcome=outcomes),
        ),
    )


def number_people(ids: pd.Series) -> Ints:
    """Number people in order of first appearance. A row with no identifier is its own person."""
    codes, _ = distinct(ids)
    return pd.factorize(np.where(codes < 0, -1 - np.arange(len(codes)), codes))[0]


def _called(role: str, column: pd.Series) -> str:
    return f"the {role} {quote(column.name)}" if isinstance(column.name, str) else f"the {role}"


def _check_outcome(y: Floats, arm: Ints, arms: tuple[str, ...], name: str) -> None:
    if len(y) == 0:
        raise InputError(f"No row has both a treatment and a value of {name}.")
    empty = [label for k, label in enumerate(arms) if not (arm == k).any()]
    if empty:
        raise InputError(
            f"No row of arm {listing(empty)} has a value of {name}. "
            "Fill those outcomes in, or remove the arm's rows."
        )
    if y.min() == y.max():
        raise InputError(
            f"Every value of {name} is {y[0]:g}, so there is nothing to bound. "
            "Choose an outcome that varies."
        )


def _check_possible(known: Floats, arm: Ints, arms: tuple[str, ...], frame: pd.DataFrame) -> None:
    impossible = known[np.arange(len(arm)), arm] == 0
    if impossible.any():
        first = int(impossible.argmax())
        raise InputError(
            f"The propensity gives {row_name(frame.iloc[:, 0], first)} no chance of arm "
            f"{quote(arms[arm[first]])}, which it received. With two arms, a vector is the "
            f"probability of the arm that is not the control ({quote(arms[0])})."
        )


def _groups(values: pd.Series) -> Labels:
    found = as_labels(values)
    check_limit(len(found.levels), MAX_LEVELS, "groups", "Choose a column with a few categories.")
    if (found.codes >= 0).all():
        return found
    codes = np.where(found.codes < 0, len(found.levels), found.codes)
    return Labels((*found.levels, MISSING_GROUP), codes)


def _binary_warning(y: Floats, name: str) -> list[str]:
    low, high = y.min(), y.max()
    if ((y > low) & (y < high)).any():
        return []
    return [
        f"Bounds on a binary outcome say little, and {name} takes only two values ({low:g} and "
        f"{high:g}): most bounds will span both. A model of each person's risk would say more."
    ]


def _level_warnings(encoder: Encoder, rows: int) -> list[str]:
    return [
        f"The covariate {quote(covariate.name)} has {count:,} categories in {rows:,} rows "
        f"({listing(covariate.levels, 3)}). Leave it out if it is an identifier, or convert it if "
        "these are numbers."
        for covariate in encoder.covariates
        if (count := len(covariate.levels)) >= max(20, rows / 4)
    ]


def _stray_value_warning(y: Floats, name: str) -> list[str]:
    low, high = np.quantile(y, [0.05, 0.95])
    beyond = np.maximum(low - y, y - high)
    if high == low or beyond.max() <= 20 * (high - low):
        return []
    return [
        f"One value of {name} is {y[beyond.argmax()]:g}, though nine in ten lie between {low:.3g} "
        f"and {high:.3g}. If it is a slip or a code for missing, mend it: it widens the bounds."
    ]


def _copy_warnings(frame: pd.DataFrame, **roles: pd.Series) -> list[str]:
    """The easiest slip in the library is to pass the whole table as X."""
    return [
        f"The covariate {quote(name)} is the {role} itself, so the bounds will mislead. "
        "Leave it out of X."
        for role, values in roles.items()
        for name, column in frame.items()
        if column.dtype == values.dtype and column.array.equals(values.array)
    ]
