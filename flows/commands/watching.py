"""`bp monitor`."""

from typing import Any

from flows.commands.results import number
from flows.commands.terminal import Terminal, command, flow_servers
from flows.commands.training import check_messages, preparing


def monitor(name: str, file: str | None, query: str | None, *, as_json: bool) -> None:
    with command(as_json) as terminal:
        from tasks.io.tables.places import as_place
        from tasks.ops.messages.failures import AlarmError
        from tasks.ops.tracking.names import model_name, study_name

        check_messages()
        with preparing(study_name(name), "monitor") as servers:
            # Before it can become a parameter of the flow: an address may hold a password.
            place = None if file is None else as_place(file)
            home = terminal.open_home()
            from tasks.ops.tracking.connection import connect
            from tasks.ops.tracking.registry import Registry

            Registry(connect(), model_name(name)).gated_champion()
            servers.enter_context(flow_servers(terminal, home))
        with servers:
            from flows.monitor import monitor_champion

            try:
                result = monitor_champion(name, place, query)
            except AlarmError as alarm:
                _show(terminal, alarm.details)
                raise
        _show(terminal, result)
        terminal.say(result["reason"], "bold")
        terminal.document(result)


def _show(terminal: Terminal, result: dict[str, Any]) -> None:
    for warning in result["warnings"]:
        terminal.warn(warning)
    if "outcomes" in result:
        terminal.say("Any outcome missed, among people who have them all:")
    _show_counts(terminal, result)
    for name, found in result.get("outcomes", {}).items():
        terminal.say(f"{name}, whose part of the FCR is {found['required_fcr']:g}:")
        _show_counts(terminal, found)
    terminal.say("The alarm is raised once the arms' evidence adds up to 1.")


def _show_counts(terminal: Terminal, result: dict[str, Any]) -> None:
    rows = [
        [
            arm,
            f"{result['new'].get(arm, {}).get('rows', 0):,}",
            number(result["new"].get(arm, {}).get("fcr"), ".3f"),
            f"{total['rows']:,}",
            number(total["fcr"], ".3f"),
            number(total["evidence"], ".2g"),
        ]
        for arm, total in result["total"].items()
    ]
    terminal.table(["arm", "new outcomes", "FCR", "all outcomes", "FCR", "evidence"], rows)
