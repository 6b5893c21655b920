"""Give a table's columns their roles, check its rows, and gather what the user should know."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bpcore.data.arms import Arms, find_arms, many_missing
from bpcore.data.clusters import inferred_note, inferred_warning
from bpcore.data.cohort import NO_OUTCOME_YET, Cohort
from bpcore.data.copies import COPIES
from bpcore.data.doses import check_kernel
from bpcore.data.labels import match_labels
from bpcore.data.meanings import Suspicion
from bpcore.data.meanings.treatment_columns import SEQUENCE
from bpcore.data.names import find_column, listing, locate, quote
from bpcore.data.numbers import as_numbers
from bpcore.data.propensities import check_propensity
from bpcore.data.randomisation import randomisation_warnings
from bpcore.data.recurrence import REPEATED_EVENTS
from bpcore.data.settling import settle_outcomes
from bpcore.data.times import censoring_hint
from bpcore.errors import InputError
from bpcore.numerics.arrays import Ints
from bpcore.settings import check_holds_a_value, check_safe_range
from tasks.io.study.by_arm import columns_in, with_real_columns
from tasks.io.study.clusters import find_clusters, left_out_label_warnings
from tasks.io.study.costs import by_label, check_costs, cost_warnings
from tasks.io.study.drawing.draw import Draw
from tasks.io.study.intervals import one_row_each
from tasks.io.study.keys import ByArm
from tasks.io.study.labelling import labels_of
from tasks.io.study.layout import bias_warnings, find_layout
from tasks.io.study.meaning import overruled, suspected
from tasks.io.study.recipe import Recipe
from tasks.io.study.recoding import by_real_names
from tasks.io.study.roles import ARRIVED, CHANCE, KEY, ROW, Roles
from tasks.io.study.row_keys import Keys
from tasks.io.study.schema import Study
from tasks.io.study.target import read_target_file
from tasks.io.tables import Columns, Table, choose_columns
from tasks.io.tables.identifiers import is_place
from tasks.io.tables.places import as_place, file_name


@dataclass(frozen=True)
class Further:
    """A further outcome of a study's rows."""

    roles: Roles
    # Its own columns, by the rows' numbers.
    values: pd.DataFrame
    leaks: Sequence[Sequence[str]]
    labels: Mapping[str, Mapping[str, Any]]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Rows:
    # Every column of the file, for the rows that have a treatment.
    usable: pd.DataFrame
    unusable: pd.DataFrame
    roles: Roles
    arms: tuple[str, ...]
    dropped: dict[str, int]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    chosen: Columns
    # For each column that a warning names, what is amiss with it, in a few words.
    faults: Mapping[str, str]
    # What a fit would add of these rows, for where none gets far enough to say it.
    unsaid: tuple[str, ...]
    # For each usable row. Copies are one person.
    person: Ints
    # The covariates of the people whom the model is for.
    target: pd.DataFrame | None = None
    # Where the rows were drawn from a large table, or from a folder.
    draw: Draw | None = None
    labels: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    # Of a table that was read whole: its rows, and how many were gone before the study's began.
    rows_read: int | None = None
    set_aside: Mapping[str, int] = field(default_factory=dict)
    further: Mapping[str, Further] = field(default_factory=dict)

    @cached_property
    def keys(self) -> Keys:
        keys = self.roles.keys(self.usable)
        return (
            pd.Series(keys).groupby(self.person).transform("min").to_numpy()
            if self.roles.copies
            else keys
        )


def checked_rows(table: Table, study: Study, chance: pd.Series | None = None) -> Rows:
    try:
        recipe = Recipe.settle(table, study)
        table = recipe.apply(table)
        return _described(_checked(table, study, chance, recipe), table, study)
    except InputError as error:
        files = (file_name(as_place(one)) for one in (study.data, study.target) if one)
        if study.data is None or any(name in str(error) for name in files):
            raise
        raise InputError(f"{file_name(study.data)}: {error}") from error


def _described(rows: Rows, table: Table, study: Study) -> Rows:
    labels, notes = labels_of(table, rows.roles, study)
    read, chosen = table.rows_read or len(table.frame), len(table.frame)
    set_aside = {
        "not chosen by `where`": read - chosen,
        "joined to the same person's other intervals": chosen - len(rows.chosen.frame),
    }
    notes = [*rows.notes, *notes]
    return replace(rows, labels=labels, notes=tuple(notes), rows_read=read, set_aside=set_aside)


def arm_named(label: str, arms: tuple[str, ...], key: str) -> str:
    position = match_labels(pd.Series([label], dtype=object), arms)[0]
    if position < 0:
        raise InputError(f"{key} names the arm {quote(label)}, but the arms are {listing(arms)}.")
    return arms[position]


def _checked(
    table: Table,
    study: Study,
    chance: pd.Series | None,
    recipe: Recipe,
    unfit: Mapping[str, str] | None = None,
) -> Rows:
    """`unfit` are columns that an earlier look found to be no covariates, with what they are."""
    frame = table.frame

    def real(name: str, role: str) -> str:
        return frame.columns[find_column(name, list(frame.columns), role)]

    def real_columns(named: Mapping[str, str] | None, role: str) -> dict[str, str]:
        return {arm: real(name, role) for arm, name in (named or {}).items()}

    propensity = with_real_columns(study.propensity, list(frame.columns), "propensity")
    costs = with_real_columns(study.costs, list(frame.columns), "cost")
    groups = [real(name, "groups") for name in study.group_columns]
    truth = real_columns(study.potential_outcomes, "potential outcome")
    weights = study.weights and real(study.weights, "weights")
    event = study.event and real(study.event, "event")
    clusters = study.clusters and real(study.clusters, "clusters")
    dates = study.dates and real(study.dates, "dates")
    others = [name for name in (weights, event, clusters, dates) if name]
    choose = partial(
        choose_columns,
        treatment=recipe.treatment,
        outcome=study.outcome,
        covariates=study.covariates
        and [
            c
            for c in study.covariates
            if locate([c], [*filter(None, {dates, *recipe.sources})]) == [None]
        ],
        groups=groups[0] if groups else None,
        exclude=[
            *others,
            *recipe.sources,
            *(unfit or ()),
            *columns_in(propensity),
            *truth.values(),
            *frame.columns.intersection([ROW, KEY, ARRIVED, CHANCE]),
        ],
        unwanted=study.exclude,
        precedent=study._precedent,
        doses=study.doses,
    )
    chosen, inferred = choose(table, id=study.id), []
    if not clusters and (clusters := find_clusters(chosen, choose.keywords["exclude"])):
        inferred = [inferred_note(clusters)]
    if clusters:
        listed = study.covariates and [c for c in chosen.covariates if c != clusters]
        choose = partial(choose, covariates=listed, exclude=[*choose.keywords["exclude"], clusters])
        chosen = choose(table, id=study.id) if inferred or clusters in chosen.covariates else chosen
    if leaked := [name for name in truth.values() if name in chosen.covariates]:
        raise InputError(f"{listing(leaked)} is a potential outcome, so it cannot be a covariate.")
    if both := [name for name in others if name in (chosen.treatment, chosen.outcome)]:
        raise InputError(f"{listing(both)} cannot have two roles. Name another column.")
    if event in chosen.covariates:
        raise InputError(f"{quote(event)} is the event, so it cannot be a covariate.")
    _check_groups(groups, chosen)
    used = [name for name in (weights, clusters, *groups, *columns_in(propensity)) if name]
    used += columns_in(costs)
    layout = find_layout(chosen, event, study.event_value, used)
    if layout.intervals and chosen.id and event:
        joined = one_row_each(chosen.frame, chosen.id, chosen.outcome, event)
        chosen = choose(table.with_rows(joined, chosen.outcome), id=chosen.id)

    frame = chosen.frame.drop(columns=CHANCE, errors="ignore")
    if chance is not None:
        frame = frame.assign(**{CHANCE: chance})
    treatment = frame[chosen.treatment]
    found = _arms(treatment, study)
    arms = found.levels
    check_kernel(found.doses, study.kernel)
    roles = Roles(
        treatment=chosen.treatment,
        outcome=chosen.outcome,
        # Partitioning moves columns to the end, and a fit depends a little on their order.
        covariates=(list if chance is None or study.covariates else sorted)(chosen.covariates),
        id=chosen.id,
        groups=chosen.groups,
        more_groups=groups[1:],
        costs=by_label(costs, arms),
        propensity=_known_chances(propensity, arms),
        potential_outcomes=_by_arm(truth, arms, "potential_outcomes"),
        rule_column=None,
        further=study._is_further,
        control=arms[0],
        weights=weights,
        clusters=clusters,
        dates=dates,
        target=study.target and file_name(as_place(study.target)),
        event=event,
        event_value=layout.event_value,
        where=list(study.where),
        intervals=layout.intervals,
        recipe=asdict(recipe) if recipe.notes() else {},
        doses=sorted(found.doses.levels.tolist()) if found.doses else None,
        recode=by_real_names(study.recode, list(frame.columns)),
    )
    if roles.id and any(roles.recode.get(roles.id, {}).values()):
        raise InputError(
            f"{quote(roles.id)} is the id, by which `bp forget` finds a person, so `recode` may "
            "give its codes only null. Correct the identifiers in the file."
        )
    cohort = settle_outcomes(roles.cohort(frame, study.control, study.horizon))
    found_out = suspected(frame, roles, cohort)
    if (
        unfit is None
        and study.covariates is None
        and (left_out := _unfit(cohort, found_out, study))
    ):
        return _checked(table, study, chance, recipe, left_out)
    chosen = overruled(chosen, found_out, named=study.covariates is not None)
    chosen = replace(chosen, left_out={**chosen.left_out, **(unfit or {})})
    roles = replace(roles, copies=cohort.copy_counters is not None)
    if study.safe_range:
        _check_aim(study.safe_range, cohort, chosen.notes)
    kept = np.zeros(len(frame), bool)
    kept[cohort.position] = True
    had = Arms(arms, cohort.arm, cohort.doses, cohort.dose).as_had
    usable = frame[kept].assign(**{roles.treatment: had})
    _check_truth(usable, roles, arms)
    check_costs(usable, roles, arms, study.budget_per_person, table.problems)
    if rule := study.confound:
        arm_named(rule.arm, arms, "confound.arm")
        roles = replace(roles, rule_column=real(rule.column, "confounding rule"))
        if not pd.api.types.is_numeric_dtype(frame[roles.rule_column]):
            raise InputError(f"confound.column needs numbers, and {quote(rule.column)} has none.")
    outcome = frame[roles.outcome]
    outcome = outcome.rename(f"days to {outcome.name}") if recipe.start else outcome
    # These rows are gone before the fit, which therefore cannot speak of them.
    gone = [note for note in cohort.notes if NO_OUTCOME_YET in note or REPEATED_EVENTS in note]
    notes = (
        *table.notes,
        *recipe.notes(),
        *layout.notes,
        *inferred,
        *chosen.notes,
        *gone,
        *(f"Left out as {why}: {quote(name)}." for name, why in (unfit or {}).items()),
    )
    of_columns, faults = bias_warnings(
        usable, roles, arms, cohort.horizon, chosen.warnings, found_out
    )
    # The fit sees only the rows that have a treatment, so it cannot warn of the others.
    warnings = (
        *layout.warnings,
        *(
            warning
            for warning in cohort.warnings
            if REPEATED_EVENTS in warning or COPIES in warning
        ),
        *randomisation_warnings(cohort),
        *_hidden_rule_warnings(roles),
        *cost_warnings(roles),
        *([] if event else recipe.open_end_warnings(outcome)),
        *([inferred_warning(clusters)] if inferred and not is_place(str(clusters)) else []),
        *of_columns,
        *(
            table.doubts[name]
            for name in (roles.outcome, *roles.covariates)
            if name in table.doubts
        ),
        *left_out_label_warnings(frame, roles, cohort),
        *many_missing(found, treatment, _called(treatment)),
        *(
            []
            if event or censoring_hint(frame[roles.outcome], frame[roles.covariates])
            else censoring_hint(outcome, frame)
        ),
    )
    return Rows(
        usable,
        frame[~kept],
        roles,
        arms,
        cohort.dropped,
        notes,
        warnings,
        chosen,
        faults,
        cohort.warnings,
        cohort.person,
        read_target_file(study, cohort.encoder),
    )


def _unfit(cohort: Cohort, found: Sequence[Suspicion], study: Study) -> dict[str, str]:
    """What is left out unasked, as no answer can be the worse for it. A champion's stay."""
    unfit = dict.fromkeys(cohort.copy_counters or (), "the number of a copy")
    unfit |= {name: SEQUENCE for one in found if one.fault == SEQUENCE for name in one.columns}
    kept = study._precedent.covariates if study._precedent else ()
    unfit = {name: why for name, why in unfit.items() if name not in kept}
    return unfit if len(unfit) < len(cohort.encoder.columns) else {}


def _check_aim(safe_range: Any, cohort: Cohort, notes: Sequence[str]) -> None:
    values = np.unique(cohort.y[cohort.seen])
    ends = check_safe_range(safe_range, cohort.horizon, len(values) == 2)
    if len(values) == 2 and cohort.horizon is None:
        how = "".join(f" {note}" for note in notes if "was read as yes or no" in note)
        check_holds_a_value(ends, (values[0], values[1]), how)


def _hidden_rule_warnings(roles: Roles) -> list[str]:
    if roles.rule_column in (None, *roles.covariates):
        return []
    return [
        f"The confounding rule reads {quote(roles.rule_column)}, which is no covariate. "
        "The weights cannot allow for it, so the FCR and the effects may be off, as under hidden "
        "confounding."
    ]


def _called(treatment: pd.Series) -> str:
    return f"the treatment {quote(treatment.name)}"


def _arms(treatment: pd.Series, study: Study) -> Arms:
    arms = find_arms(treatment, _called(treatment), study.control, study.doses)
    earlier = study._precedent.control if study._precedent and study.control is None else None
    if earlier is None or match_labels(pd.Series([earlier]), arms.levels)[0] < 0:
        return arms
    return find_arms(treatment, _called(treatment), earlier, study.doses)


def _by_arm(columns: dict[str, Any], arms: tuple[str, ...], key: str) -> dict[str, Any]:
    found = {arm_named(label, arms, key): column for label, column in columns.items()}
    if len(found) < len(columns):
        raise InputError(f"{key} names one arm twice, among {listing(columns)}. Keep one.")
    return found


def _known_chances(given: ByArm | None, arms: tuple[str, ...]) -> dict[str, str | float]:
    if given is None:
        return {}
    chances = _by_arm(given, arms, "propensity") if isinstance(given, dict) else {arms[1]: given}
    if len(arms) > 2 and len(chances) < len(arms):
        example = ", ".join(f"{quote(arm)}: 1/{len(arms)}" for arm in arms)
        raise InputError(
            f"With {len(arms)} arms, `propensity` needs a number or a column for each, as in "
            f"{{{example}}}. As a flag, repeat --propensity ARM=P."
        )
    if len(chances) > 1 and not columns_in(chances):
        try:
            check_propensity(chances, arms, 1)
        except InputError:
            total = sum(map(float, chances.values()))
            raise InputError(
                f"The chances in `propensity` must sum to 1 over the arms, and sum to {total:.3g}."
            ) from None
    return chances


def _check_groups(groups: list[str], chosen: Columns) -> None:
    roles = {chosen.treatment: "treatment", chosen.outcome: "outcome", chosen.id: "identifier"}
    for name in groups[1:]:
        if groups.count(name) > 1:
            raise InputError(f"`groups` names {quote(name)} twice. Give each column once.")
        if name in roles:
            raise InputError(f"Column {quote(name)} cannot be both the {roles[name]} and groups.")


def _check_truth(rows: pd.DataFrame, roles: Roles, arms: tuple[str, ...]) -> None:
    truth = roles.potential_outcomes
    if truth and (absent := [arm for arm in arms if arm not in truth]):
        raise InputError(f"potential_outcomes needs a column for the arm {listing(absent)} too.")
    for column in truth.values():
        empty = np.isnan(as_numbers(rows[column], f"the potential outcome {quote(column)}"))
        if empty.any():
            raise InputError(
                f"The potential outcome {quote(column)} is empty in row {rows.index[empty][0]}. "
                "Fill it in, or remove potential_outcomes."
            )
