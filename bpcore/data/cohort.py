"""The rows that a model is fitted on, checked and turned into arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import starmap, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from bpcore.codec.packing import stored
from bpcore.data.arms import find_arms, many_missing
from bpcore.data.clusters import assigned_together, cluster_note, inferred_note, inferred_warning
from bpcore.data.copies import find_copies
from bpcore.data.doses import Doses
from bpcore.data.encoder import Encoder, kind_of
from bpcore.data.events import EventLabel
from bpcore.data.groups import Grouping, are_names, group_columns, group_notes
from bpcore.data.labels import as_labels, distinct
from bpcore.data.limits import MAX_ROWS, check_limit
from bpcore.data.names import find_column, listing, quote
from bpcore.data.outcomes import Outcomes, called, read_outcomes, read_sample_weights
from bpcore.data.propensities import check_direction, check_propensity
from bpcore.data.recurrence import LATER_GAP, find_gaps
from bpcore.data.table import Data
from bpcore.data.target import Target, read_target
from bpcore.data.timeline import Timeline, awaited, read_dates
from bpcore.data.times import censoring_hint
from bpcore.data.vectors import as_frame, as_series, check_aligned, is_numbered, name_of, row_name
from bpcore.errors import InputError
from bpcore.numerics.arrays import Bools, Floats, Ints

NO_OUTCOME_YET = "no outcome yet"
# What a finding calls the outcome, the treatment and the event, where they came with no names.
UNNAMED = "the outcome", "treatment", "event"


@stored("cohort")
@dataclass(frozen=True, kw_only=True)
class Cohort(Data):
    """The data, with the words for what is in it."""

    encoder: Encoder
    # The user's labels as text; the control comes first.
    arms: tuple[str, ...]
    # Where each row stood in the user's input.
    position: Ints
    group_labels: tuple[str, ...]
    # Set where the groups were named as a column of X.
    group_column: str | None
    dropped: dict[str, int]
    # As a message calls it.
    outcome_name: str
    warnings: tuple[str, ...]
    horizon: float | None = None
    # With events: the label that marks one.
    event_label: EventLabel | None = None
    notes: tuple[str, ...] = ()
    doses: Doses | None = None
    timeline: Timeline | None = None
    target: Target | None = None
    # Where some rows are copies: the columns that only number them.
    copy_counters: tuple[str, ...] | None = None
    # Every column of groups, and the rows' codes as (rows, columns). The first is `group`.
    groupings: tuple[Grouping, ...] = ()
    subgroup: Ints | None = None
    column_names: tuple[str, str, str] = UNNAMED

    @property
    def measures(self) -> dict[str, Floats]:
        """The covariates that are numbers or dates, by name."""
        names = self.encoder.feature_names
        return {names[k]: self.X[:, k] for k in np.flatnonzero(self.encoder.numeric_features)}

    def beside(self, first: "Cohort") -> "Cohort":
        """As a further outcome of `first`'s rows, with its covariates and its people."""
        own = self.take(np.isin(self.position, first.position))
        same = first.take(first.position.searchsorted(own.position))
        shared = "X", "encoder", "target", "person", "unit", "clustered"
        return replace(own, **{name: getattr(same, name) for name in shared}).recounted()


def build_cohort(
    X: Any,
    treatment: Any,
    y: Any,
    *,
    control: Any = None,
    propensity: Any = None,
    groups: Any = None,
    ids: Any = None,
    sample_weight: Any = None,
    event: Any = None,
    clusters: Any = None,
    dates: Any = None,
    target: Any = None,
    horizon: float | None = None,
    event_value: Any = None,
    doses: Any = None,
    may_be_copies: bool = True,
) -> Cohort:
    """Check the user's inputs, drop the rows with no treatment or weight, and encode the rest.

    `settle_outcomes` must follow, once it is known which rows it may see.
    """
    frame = as_frame(X)
    check_limit(len(frame), MAX_ROWS, "rows", "Fit on a random sample.")
    # An array has no names, and one of its columns may equal a role's values by chance.
    is_named, groups_are_named = (
        not is_numbered(frame.columns) or X is frame,
        are_names(groups, frame),
    )
    grouped = group_columns(frame, groups)
    if dates_are_a_column := isinstance(dates, str):
        dates = frame.iloc[:, find_column(dates, list(frame.columns), "dates")]
    treatments, outcomes = as_series(treatment, "the treatment"), as_series(y, "the outcome")
    check_aligned(
        X=X if isinstance(X, pd.Series | pd.DataFrame) else range(len(frame)),
        treatment=treatment,
        y=y,
        propensity=propensity,
        groups=None if groups_are_named else groups,
        ids=ids,
        sample_weight=sample_weight,
        event=event,
        clusters=None if isinstance(clusters, str) else clusters,
        dates=dates,
    )
    if len(frame) == 0:
        raise InputError("There are no rows to learn from.")

    treatment_name, outcome_name = called("treatment", treatments), called("outcome", outcomes)
    arms = find_arms(treatments, treatment_name, control, doses)
    weights = read_sample_weights(sample_weight, len(frame))
    position = np.flatnonzero((arms.codes >= 0) & (weights > 0))
    events = None if event is None else as_series(event, "the event")

    def outcomes_at(rows: Ints) -> Outcomes:
        ended = None if events is None else events.iloc[rows]
        return read_outcomes(outcomes.iloc[rows], ended, horizon, event_value)

    found, weighed = outcomes_at(position), len(position)
    timeline, date, date_notes = None, None, []
    if dates is not None:
        dates = as_series(dates, "dates")
        timeline, date = read_dates(dates)
        if np.isnan(date[position]).all():
            raise InputError(f"Every value of {called('dates', dates)} is blank. Name another.")
        if (too_new := awaited(date[position], found.recorded)).any():
            first = timeline.words(date[position][too_new].min())
            date_notes = [_awaited_note(first, found.recorded[too_new])]
            found = outcomes_at(position := position[~too_new])
    arrived, gaps = len(position), None
    if ids is not None and events is not None:
        people = number_people(as_series(ids, "ids").iloc[position])
        when = None if date is None else date[position]
        if gaps := find_gaps(frame.iloc[position], treatments.iloc[position], people, found, when):
            found = outcomes_at(position := position[gaps.kept])
    arm, weights = arms.codes[position], weights[position]
    dropped = {
        "no treatment": int((arms.codes < 0).sum()),
        "no outcome": int((~found.recorded).sum()),
        "a weight of 0": int((arms.codes >= 0).sum()) - weighed,
        NO_OUTCOME_YET: weighed - arrived,
        LATER_GAP: arrived - len(position),
    }

    kept = frame if len(position) == len(frame) else frame.iloc[position]
    if dates is not None and (is_named or dates_are_a_column):
        # A new person's date would lie beyond them all.
        kept = kept.loc[:, [not one.array.equals(dates.array) for _, one in frame.items()]]
    person = np.arange(len(position))
    if ids is not None:
        person = number_people(as_series(ids, "ids").iloc[position])
    if copies := find_copies(kept, arm, found.y, person) if may_be_copies else None:
        person = copies.person
    inferred = clusters is None and is_named
    clusters = assigned_together(kept, arm, person) if inferred else clusters
    unit, notes = person, [*found.notes, *date_notes, *([gaps.note] if gaps else [])]
    if clusters is not None:
        if clusters_are_a_column := isinstance(clusters, str):
            clusters = frame.iloc[:, find_column(clusters, list(frame.columns), "clusters")]
        clusters = as_series(clusters, "clusters").iloc[position]
        if (as_labels(clusters).codes < 0).all():
            raise InputError(
                f"Every value of {called('clusters', clusters)} is blank. Name another."
            )
        unit = number_units(person, clusters)
        notes += [*[inferred_note(clusters.name)] * inferred, cluster_note(unit.max() + 1)]
        if is_named or clusters_are_a_column:
            # A new cluster's label would be a category never seen.
            kept = kept.loc[:, [not _is_the_label(one, clusters) for _, one in kept.items()]]
    encoder = Encoder.fit(kept)
    known = None
    if propensity is not None:
        known = check_propensity(propensity, arms.levels, len(frame), position)
        _check_possible(known, arm, arms.levels, kept)
        check_direction(known, arm, arms.levels, unit, weights)
    # New rows' groups are then read from the same column.
    in_X = grouped and (groups_are_named or (len(grouped) > 1 and _is_a_column(grouped[0], frame)))
    cohort = Cohort.of(
        encoder=encoder,
        arms=arms.levels,
        arm_count=len(arms.levels),
        X=encoder.transform(kept).matrix,
        arm=arm,
        doses=arms.doses,
        dose=None if arms.dose is None else arms.dose[position],
        y=found.y,
        position=position,
        person=person,
        unit=unit,
        clustered=clusters is not None,
        known_propensity=known,
        group_labels=(),
        group_column=str(grouped[0].name) if in_X else None,
        dropped={reason: count for reason, count in dropped.items() if count},
        warnings=(
            *([copies.warning] if copies else []),
            *many_missing(arms, treatments, treatment_name),
            *(arms.doses.warnings() if arms.doses else ()),
            *found.warnings,
            *(gaps.warnings if gaps else ()),
            *([inferred_warning(clusters.name)] if inferred and clusters is not None else []),
            *(censoring_hint(outcomes, frame) if events is None else ()),
            *_level_warnings(encoder, len(position)),
            *encoder.limit_notes(kept),
            *_group_warnings(grouped, treatment=treatments, outcome=outcomes, event=events),
            *_copy_warnings(frame, treatment=treatments, outcome=outcomes, event=events),
        ),
        # A person drawn from the population then has a weight of 1 on average.
        sample_weight=weights * weights.sum() / (weights @ weights),
        horizon=found.horizon,
        event_label=found.event_label,
        followed=found.followed,
        cause=found.cause,
        notes=(*(arms.doses.notes(treatment_name) if arms.doses else ()), *notes),
        outcome_name=outcome_name,
        column_names=tuple(map(name_of, (outcomes, treatments, events), UNNAMED)),
        copy_counters=tuple(copies.counters) if copies else None,
        timeline=timeline,
        date=None if date is None else date[position],
        years=() if timeline is None or date is None else timeline.years(date),
        target=None if target is None else read_target(target, encoder),
    )
    cohort = grouped_as(cohort, grouped)
    return replace(cohort, notes=(*cohort.notes, *group_notes(cohort.groupings)))


def _awaited_note(first: str, recorded: Bools) -> str:
    early = (
        f" That includes {recorded.sum():,} that have one, since outcomes that come early may "
        "differ from the rest."
    )
    return (
        f"The {len(recorded):,} rows from {first} on are left out, as many have {NO_OUTCOME_YET}."
        + early * bool(recorded.any())
    )


def number_people(ids: pd.Series) -> Ints:
    """Number people in order of first appearance. A row with no identifier is its own person."""
    codes, _ = distinct(ids)
    return pd.factorize(np.where(codes < 0, -1 - np.arange(len(codes)), codes))[0]


def number_units(person: Ints, clusters: pd.Series) -> Ints:
    """Number the clusters. A person who moves stays in their first, and one with none is alone."""
    first_row = np.unique(person, return_index=True)[1][person]
    return pd.factorize(number_people(clusters)[first_row])[0]


def _is_the_label(column: pd.Series, clusters: pd.Series) -> bool:
    """Not a measure of the cluster, such as its number of beds, though that may tell it too."""
    labelled = column.name == clusters.name or kind_of(column) == "category"
    same = labelled and np.array_equal(number_people(column), number_people(clusters))
    return same or column.array.equals(clusters.array)


def _check_possible(known: Floats, arm: Ints, arms: tuple[str, ...], frame: pd.DataFrame) -> None:
    impossible = known[np.arange(len(arm)), arm] == 0
    if impossible.any():
        first = int(impossible.argmax())
        raise InputError(
            f"The propensity gives {row_name(frame.iloc[:, 0], first)} no chance of arm "
            f"{quote(arms[arm[first]])}, which it received. With two arms, a vector is the "
            f"probability of the arm that is not the control ({quote(arms[0])})."
        )


def grouped_as(
    cohort: Cohort, columns: Sequence[pd.Series], like: Sequence[Grouping] = ()
) -> Cohort:
    """With these columns of the user's rows as its groups, in the bands of `like` if given."""
    if not columns:
        return cohort
    columns = [column.iloc[cohort.position] for column in columns]
    groupings = tuple(starmap(Grouping.fit, zip_longest(columns, like[: len(columns)])))
    codes = np.column_stack([one.codes(v) for one, v in zip(groupings, columns, strict=True)])
    return replace(
        cohort,
        groupings=groupings,
        subgroup=codes,
        group_labels=groupings[0].labels,
        group=codes[:, 0].copy(),
    )


def _is_a_column(values: pd.Series, frame: pd.DataFrame) -> bool:
    return any(
        name == values.name and one.array.equals(values.array) for name, one in frame.items()
    )


def _group_warnings(columns: list[pd.Series], **roles: pd.Series | None) -> list[str]:
    return [
        f"The groups {quote(name_of(column, 'group'))} are the {role} itself, so effects within "
        "them mean nothing. Group only by what was known before treatment."
        for role, values in roles.items()
        for column in columns
        if values is not None and column.array.equals(values.array)
    ]


def _level_warnings(encoder: Encoder, rows: int) -> list[str]:
    return [
        f"The covariate {quote(covariate.name)} has {count:,} categories in {rows:,} rows "
        f"({listing(covariate.levels, 3)}). Leave it out if it is an identifier, or convert it if "
        "these are numbers."
        for covariate in encoder.covariates
        if (count := len(covariate.levels)) >= max(20, rows / 4)
    ]


def _copy_warnings(frame: pd.DataFrame, **roles: pd.Series | None) -> list[str]:
    """The easiest slip in the library is to pass the whole table as X."""
    return [
        f"The covariate {quote(name)} is the {role} itself, so the bounds will mislead. "
        "Leave it out of X."
        for role, values in roles.items()
        if values is not None
        for name, column in frame.items()
        if column.dtype == values.dtype and column.array.equals(values.array)
    ]
