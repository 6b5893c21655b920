"""`bp forget`."""

from contextlib import suppress
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from bpcore.data.names import listing, quote
from bpcore.errors import FCRNotMetError, InputError
from flows.commands.terminal import Terminal, command, flow_servers
from flows.commands.training import check_messages, check_study
from tasks.io.study.schema import Study
from tasks.ops.runtime.clock import readable
from tasks.ops.runtime.faults import RunError, reading_patiently
from tasks.ops.runtime.home import home_path

if TYPE_CHECKING:
    from tasks.ops.tracking.registry import Registry

FORGET_FORMAT = 1


class _IncompleteError(RunError):
    def __init__(self, details: dict[str, Any]) -> None:
        super().__init__("The erasure is not complete. " + " ".join(details["remaining"]))
        self.details = details


def forget(target: str, ids: list[str], rows: dict[str, Any], *, yes: bool, as_json: bool) -> None:
    """`rows` are the flags `data` and `query`."""
    with command(as_json) as terminal:
        if not all(one.strip() for one in ids):
            raise InputError("--id is empty. Give the person's identifier.")
        if not home_path().is_dir():
            raise InputError(f"Nothing has been run in {home_path()}. Set BP_HOME to where it was.")
        home = terminal.open_home()
        from tasks.ops.erasure import plan as planning
        from tasks.ops.erasure.people import People
        from tasks.ops.erasure.removal import BEYOND_REACH, carry_out
        from tasks.ops.tracking.connection import connect
        from tasks.ops.tracking.names import model_name
        from tasks.ops.tracking.registry import Registry

        registry = Registry(connect(), model_name(target))
        study, column = _study(registry, target, rows)
        people = People(column, tuple(dict.fromkeys(one.strip() for one in ids)))
        refusal = reading_patiently(planning.still_exported)(study, people)
        plan = planning.make_plan(registry, people)
        refusal, replaced, left = refusal or plan.refusal, plan.replaced, []
        if unseen := [one for one in people.ids if one not in plan.found]:
            terminal.warn(f"No run of {study.name} has {listing(unseen)} in {quote(column)}.")
        if yes and refusal:
            raise InputError(f"{refusal} Nothing was removed.")
        if yes:
            if replaced:
                _replace(terminal, registry, study, column)
            # Once more under the locks, so that no retraining or rollback can come between.
            with registry.sole_access(), registry.steady():
                plan = planning.make_plan(registry, people)
                if plan.refusal or plan.replaced:
                    why = plan.refusal or "The version in use holds them again. Check the export."
                    raise InputError(f"{why} Nothing was removed.")
                left = carry_out(plan, home, registry, study, people)
        left += [*plan.left, *planning.other_studies(registry, study, people)]
        serving = planning.in_use(registry)
        result = {
            "format": FORGET_FORMAT,
            "name": study.name,
            "deleted": yes and not left,
            "found": not unseen,
            "runs": [asdict(run) | {"unknown": run.run_id in plan.unknown} for run in plan.runs],
            "ledgers": plan.ledgers,
            "replaced_version": replaced and replaced.number,
            "model_version": serving and serving.number,
            "refusal": refusal,
            "remaining": left,
            "unreached": [*left, *BEYOND_REACH],
        }
        _show(terminal, result, yes)
        if yes and left:
            raise _IncompleteError(result)
        terminal.document(result)


def _study(registry: "Registry", target: str, rows: dict[str, Any]) -> tuple[Study, str]:
    """The study whose data lacks the people, and its column of identifiers."""
    from tasks.io.study.continuity import with_rows_from
    from tasks.io.study.files import load_study
    from tasks.ops.erasure.plan import in_use
    from tasks.ops.tracking.names import is_study_file
    from tasks.ops.tracking.retention import parent_runs
    from tasks.ops.tracking.runs import open_run
    from tasks.ops.tracking.studies import logged_roles, logged_study

    study, column = load_study(target) if is_study_file(target) else None, None
    runs = [run.info.run_id for run in reversed(parent_runs(registry))]
    if not runs:
        registry.existing()
    serving = in_use(registry)
    for run_id in sorted(runs, key=lambda run: serving is None or run != serving.run_id):
        with suppress(InputError):
            run = open_run(registry.client, run_id)
            study, column = study or logged_study(run), logged_roles(run).id
            break
    if study is None:
        raise InputError(f"No run of {registry.name} has its files. Give its study file.")
    if study.source or not (column := study.id or column):
        raise InputError(
            f"{study.name} has no `id`, so its rows cannot be told by person. Name that column as "
            "`id` in its study file, and give that file. Every run that lacks it is then removed."
        )
    return with_rows_from(study, rows["data"], rows["query"]), column


def _replace(terminal: Terminal, registry: "Registry", study: Study, column: str) -> None:
    check_messages()
    is_gated = registry.champion() is not None
    if not is_gated or registry.lost(registry.gated_champion()):
        # With no champion to take it from, the identifier might not be found again.
        study = study.model_copy(update={"id": column})
    try:
        with flow_servers(terminal, check_study(terminal, study, retraining=is_gated)):
            from flows.forget import replace_champion
            from flows.study import run_study

            result = replace_champion(study) if is_gated else run_study(study)
    except FCRNotMetError as error:
        ungated = (
            " If the erasure cannot wait for more rows, and you accept bounds that may miss, "
            f"`bp run` the study and give its version to `bp rollback {registry.name} --to`."
        )
        raise FCRNotMetError(
            f"{error} Nothing was removed, since the study would have no model. Once a version "
            f"without them is in use, run this again.{ungated * is_gated}"
        ) from error
    for warning in result["warnings"]:
        terminal.warn(warning)
    if is_gated and not result["promoted"]:
        raise InputError(f"{result['reason']} Nothing was removed: run this again afterwards.")
    terminal.say(f"The replacement's report is {result['report']}")


def _show(terminal: Terminal, result: dict[str, Any], done: bool) -> None:
    runs, remaining = result["runs"], result["remaining"]
    remove, clear = "To remove", "To clear"
    if done:
        remove, clear = (
            ("Tried to remove", "Tried to clear") if remaining else ("Removed", "Cleared")
        )
    if old := result["replaced_version"]:
        terminal.say(
            f"Version {result['model_version']} has taken the place of version {old}."
            if done
            else f"Version {old} is in use, so a replacement would first be trained on today's "
            "data. It takes over unless it is shown to miss, even after a rollback."
        )
    if runs:
        terminal.say(f"{remove}, with their files and versions:")
        terminal.table(
            ["started", "kind", "run", "version", "holds them"],
            [
                [
                    *(readable(run["started"]), run["kind"], run["run_id"][:8]),
                    ", ".join(map(str, run["versions"])),
                    "cannot be told" if run["unknown"] else "yes",
                ]
                for run in runs
            ],
        )
    also = "their lines in the monitor's ledger, " * bool(result["ledgers"])
    terminal.say(
        f"{clear}: {also}the whole cache, and their identifier in the home's logs and databases."
    )
    terminal.say("Out of reach:")
    # After an erasure, what remains is its error.
    for sentence in result["unreached"][len(remaining) * done :]:
        terminal.say(f"  - {sentence}")
    if done and not remaining and not result["found"]:
        terminal.say(
            "An identifier was found nowhere. Unless that person was erased before, check how "
            "the data spells it, and run this again.",
            "bold",
        )
    elif done and not remaining:
        terminal.say("A second search found nothing of them within reach.", "bold")
    if not done:
        terminal.say(
            f"Nothing was changed. {result['refusal'] or 'Add --yes to do this for good.'}", "bold"
        )
