"""The study as a challenger must read it, to be judged against the champion."""

from typing import Any

from bpcore.data.names import fold
from bpcore.storage.pyfunc import ServedModel
from tasks.io.study.continuity import as_champion_had_it
from tasks.io.study.schema import FurtherOutcome, Study
from tasks.ops.retraining.gate import Contest, Verdict
from tasks.ops.tracking.connection import connect
from tasks.ops.tracking.models import model_of
from tasks.ops.tracking.registry import Registry, Version
from tasks.ops.tracking.runs import Run
from tasks.ops.tracking.studies import logged_roles, logged_study


def succeeding(study: Study, champion_run: Run | None) -> tuple[Study, list[str]]:
    """The study with what the champion settled, and the columns that the champion needs."""
    if champion_run is None:
        return study, []
    roles = logged_roles(champion_run)
    control = roles.control or model_of(champion_run).model.arms_[0]
    if study.event and study.horizon is None:
        # Chosen afresh, it would grow with the follow-up, and change what the bounds are on.
        horizon = model_of(champion_run).model.model_.profile.horizon
        study = study.model_copy(update={"horizon": horizon})
    if any(one.event and one.horizon is None for one in study.also.values()):
        study = study.model_copy(update={"also": _with_horizons(study, model_of(champion_run))})
    if roles.doses and study.doses == "auto":
        # Chosen afresh, the levels would follow the rows, and the two models could not be compared.
        study = study.model_copy(update={"doses": tuple(roles.doses)})
    return as_champion_had_it(study, roles, control, _numeric(champion_run)), roles.observed


def changed_aims(study: Study, champion_run: Run | None) -> tuple[str, ...]:
    """The keys that a served model holds and that no request can replace, where they differ."""

    def aims(one: Study) -> dict[str, Any]:
        keys = ["costs", "budget_per_person", "better"]
        # A budget's threshold is for one range and risk.
        keys += ["safe_range", "risk"] * (one.budget_per_person is not None)
        further = {fold(name): (k.safe_range, k.risk, k.worth) for name, k in one.also.items()}
        return {key: getattr(one, key) for key in keys} | {"also": further}

    if champion_run is None:
        return ()
    then = aims(logged_study(champion_run))
    return tuple(key for key, now in aims(study).items() if then.get(key, now) != now)


def _with_horizons(study: Study, champion: ServedModel) -> dict[str, FurtherOutcome]:
    horizons = {fold(name): one.model.horizon_ for name, one in champion.each.items()}
    return {
        name: one.model_copy(update={"horizon": one.horizon or horizons.get(fold(name))})
        if one.event
        else one
        for name, one in study.also.items()
    }


def _numeric(champion_run: Run) -> list[str]:
    try:
        covariates = model_of(champion_run).model.model_.profile.encoder.covariates
    except ValueError:  # Its roles can be kept though its model is lost.
        return []
    return [one.name for one in covariates if one.kind == "number"]


def succeeding_the_champion(study: Study) -> tuple[Study, list[str]]:
    """Of a champion that has lost those files, nothing can be kept."""
    registry = Registry(connect(), study.name)
    champion = registry.champion()
    try:
        return succeeding(study, registry.run_of(champion) if champion else None)
    except ValueError:
        if champion and registry.lost(champion):
            return study, []
        raise


def intact_run(registry: Registry, champion: Version | None) -> Run | None:
    """A champion that has lost its files cannot be judged, and must not stop its replacement."""
    return registry.run_of(champion) if champion and not registry.lost(champion) else None


def uncontested(contest: Contest, required: float, excuse: str) -> Verdict:
    """The verdict where the champion cannot stay, for the reason in `excuse`."""
    if miss := contest.miss("challenger", required):
        return Verdict(False, f"Not promoted: {excuse}, but the challenger {miss}.", alarm=True)
    return Verdict(
        True,
        f"Promoted: {excuse}. The challenger is not shown to miss the required FCR of "
        f"{required:g}, on {contest.rows:,} test rows.",
    )
