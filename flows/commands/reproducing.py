"""`bp reproduce`."""

import math
from pathlib import Path
from typing import Any

from flows.commands.terminal import Terminal, command, flow_servers
from tasks.ops.runtime.cluster import dask_setting

# Each column's heading and format.
_COLUMNS = {
    "required_fcr": ("required", "g"),
    "fcr": ("FCR", ".4f"),
    "mean_width": ("mean width", ".2f"),
    "max_width": ("max width", ".2f"),
    "paper_mean_width": ("paper's mean", ".2f"),
    "finite_share": ("finite", ".1%"),
}
_ONE_LEVEL = ("fcr", "mean_width", "max_width", "paper_mean_width")
_MANY_LEVELS = ("required_fcr", "fcr", "mean_width", "finite_share")


def reproduce(experiment: str, data: Path | None, repeats: int, *, as_json: bool) -> None:
    with command(as_json) as terminal:
        from tasks.ops.experiments.catalogue import checked_experiment

        data = data and data.expanduser().absolute()
        checked_experiment(experiment, data, repeats)
        home = terminal.open_home()
        dask_setting()
        with flow_servers(terminal, home):
            from flows.reproduce import reproduce_experiment

            result = reproduce_experiment(experiment, data, repeats)
        _show(terminal, result)
        terminal.document(result)


def _show(terminal: Terminal, result: dict[str, Any]) -> None:
    levels = {row["required_fcr"] for row in result["rows"]}
    if len(levels) == 1:
        required, columns = f", required FCR {levels.pop():g}", _ONE_LEVEL
    else:
        required, columns = "", _MANY_LEVELS
    tables: dict[str, list[list[str]]] = {}
    for row in result["rows"]:
        model = row["model"] + "*" * (row["status"] == "partial")
        title = f"{result['experiment']}: Y({row['arm']}), n = {row['n']:,}{required}"
        tables.setdefault(title, []).append([model, *(_cell(row, name) for name in columns)])
    terminal.say()
    for title, lines in tables.items():
        terminal.say(title, "bold")
        terminal.table(["model", *(_COLUMNS[name][0] for name in columns)], lines)
    terminal.say(f"Means over {result['repeats']} repeats, with standard errors in brackets.")
    if any(row["status"] == "partial" for row in result["rows"]):
        terminal.say("* Some bounds were refused or infinite; widths are over the finite ones.")
    for note in result["notes"]:
        terminal.warn(note)
    terminal.say()
    terminal.say(f"Figures and tables  {result['files']}")
    terminal.say("Runs                bp ui")


def _cell(row: dict[str, Any], name: str) -> str:
    value, error, form = row[name], row.get(f"{name}_se", math.nan), _COLUMNS[name][1]
    if math.isnan(value):
        return row["status"] if name == "mean_width" else ""
    return f"{value:{form}}" + ("" if math.isnan(error) else f" ({error:{form}})")
