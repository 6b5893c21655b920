"""Read and check a study's rows. Every error in the user's data is raised here."""

import errno
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bpcore.data.arms import Arms, find_arms, many_missing
from bpcore.data.clusters import inferred_note, inferred_warning
from bpcore.data.cohort import NO_OUTCOME_YET, Cohort
from bpcore.data.doses import check_kernel
from bpcore.data.labels import match_labels
from bpcore.data.names import find_column, listing, locate, quote
from bpcore.data.numbers import as_numbers
from bpcore.data.recurrence import REPEATED_EVENTS
from bpcore.data.settling import settle_outcomes
from bpcore.data.times import censoring_hint
from bpcore.errors import InputError
from bpcore.settings import check_holds_a_value, check_safe_range
from tasks.io.sources import acic, ist
from tasks.io.study.clusters import find_clusters, left_out_label_warnings
from tasks.io.study.drawing.draw import Draw, draw, is_large
from tasks.io.study.intervals import one_row_each
from tasks.io.study.labelling import labels_of
from tasks.io.study.large import (
    better_basis,
    draw_note,
    dropped_counts,
    first_basis,
    thin_group_warnings,
    with_a_fair_test,
)
from tasks.io.study.layout import bias_warnings, find_layout
from tasks.io.study.roles import ARRIVED, CHANCE, KEY, ROW, Roles
from tasks.io.study.row_keys import Keys
from tasks.io.study.schema import Study
from tasks.io.study.target import read_target_file
from tasks.io.tables import Columns, ReadOptions, Table, choose_columns, read_table
from tasks.io.tables.fetching import Readable, fetch
from tasks.io.tables.identifiers import is_place
from tasks.io.tables.parts import Parts
from tasks.io.tables.places import as_place, file_name
from tasks.io.tables.splitting import as_parts
from tasks.io.tables.where import choose_rows

_MOST_DRAWS = 4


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
    # The covariates of the people whom the model is for.
    target: pd.DataFrame | None = None
    # Where the rows were drawn from a large table, or from a folder.
    draw: Draw | None = None
    labels: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    # Of a table that was read whole: its rows, and how many were gone before the study's began.
    rows_read: int | None = None
    set_aside: Mapping[str, int] = field(default_factory=dict)

    @cached_property
    def keys(self) -> Keys:
        return self.roles.keys(self.usable)


def fetch_data(study: Study) -> Readable | None:
    if study.source:
        # ACIC's folder is of files of its own kind.
        return Path(study.data) if study.data else None
    return fetch(study.data, study.query) if study.data else None


def source_digest(study: Study, file: Readable | None = None) -> str:
    """A digest of the bytes of every file that the study reads."""
    digest, file = hashlib.sha256(), file or fetch_data(study)
    if isinstance(file, Parts):
        return file.digest
    for path in _source_files(study, Path(file) if file else None):
        try:
            with path.open("rb") as stream:
                digest.update(hashlib.file_digest(stream, "sha256").digest())
        except OSError as error:
            hint = ist.WHERE_PUBLISHED if study.source == "ist" else ""
            raise InputError(f"Cannot read {path}: {error.strerror}. {hint}".strip()) from error
    return digest.hexdigest()


def load_rows(study: Study, digest: str, file: Readable | None = None) -> Rows:
    """The rows of the files whose `source_digest` is `digest`."""
    file = file or fetch_data(study)
    if file and is_drawn(study, file):
        return _drawn_rows(study, digest, file)
    table = _read(study, file)
    _check_unchanged(study, digest, file)
    return _named_checked(table, study)


def is_drawn(study: Study, file: Readable | None) -> bool:
    reading = _reading(study)
    return (
        not study.source
        and file is not None
        and is_large(file, reading["options"], reading["needed"])
    )


def parts_of(study: Study, file: Readable) -> Parts:
    return as_parts(file, ReadOptions(**dict(study.read)))


def _drawn_rows(study: Study, digest: str, file: Readable) -> Rows:
    parts = parts_of(study, file)
    _check_unchanged(study, digest, file)
    share = study.split.test if study.split.test < 1 else 0
    basis = first_basis(study, parts)
    # An id and clusters may each come to light only once the other is whole.
    for _ in range(_MOST_DRAWS):
        table, drawn = draw(parts, basis, seed=study.seed, test_share=share, **_reading(study))
        rows = _named_checked(table, study, drawn.chance)
        if (better := better_basis(drawn, rows.roles)) is None:
            break
        basis = better
    drawn = with_a_fair_test(drawn, rows.usable, rows.roles, study)
    notes = [draw_note(drawn, rows.roles)] if drawn.is_partial else []
    dropped = dropped_counts(drawn, rows.roles, rows.dropped)
    thin = thin_group_warnings(rows.usable, rows.roles) if study.calibrate_groups else []
    return replace(
        rows,
        warnings=(*thin, *rows.warnings),
        draw=drawn,
        notes=(*notes, *rows.notes),
        dropped=dropped,
    )


def _check_unchanged(study: Study, digest: str, file: Readable | None) -> None:
    if source_digest(study, file) != digest:
        raise OSError(errno.EAGAIN, "The file changed while it was being read", str(study.data))


def _named_checked(table: Table, study: Study, chance: pd.Series | None = None) -> Rows:
    try:
        return _described(_checked(table, study, chance), table, study)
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


def warnings_of(study: Study) -> list[str]:
    """All that is amiss with the study's columns, which may explain why a fit was refused."""
    file = fetch_data(study)
    rows = load_rows(study, source_digest(study, file), file)
    return list(dict.fromkeys([*rows.warnings, *rows.unsaid]))


def arm_named(label: str, arms: tuple[str, ...], key: str) -> str:
    position = match_labels(pd.Series([label], dtype=object), arms)[0]
    if position < 0:
        raise InputError(f"{key} names the arm {quote(label)}, but the arms are {listing(arms)}.")
    return arms[position]


def _source_files(study: Study, path: Path | None) -> list[Path]:
    if study.source == "acic":
        return list(acic.acic_files(path, study.seed))
    if study.source == "ist" and study.data is None:
        raise InputError(f"The study `ist` needs the trial's file. {ist.WHERE_PUBLISHED}")
    if study.source == "heparin" and study.data:
        raise InputError("`heparin` generates its own rows. For the trial's file, run `ist`.")
    return [path] if path else []


def _reading(study: Study) -> dict[str, Any]:
    return {
        "options": ReadOptions(**dict(study.read)),
        "text_columns": [study.id] if study.id else [],
        "needed": [study.treatment, study.outcome, *(study.covariates or ())],
        "where": study.where,
        "were_numbers": study._precedent.numbers if study._precedent else (),
    }


def _read(study: Study, file: Readable | None) -> Table:
    assert not isinstance(file, Parts)
    if study.source == "acic":
        frame = acic.load_acic(study.data, study.seed).drop(columns="e", errors="ignore")
    elif file is None:
        frame = ist.simulate_inr(ist.synthetic_cohort(study.seed), study.seed)
    elif study.source == "ist":
        frame = ist.simulate_inr(ist.ist_cohort(Path(file)), study.seed)
    else:
        return read_table(file, **_reading(study))
    frame = frame.set_index(frame["id"].to_numpy())
    if not study.where:
        return Table(frame)
    kept, note = choose_rows(study.where, list(frame.columns), lambda k: [frame.iloc[:, k]])
    return Table(frame[kept], (note,), rows_read=len(frame))


def _checked(table: Table, study: Study, chance: pd.Series | None) -> Rows:
    frame = table.frame

    def real(name: str, role: str) -> str:
        return frame.columns[find_column(name, list(frame.columns), role)]

    def real_columns(named: Mapping[str, str] | None, role: str) -> dict[str, str]:
        return {arm: real(name, role) for arm, name in (named or {}).items()}

    named = {"": study.propensity} if isinstance(study.propensity, str) else study.propensity
    propensity = real_columns(named, "propensity")
    truth = real_columns(study.potential_outcomes, "potential outcome")
    weights = study.weights and real(study.weights, "weights")
    event = study.event and real(study.event, "event")
    clusters = study.clusters and real(study.clusters, "clusters")
    dates = study.dates and real(study.dates, "dates")
    others = [name for name in (weights, event, clusters, dates) if name]
    choose = partial(
        choose_columns,
        treatment=study.treatment,
        outcome=study.outcome,
        covariates=study.covariates
        and [c for c in study.covariates if locate([c], [dates or ""]) == [None]],
        groups=study.groups,
        exclude=[
            *others,
            *propensity.values(),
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
    used = [name for name in (weights, clusters, chosen.groups, *propensity.values()) if name]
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
    if isinstance(study.propensity, str):
        propensity = {arms[1]: propensity[""]}
    roles = Roles(
        treatment=chosen.treatment,
        outcome=chosen.outcome,
        # Partitioning moves columns to the end, and a fit depends a little on their order.
        covariates=(list if chance is None or study.covariates else sorted)(chosen.covariates),
        id=chosen.id,
        groups=chosen.groups,
        propensity=_by_arm(propensity, arms, "propensity"),
        potential_outcomes=_by_arm(truth, arms, "potential_outcomes"),
        rule_column=None,
        control=arms[0],
        weights=weights,
        clusters=clusters,
        dates=dates,
        target=study.target and file_name(as_place(study.target)),
        event=event,
        event_value=layout.event_value,
        where=list(study.where),
        intervals=layout.intervals,
        doses=sorted(found.doses.levels.tolist()) if found.doses else None,
    )
    cohort = settle_outcomes(roles.cohort(frame, study.control, study.horizon))
    if study.safe_range:
        _check_aim(study.safe_range, cohort, chosen.notes)
    kept = np.zeros(len(frame), bool)
    kept[cohort.position] = True
    had = Arms(arms, cohort.arm, cohort.doses, cohort.dose).as_had
    usable = frame[kept].assign(**{roles.treatment: had})
    _check_truth(usable, roles, arms)
    if rule := study.confound:
        arm_named(rule.arm, arms, "confound.arm")
        roles = replace(roles, rule_column=real(rule.column, "confounding rule"))
        if not pd.api.types.is_numeric_dtype(frame[roles.rule_column]):
            raise InputError(f"confound.column needs numbers, and {quote(rule.column)} has none.")
    outcome = frame[roles.outcome]
    # These rows are gone before the fit, which therefore cannot speak of them.
    left_out = [note for note in cohort.notes if NO_OUTCOME_YET in note or REPEATED_EVENTS in note]
    notes = (*table.notes, *layout.notes, *inferred, *chosen.notes, *left_out)
    of_columns, faults = bias_warnings(usable, roles, arms, cohort.horizon, chosen.warnings)
    # The fit sees only the rows that have a treatment, so it cannot warn of the others.
    warnings = (
        *layout.warnings,
        *(warning for warning in cohort.warnings if REPEATED_EVENTS in warning),
        *_hidden_rule_warnings(roles),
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
            if event or censoring_hint(outcome, frame[roles.covariates])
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
        read_target_file(study, cohort.encoder),
    )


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


def _by_arm(columns: dict[str, str], arms: tuple[str, ...], key: str) -> dict[str, str]:
    return {arm_named(label, arms, key): column for label, column in columns.items()}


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
