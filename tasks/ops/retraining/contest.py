"""Find the rows that neither model has trained on, and try both models on them."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bpcore import PotentialOutcomeBounds
from bpcore.data.events import is_another_event
from bpcore.data.labels import match_labels
from bpcore.data.names import fold, listing, locate
from bpcore.errors import InputError
from bpcore.evaluation import ArmResult, JudgedModel, JudgedTogether, followed_as, judgeable_dates
from bpcore.storage.pyfunc import ServedModel
from tasks.io.study.further_rows import beside, further_entries
from tasks.io.study.ingestion import roles_of
from tasks.io.study.recoding import changed_meanings
from tasks.io.study.roles import CHANCE, KEY, ROW, Roles
from tasks.ops.publish import RESULT_FILE, Stages
from tasks.ops.retraining.drift import FEWEST_ROWS, covariate_drift
from tasks.ops.retraining.gate import Contest, stricter_guarantees
from tasks.ops.runtime.steps import step
from tasks.ops.tracking.models import model_of
from tasks.ops.tracking.runs import Run
from tasks.ops.tracking.studies import logged_further, logged_roles, logged_rows, logged_table
from tasks.stages.testing.rows import judge_rows, served_from
from tasks.stages.validate import model_file, model_in

# By judgement: recent enough to speak for today, and enough rows to show a gross miss.
_LATEST_SHARE = 0.25


@dataclass(frozen=True)
class Judged:
    contest: Contest
    trace: pd.DataFrame
    drift: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


@step
def judge(
    stages: Stages,
    champion_run: Run | None,
    barred: Sequence[str] = (),
    changed_aims: tuple[str, ...] = (),
) -> Judged:
    """`barred` are columns that no model should use any longer, and `changed_aims` keys of the
    study by which the champion's advice is out of date."""
    roles, test = roles_of(stages.ingested), stages.ingested.table("test")
    challenger = model_in(stages.validated)
    if champion_run is None:
        alone = {name: (judge_rows(*side), None) for name, side in _sides(stages, test).items()}
        return Judged(_of_all(alone, stages, None), roles.trace(test))

    served = model_of(champion_run)
    champion = served.model
    current = pd.concat([stages.ingested.table("train"), test]).sort_values(ROW, kind="stable")
    old_roles = logged_roles(champion_run)
    as_champion = _as_the_champion_saw(current, old_roles, roles, champion, challenger)

    # The champion may have had another seed, split or set of covariates. So its own record of
    # its training rows decides, with today's rows keyed as it would have keyed them.
    trained_on = logged_table(champion_run, "confound", "train")
    keys = pd.Series(old_roles.keys(as_champion))
    if CHANCE in current and np.array_equal(np.sort(keys), np.sort(current[KEY])):
        # Equal rows are numbered as they come, and a draw does not come in the file's order.
        keys = pd.Series(current[KEY].to_numpy())
    seen = keys.isin(trained_on[KEY]).to_numpy()
    fair = current[ROW].isin(test[ROW]).to_numpy() & ~seen
    earlier = logged_rows(champion_run)
    if changed := changed_meanings(old_roles.recode, roles.recode, earlier[old_roles.observed]):
        raise InputError(
            f"The champion is for another `recode` of {listing(changed)}. Give the study a new "
            "`name` to start a new line of models."
        )
    # A row is new when its outcome is.
    labelled = current[roles.outcome].notna().to_numpy()
    new = labelled & ~keys.isin(earlier.dropna(subset=old_roles.outcome)[KEY]).to_numpy()
    contest, warnings = Contest(0, {}, {}), []
    if fair.any():
        sides = _sides(stages, current[fair])
        defending = {roles.outcome: (champion, old_roles, as_champion[fair])}
        defending |= _further_sides(served, champion_run, sides, as_champion[fair])
        same = len(defending) == len(sides) == max(len(served.aims), 1)
        pairs = {
            name: _judged_alike(side, defending[name])
            if name in defending
            else (judge_rows(*side), None)
            for name, side in sides.items()
        }
        used = locate(list(barred), old_roles.covariates)
        contest = replace(
            _of_all(pairs, stages, served),
            different=_other_guarantees(challenger, roles, champion, old_roles)
            + ("also",) * (not same)
            + changed_aims,
            barred=tuple(old_roles.covariates[k] for k in used if k is not None),
        )

    recent = as_champion[new] if new.sum() >= FEWEST_ROWS else as_champion[labelled]
    before = logged_table(champion_run, "ingest", "train").dropna(subset=old_roles.outcome)
    tested_then = json.loads(champion_run.read_file(RESULT_FILE))["test"]
    drift = {
        "new_rows": int(new.sum()),
        "covariates": covariate_drift(champion.model_.profile.encoder, before, recent),
        "champion_fcr": {
            arm: {"then": tested_then[arm]["fcr"], "now": now.fcr}
            for arm, now in (contest.champion or {}).items()
        },
    }
    if old_roles.id is None and seen.sum() < _drawn_again(trained_on, current) / 2:
        warnings.append(
            "Most of the champion's training rows are no longer in the file as they were. If they "
            "were edited rather than replaced, it may be judged on people it has seen: give `id`."
        )
    return Judged(contest, roles.trace(current[fair]), drift, tuple(warnings))


def _drawn_again(trained_on: pd.DataFrame, current: pd.DataFrame) -> float:
    """As a large table grows, each of its rows is less likely to be drawn."""
    then, now = (rows[CHANCE].min() if CHANCE in rows else 1 for rows in (trained_on, current))
    return len(trained_on) * min(1, now / then)


def _as_the_champion_saw(
    rows: pd.DataFrame,
    old: Roles,
    new: Roles,
    champion: PotentialOutcomeBounds,
    challenger: PotentialOutcomeBounds,
) -> pd.DataFrame:
    """Today's rows under the champion's column names and arm labels."""
    way_out = "Give the study a new `name` to start a new line of models."
    names = list(rows.columns)
    found = dict(zip(old.observed, locate(old.observed, names), strict=True))
    if absent := [name for name, position in found.items() if position is None]:
        raise InputError(f"The champion needs {listing(absent)}, which the data lacks. {way_out}")
    real = {name: names[position] for name, position in found.items() if position is not None}
    if (real[old.outcome], real[old.treatment]) != (new.outcome, new.treatment):
        raise InputError(f"The champion is for another outcome or treatment. {way_out}")
    ours, theirs = challenger.model_.profile, champion.model_.profile
    if (real.get(old.event or ""), theirs.horizon) != (new.event, ours.horizon):
        raise InputError(f"The champion is for another `event` or `horizon`. {way_out}")
    then, now = theirs.event_label, ours.event_label
    if new.event and then and now and is_another_event(rows[new.event], then, now):
        raise InputError(f"The champion is for another `event_value`. {way_out}")
    if old.doses != new.doses:
        before, today = (
            f"{'doses at' if roles.doses else 'the arms'} {listing(model.arms_, 8)}"
            for roles, model in ((old, champion), (new, challenger))
        )
        raise InputError(f"The champion is for {before}, and the study for {today}. {way_out}")
    if sorted(match_labels(pd.Series(challenger.arms_), champion.arms_)) != list(
        range(len(champion.arms_))
    ):
        raise InputError(
            f"The champion's arms are {listing(champion.arms_)}, and the data's are now "
            f"{listing(challenger.arms_)}. {way_out}"
        )
    renamed = rows.assign(**{name: rows[column] for name, column in real.items()})
    if new.doses:
        return renamed
    arm = match_labels(rows[new.treatment], champion.arms_)
    return renamed.assign(**{old.treatment: pd.Index(champion.arms_).take(arm).array})


Side = tuple[PotentialOutcomeBounds, Roles, pd.DataFrame]


def _judged_alike(challenging: Side, defending: Side) -> tuple[JudgedModel, JudgedModel]:
    """The challenger's weights serve for both, so that the two FCRs speak of one population."""
    (challenger, roles, rows), (champion, old_roles, old_rows) = challenging, defending
    old_roles = replace(old_roles, potential_outcomes={})
    ours, theirs = judge_rows(challenger, roles, rows), judge_rows(champion, old_roles, old_rows)
    order = match_labels(pd.Series(challenger.arms_), champion.arms_)
    flagged, covered = theirs.rows.flagged[:, order], theirs.rows.covered[:, order]
    return ours, replace(
        ours,
        rows=replace(ours.rows, flagged=flagged, covered=covered),
        bounds=theirs.bounds[:, order],
        widths=theirs.widths[:, order],
    )


def _sides(stages: Stages, rows: pd.DataFrame) -> dict[str, Side]:
    """For each of the challenger's outcomes, with these of the study's rows."""
    for entry in further_entries(stages.ingested).values():
        rows = beside(rows, entry.table("values"))
    return {
        roles_of(own.ingested).outcome: (model_in(own.validated), roles_of(own.ingested), rows)
        for own in stages.outcomes.values() or [stages]
    }


def _further_sides(
    champion: ServedModel, run: Run, challenging: dict[str, Side], rows: pd.DataFrame
) -> dict[str, Side]:
    """The champion's further outcomes that mean what the challenger's do. `rows` are the same
    people, as the champion knows them."""
    found = {}
    for old in logged_further(run) if champion.joint else ():
        if old.outcome not in challenging:
            continue
        (ours, new, values), theirs = challenging[old.outcome], champion.each[old.outcome].model
        meanings = [
            (
                roles.event,
                roles.event_value,
                roles.recipe,
                roles.recode.get(old.outcome),
                one.horizon_,
            )
            for roles, one in ((new, ours), (old, theirs))
        ]
        if meanings[0] == meanings[1]:
            own = {name: values[name].array for name in new.outcome_columns}
            found[old.outcome] = theirs, old, rows.assign(**own)
    return found


def _of_all(
    pairs: Mapping[str, tuple[JudgedModel, JudgedModel | None]],
    stages: Stages,
    champion: ServedModel | None,
) -> Contest:
    """From the challenger's and any champion's bounds on each outcome."""
    ours = [one for one, _ in pairs.values()]
    theirs = [one for _, one in pairs.values() if one is not None]
    contest = _contest(*next(iter(pairs.values())))
    if stages.outcomes:
        each = {}
        for name, pair in pairs.items():
            parts = {"challenger": stages.outcomes[name].validated.facts["part"]["fcr"]}
            if champion and name in champion.each:
                parts["champion"] = champion.each[name].model.fcr
            each[name] = replace(_contest(*pair, in_points=True), parts=parts)
        ratios = [one.width_ratio for one in each.values() if not np.isnan(one.width_ratio)]
        contest = replace(
            _contest(JudgedTogether.of(ours), JudgedTogether.of(theirs) if theirs else None),
            width_ratio=float(np.mean(ratios)) if ratios else np.nan,
            outcomes=each,
        )
    if champion is None:
        return contest
    challenger = served_from(model_file(stages.validated))
    return replace(contest, stricter=stricter_guarantees(_asked(challenger), _asked(champion)))


def _asked(served: ServedModel) -> dict[str, Any]:
    """The parameters, with the requirement as the study stated it."""
    joint, params = served.joint, served.model.get_params()
    return params | ({"fcr": joint.fcr, "confidence": joint.confidence} if joint else {})


def _contest(ours: JudgedModel, theirs: JudgedModel | None, in_points: bool = False) -> Contest:
    """Bounds on a rare yes or no have hardly any width, so that a ratio is mostly noise. With
    `in_points`, theirs is one plus the change in the share of bounds that span both values."""
    contest = Contest(_counted(ours), _results(ours), None, challenger_latest=_latest(ours))
    if theirs is None:
        return contest
    finite, people = (
        np.isfinite(ours.widths) & np.isfinite(theirs.widths),
        ours.rows.weights.population,
    )
    our_total, total = (
        (people @ np.where(finite, side.widths, 0)).sum() for side in (ours, theirs)
    )
    ratio = our_total / total if total else np.nan
    if in_points and (values := ours.prediction.model.profile.outcome.two_values) and finite.any():
        ratio = 1 + (our_total - total) / ((people @ finite).sum() * np.ptp(values))
    return replace(
        contest,
        champion=_results(theirs),
        width_ratio=float(ratio),
        champion_latest=_latest(theirs),
    )


def _counted(judged: JudgedModel) -> int:
    """After a change in the outcome, only the rows since then."""
    current = judged.rows.nuisance.current
    return len(judged.rows) if current is None else int(current.sum())


def _other_guarantees(
    challenger: PotentialOutcomeBounds, new: Roles, champion: PotentialOutcomeBounds, old: Roles
) -> tuple[str, ...]:
    """The study's keys in which the two differ, as each model has settled them."""

    def coverage_keys(model: PotentialOutcomeBounds, roles: Roles) -> dict[str, Any]:
        profile = model.model_.profile
        return {
            "target": roles.target,
            "population": profile.nuisances.population_label(model.arms_),
            "side": profile.limits.side,
            "clusters": roles.clusters and fold(roles.clusters),
            "weights": roles.weights and fold(roles.weights),
            "where": sorted(map(fold, roles.where)),
        }

    ours, theirs = coverage_keys(challenger, new), coverage_keys(champion, old)
    return tuple(key for key in ours if ours[key] != theirs[key])


def _results(judged: JudgedModel, among: Any = True) -> dict[str, ArmResult]:
    """Each model answers for the people to whom its own required FCR applies."""
    guaranteed = judged.guaranteed()
    return {
        label: guaranteed.result(arm, among) for arm, label in enumerate(judged.prediction.arms)
    }


def _latest(judged: JudgedModel) -> dict[str, ArmResult] | None:
    """A model can hold over all the rows that count, and still fail today's people."""
    # Each of several outcomes is tried on its own latest rows.
    if judged.rows.data.date is None or isinstance(judged, JudgedTogether):
        return None
    date = judgeable_dates(judged)
    if not (counted := judged.known.any(axis=1) & ~np.isnan(date)).any():
        return None
    # Where the first export alone holds more than the rest, the latest are the rest.
    start = np.quantile(date[counted], 1 - _LATEST_SHARE, method="higher")
    later = date[counted][date[counted] > start]
    start = later.min() if start == date[counted].min() and len(later) else start
    return _results(followed_as(judged, date >= start), date >= start)
