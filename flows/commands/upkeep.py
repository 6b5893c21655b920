"""`bp rollback`, `bp pin`, `bp unpin` and `bp prune`."""

from contextlib import ExitStack, suppress
from dataclasses import asdict
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from bpcore.data.names import listing
from bpcore.errors import InputError
from flows.commands.terminal import Terminal, command
from tasks.ops.messages.notices import Notices
from tasks.ops.runtime.clock import readable
from tasks.ops.runtime.faults import RunError
from tasks.ops.tracking.names import model_name

if TYPE_CHECKING:
    from tasks.ops.tracking.registry import Registry, Version


def rollback(name: str, to: int | None, *, as_json: bool) -> None:
    with command(as_json) as terminal:
        name = model_name(name)
        was, now = (registry := _registry(terminal, name)).roll_back(to)
        if was is None or was.number != now:
            Notices(name, "rollback").champion_changed()
        replaced = f", in place of version {was.number}" if was and was.number != now else ""
        terminal.say(f"Version {now} of {name} is the champion{replaced}.")
        if was and (lost := _lost_outcomes(registry, was)):
            terminal.warn(f"It knows nothing of {listing(lost)}, which now rules out no arm.")
        terminal.document(
            {"name": name, "champion_version": now, "replaced_version": was and was.number}
        )


def _lost_outcomes(registry: "Registry", was: "Version") -> list[str]:
    from tasks.ops.tracking.studies import logged_study

    # Either may have lost its files, which is often why it is rolled back.
    with suppress(InputError):
        versions = was, registry.gated_champion()
        then, now = (logged_study(registry.run_of(one)).also for one in versions)
        return [name for name in then if name not in now]
    return []


def pin(name: str, pinned: bool, *, as_json: bool) -> None:
    with command(as_json) as terminal:
        name = model_name(name)
        champion = _registry(terminal, name).pin(pinned).number
        terminal.say(
            f"Version {champion} of {name} stays the champion until `bp unpin`. Retraining goes "
            "on, and says what it would do."
            if pinned
            else f"Version {champion} of {name} is not pinned. The next retraining may replace it."
        )
        terminal.document({"name": name, "champion_version": champion, "pinned": pinned})


def _registry(terminal: Terminal, name: str) -> "Registry":
    terminal.open_home()
    from tasks.ops.tracking.connection import connect
    from tasks.ops.tracking.registry import Registry

    return Registry(connect(), name)


def prune(
    days: float, *, as_json: bool, runs: bool = False, name: str | None = None, yes: bool = False
) -> None:
    with command(as_json) as terminal:
        if (yes or name) and not runs:
            raise InputError("--yes and --name go with --runs. The cache is cleared without them.")
        home = terminal.open_home()
        listed = _prune_runs(terminal, timedelta(days=days), name, yes) if runs else {}
        if runs and not yes:
            terminal.document(listed)
            return
        from tasks.io.store import open_store, pruning

        pruned = pruning.prune(open_store(), timedelta(days=days))
        if home.mlflow_database.exists():
            from tasks.ops.tracking.connection import connect

            connect()
        terminal.say(
            f"Removed {pruned.removed:,} cached stage{'s' * (pruned.removed != 1)} "
            f"({pruned.bytes_freed / 1e6:,.1f} MB) "
            f"and kept {pruned.kept:,}."
        )
        terminal.document(asdict(pruned) | listed)


def _prune_runs(terminal: Terminal, age: timedelta, name: str | None, yes: bool) -> dict[str, Any]:
    from tasks.ops.tracking import retention
    from tasks.ops.tracking.connection import connect
    from tasks.ops.tracking.registry import Registry

    client, found, kept = connect(), [], []
    names = retention.study_names(client)
    if name and (name := model_name(name)) not in names:
        Registry(client, name).existing()
    for study in [name] if name else names:
        registry = Registry(client, study)
        # So that no rollback can choose a version between the listing and the removal.
        with ExitStack() as alone:
            if yes:
                alone.enter_context(registry.sole_access())
                alone.enter_context(registry.steady())
            found += (old := retention.old_runs(registry, age))
            rows = [
                [study, readable(r.started), r.kind, r.run_id[:8], ", ".join(map(str, r.versions))]
                for r in old
            ]
            if rows:
                terminal.table(["study", "started", "kind", "run", "version"], rows)
            kept += retention.remove(registry, old) if yes else []
    if kept:
        raise RunError("\n".join(kept))
    listed = "this run" if len(found) == 1 else f"these {len(found):,} runs"
    if not found:
        terminal.say("No run is both old enough and no longer needed.")
    elif yes:
        whose = "its" if len(found) == 1 else "their"
        terminal.say(f"Removed {listed}, with {whose} candidates and {whose} files.")
    else:
        terminal.say(f"Nothing was removed. Add --yes to remove {listed} for good.")
    return {"runs": [asdict(run) for run in found], "deleted": yes}
