"""`bp status`."""

import os
from typing import TYPE_CHECKING, Any

from flows.commands.terminal import Terminal, command
from tasks.ops.messages.notices import Notices
from tasks.ops.runtime.activity import running
from tasks.ops.runtime.addresses import prefect_api
from tasks.ops.runtime.clock import readable, timestamp
from tasks.ops.runtime.home import Home, home_path

if TYPE_CHECKING:
    from tasks.ops.tracking.registry import Registry

STATUS_FORMAT = 1
_HISTORY_SHOWN = 10
_LOST = {
    "model": "The files of version {number} are gone or damaged, so nothing is served. Restore "
    "them from a backup, choose another version with `bp rollback {name} --to VERSION`, or run "
    "`bp retrain`.",
    "records": "Version {number} is served, but some of its run's files are gone or damaged. "
    "Restore them from a backup, or the next `bp retrain` replaces it without a contest.",
}


def status(target: str | None, *, as_json: bool) -> None:
    with command(as_json) as terminal:
        studies: list[dict[str, Any]] = []
        scheduler = "not running"
        if target or home_path().is_dir() or os.environ.get("MLFLOW_TRACKING_URI"):
            studies, scheduler = _gather(terminal.open_home(), target)
        for study in studies:
            _show(terminal, study, scheduler)
        if not studies:
            terminal.say(f"Nothing has been trained in {home_path()}. `bp retrain` starts a study.")
        terminal.document({"format": STATUS_FORMAT, "scheduler": scheduler, "studies": studies})


def _gather(home: Home, target: str | None) -> tuple[list[dict[str, Any]], str]:
    from tasks.ops.tracking.connection import connect
    from tasks.ops.tracking.names import model_name
    from tasks.ops.tracking.paging import every
    from tasks.ops.tracking.registry import Registry

    client = connect()
    jobs, scheduler = _scheduled(home)
    busy = running(home)
    # A study whose every run has failed has no model, and is the one most in need of a look.
    unregistered = {name for name, _ in jobs} | {
        one["name"] for one in busy if one["job"] != "predict"
    }
    unregistered |= {
        path.stem
        for path in home.notices("*").parent.glob("*.json")
        if Notices(path.stem, "status").standing()
    }
    if target:
        names = {name := model_name(target)}
        if name not in unregistered:
            Registry(client, name).existing()
    else:
        names = unregistered | {model.name for model in every(client.search_registered_models)}
    return [
        _study(Registry(client, name))
        | {"next_runs": [job for of, job in jobs if of == name]}
        | {"running": [one for one in busy if one["name"] == name]}
        for name in sorted(names)
    ], scheduler


def _scheduled(home: Home) -> tuple[list[tuple[str, dict[str, Any]]], str]:
    if not (api := prefect_api(home)):
        return [], "not running"
    from prefect import get_client
    from prefect.settings import PREFECT_API_URL, temporary_settings

    from flows.schedules import scheduled_jobs

    with temporary_settings({PREFECT_API_URL: api}), get_client(sync_client=True) as client:
        if client.api_healthcheck():
            return [], "not answering"
        return list(scheduled_jobs(client)), "running"


def _study(registry: "Registry") -> dict[str, Any]:
    from tasks.ops.tracking.registry import PINNED
    from tasks.ops.tracking.reigns import reigns

    champion, history = registry.champion(), reigns(registry)
    number = champion and champion.number
    own = [reign for reign in history if reign["version"] == number]
    reign = own[-1] if own else {}
    problems = Notices(registry.name, "status").standing()
    if champion and (lost := registry.lost(champion)):
        text = _LOST[lost].format(name=registry.name, number=number)
        problems.insert(0, {"problem": "lost", "job": "status", "since": timestamp(), "text": text})
    return {
        "name": registry.name,
        "champion_version": number,
        "champion_deleted": champion is None and registry.had_champion(),
        "since": reign.get("since"),
        "reason": reign.get("reason"),
        "pinned": bool(champion and PINNED in champion.tags),
        "pinned_since": champion and champion.tags.get(PINNED),
        "history": history,
        "last_retrain": registry.note("last_retrain"),
        "last_monitor": registry.note("last_monitor"),
        "problems": problems,
    }


def _show(terminal: Terminal, study: dict[str, Any], scheduler: str) -> None:
    def line(label: str, text: str, style: str = "") -> None:
        terminal.say(f"  {label:<14}{text}", style)

    terminal.say(study["name"], "bold")
    if study["champion_version"]:
        line("Champion", f"version {study['champion_version']}, since {readable(study['since'])}")
        line("Why", study["reason"])
        line("Pinned", f"since {readable(study['pinned_since'])}" if study["pinned"] else "no")
    elif study["champion_deleted"]:
        line("Champion", "deleted in MLflow, so nothing is served", "red")
    else:
        line("Champion", "none; `bp retrain` makes one")
    for job in ("retrain", "monitor"):
        last = study[f"last_{job}"]
        line(f"Last {job}", f"{readable(last['at'])}. {last['reason']}" if last else "none")
    for job in study["running"]:
        line("Running", f"`bp {job['job']}`, since {readable(job['since'])}. {job['doing']}")
    for job in study["next_runs"]:
        when = "paused" if job["paused"] else readable(job["at"] or "none is scheduled")
        line(f"Next {job['job']}", when)
    if not study["next_runs"]:
        line(
            "Next run", "none is scheduled" if scheduler == "running" else f"Prefect is {scheduler}"
        )
    for problem in study["problems"]:
        if problem["problem"] == "lost":
            line("Problem", problem["text"], "red")
        else:
            line("Problem", f"since {readable(problem['since'])}. {problem['text']}", "yellow")
    for position, reign in enumerate(study["history"][::-1][:_HISTORY_SHOWN]):
        text = f"{readable(reign['since'])}, version {reign['version']}. {reign['reason']}"
        line("" if position else "History", text)
    terminal.say()
