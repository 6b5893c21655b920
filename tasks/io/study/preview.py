"""What a run of a study would read and assume, found with a run's own functions."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from bpcore.data.control import likely_control
from bpcore.data.encoder import kind_of
from bpcore.data.labels import as_labels
from bpcore.data.names import locate
from bpcore.data.several import warnings_of_all
from bpcore.errors import FCRNotMetError
from bpcore.numerics.cores import load_before_threads, using_cores
from bpcore.numerics.threads import one_thread
from tasks.io.study.by_arm import columns_in
from tasks.io.study.checked import Rows
from tasks.io.study.further_rows import beside
from tasks.io.study.ingestion import row_counts, split_rows
from tasks.io.study.large import arm_counts, refusals_explained
from tasks.io.study.method import checked_settings, confounding_rule
from tasks.io.study.roles import ROW
from tasks.io.study.rows import fetch_data, load_rows, source_digest
from tasks.io.study.schema import Study
from tasks.io.study.several import alone, outcome_names
from tasks.io.study.split import draw_training
from tasks.io.tables.identifiers import is_named_as_id, is_place
from tasks.io.tables.where import conditions

CHECK_FORMAT = 1
_NAMED = "named in the study"


def preview(study: Study) -> dict[str, Any]:
    """What `bp check --json` prints. Nothing is trained but the propensity, and nothing is kept."""
    checked_settings(study)
    file = fetch_data(study)
    with using_cores(study.n_jobs or -1):
        rows = load_rows(study, source_digest(study, file), file)
    roles = rows.roles
    found: dict[str, Any] = {
        "format": CHECK_FORMAT,
        "name": study.name,
        "treatment": roles.treatment,
        "outcome": roles.outcome,
        "covariates": roles.covariates,
        "id": roles.id,
        "columns": _columns(study, rows),
        "control": rows.arms[0],
        "control_reason": _control_reason(study, rows),
        "arms": arm_counts(rows.usable, roles, rows.arms, rows.draw),
        "doses": roles.doses,
        "rows": None,
        "dropped": rows.dropped,
        "leaks": [list(leak) for leak in rows.chosen.leaks],
        "overlap": {},
        "gaps": [],
        "required_fcr": study.fcr,
        "lowest_fcr": None,
        "refusal": None,
        "notes": list(rows.notes),
        "warnings": list(rows.warnings),
    }
    further = {one.roles.outcome: one for one in rows.further.values()}
    found["leaks"] += [list(leak) for one in further.values() for leak in one.leaks]
    said = {
        key: {roles.outcome: found[key]}
        | {name: [*getattr(one, key)] for name, one in further.items()}
        for key in ("notes", "warnings")
    }
    try:
        tables = split_rows(rows, study)
        kept, _ = draw_training(tables["train"], roles, rows.arms, study)
        found["rows"] = {"train": int(kept.sum()), "test": row_counts(rows, tables)["test"]}
        load_before_threads()
        is_partial = bool(rows.draw and rows.draw.is_partial)
        with using_cores(study.n_jobs or -1), refusals_explained(is_partial):
            _add_weighting(found, said, study, rows, tables["train"][kept])
    except FCRNotMetError as refusal:
        found["refusal"] = str(refusal)
    if not found["overlap"]:
        said["warnings"][roles.outcome] = [*rows.warnings, *rows.unsaid]
    return found | {key: warnings_of_all(each) for key, each in said.items()}


@one_thread()
def _add_weighting(
    found: dict[str, Any],
    said: dict[str, dict[str, list[str]]],
    study: Study,
    rows: Rows,
    train: pd.DataFrame,
) -> None:
    """The overlap is the first outcome's. The lowest FCR is that at which all can be fitted."""
    from bpcore import stages

    count, first = len(study.also) + 1, None
    part = stages.divided(study.fcr, study.confidence, count)
    further = rows.further.values()
    every = [rows.roles, *(one.roles for one in further)]
    for one in further:
        train = beside(train, one.values.assign(**{ROW: one.values.index}))
    fits = []
    for name, roles in zip(outcome_names(study), every, strict=True):
        own = alone(study, name).model_copy(update=part)
        with stages.explained_share(roles.outcome, study.fcr, count):
            settings = checked_settings(own)
            cohort = roles.cohort(train, own.control, own.horizon, rows.target)
            weighting = stages.fit_weighting(
                cohort.beside(first.cohort) if first else cohort,
                settings.weighting,
                confounding_rule(own, roles),
                first.shared if first else None,
            )
        first, fit = first or weighting, weighting.select(weighting.in_role(stages.FIT), own.fcr)
        fits.append((roles.outcome, weighting, settings))
        # Too few rows are best explained by the overlap, so that is described before any refusal.
        if len(set(fit.arm[fit.weights.importance > 0])) == len(cohort.arms):
            profile = stages.describe(weighting, fit, settings)
            if weighting is first:
                found["overlap"] = {record["arm"]: record for record in profile.overlap}
                found["gaps"] = list(profile.violation_records)
            warnings = *profile.warnings, *stages.dominant_mass_warnings(fit, settings.fcr)
            said["notes"][roles.outcome] += profile.notes
            said["warnings"][roles.outcome] += warnings
    if (lowest := count * max(stages.lowest_fcr(*fit[1:]) for fit in fits)) < 1:
        found["lowest_fcr"] = round(lowest, 12)
    for name, weighting, settings in fits:
        with stages.explained_share(name, study.fcr, count):
            calibration = stages.calibration_rows(weighting, settings)
            stages.check_enough_rows(weighting, calibration, settings)


def _control_reason(study: Study, rows: Rows) -> str:
    if study.control is not None:
        return f"it is {_NAMED}"
    if rows.roles.doses:
        return "it is the lowest level"
    treatment = rows.chosen.frame[rows.roles.treatment]
    return likely_control(as_labels(treatment).levels, treatment)[1]


def _columns(study: Study, rows: Rows) -> dict[str, dict[str, str]]:
    """Every column of the file, in its order."""
    roles, frame = rows.roles, rows.chosen.frame
    names = list(frame.columns)
    if roles.recipe.get("factors"):
        names.remove(roles.treatment)
    unused = "not among the study's covariates" if study.covariates else "its name is reserved"
    found: dict[str | None, tuple[str, str]] = dict.fromkeys(names, ("left out", unused))
    found |= {name: ("left out", why) for name, why in rows.chosen.left_out.items()}
    found |= {
        names[k]: ("left out", "excluded") for k in locate(study.exclude, names) if k is not None
    }
    every = [roles, *(one.roles for one in rows.further.values())]
    by_role: dict[str, Iterable[str | None]] = {
        "confounding rule": [roles.rule_column],
        "groups": [roles.groups, *roles.more_groups],
        "weights": [roles.weights],
        "clusters": [roles.clusters],
        "dates": [roles.dates],
        "event": [one.event for one in every],
        "propensity": columns_in(roles.propensity),
        "cost": columns_in(roles.costs),
        "true outcome": [name for one in every for name in one.potential_outcomes.values()],
        **{
            role: [one.recipe.get(role) for one in every]
            for role in ("start", "exposure", "counts")
        },
        "treatment": [roles.treatment, *roles.recipe.get("factors", ())],
        "outcome": [one.outcome for one in every],
        "id": [roles.id],
    }
    for role, columns in by_role.items():
        found |= dict.fromkeys(columns, (role, _NAMED))
    if study.id is None:
        found[roles.id] = ("id", "it tells people apart, and its values repeat")
    for name in (names[position] for position in conditions(study.where, names)):
        if found[name][0] == "left out":
            found[name] = ("left out", "it chooses the rows")
    if roles.clusters and study.clusters is None:
        found[roles.clusters] = ("clusters", "the treatment never varies within it")
    leaking = {name for leak in rows.chosen.leaks for name in leak}
    for name in roles.covariates:
        why = _NAMED if study.covariates else "no other role"
        why = "gives away the outcome" if name in leaking else rows.faults.get(name, why)
        found[name] = ("covariate", f"{_read_as(name, frame[name])}; {why}")
    return {name: {"role": found[name][0], "why": found[name][1]} for name in names}


def _read_as(name: str, column: pd.Series) -> str:
    kind = kind_of(column)
    if kind == "number" and (is_place(name) or is_named_as_id(name)) and column.nunique() > 2:
        return "numbers, which need --categorical if they are codes"
    return {"number": "numbers", "date": "dates", "category": "categories"}[kind]
