"""`bp rollback` and `bp prune`."""

from dataclasses import asdict
from datetime import timedelta

from flows.commands.terminal import command


def rollback(name: str, to: int | None, *, as_json: bool) -> None:
    with command(as_json) as terminal:
        if name.lower().endswith((".yaml", ".yml")):
            from tasks.study.files import load_study

            name = load_study(name).name
        terminal.open_home()
        from tasks.tracking.connection import connect
        from tasks.tracking.registry import Registry

        was, now = Registry(connect(), name).roll_back(to)
        replaced = f", in place of version {was.number}" if was and was.number != now else ""
        terminal.say(f"Version {now} of {name} is the champion{replaced}.")
        terminal.document(
            {"name": name, "champion_version": now, "replaced_version": was and was.number}
        )


def prune(days: float, *, as_json: bool) -> None:
    with command(as_json) as terminal:
        home = terminal.open_home()
        from tasks.store import open_store, pruning

        pruned = pruning.prune(open_store(), timedelta(days=days))
        if home.mlflow_database.exists():
            from tasks.tracking.connection import connect

            connect()
        terminal.say(
            f"Removed {pruned.removed:,} cached stages ({pruned.bytes_freed / 1e6:,.1f} MB) "
            f"and kept {pruned.kept:,}."
        )
        terminal.document(asdict(pruned))
