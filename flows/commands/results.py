"""A run's result, for a person at a terminal."""

import math
import shlex
from typing import Any

from flows.commands.terminal import Terminal


def show_run(terminal: Terminal, result: dict[str, Any]) -> None:
    for warning in result["warnings"]:
        terminal.warn(warning)
    terminal.say()
    terminal.say(f"{result['name']}: bounds on {result['outcome']}", "bold")
    for line in (result["description"], *result["notes"], _row_counts(result)):
        if line:
            terminal.say(line)
    show_arms(terminal, result["test"], result["required_fcr"])
    terminal.say(
        "FCR is the share of outcomes outside their bounds. Here it is "
        + (
            "an estimate from the observed test outcomes, weighted to stand for everyone."
            if result["fcr_is_estimated"]
            else "counted on the true potential outcomes of the test rows."
        )
    )
    if comparison := result.get("comparison"):
        _show_comparison(terminal, comparison)
    terminal.say()
    terminal.say(f"Report   {result['report']}")
    terminal.say("Runs     bp ui")


def show_how_to_predict(terminal: Terminal, model: str) -> None:
    terminal.say(f"Predict  bp predict FILE --model {shlex.quote(model)}")


def show_arms(terminal: Terminal, arms: dict[str, dict[str, Any]], required: float) -> None:
    headings = ["arm", "required FCR", "achieved", "95% interval", "mean width", "max width"]
    rows = [
        [
            arm,
            f"{required:g}",
            number(found["fcr"], ".4f"),
            f"{number(found['fcr_low'], '.3f')}-{number(found['fcr_high'], '.3f')}",
            number(found["mean_width"]),
            number(found["max_width"]),
        ]
        for arm, found in arms.items()
    ]
    terminal.table(headings, rows)
    for arm, found in arms.items():
        if found["infinite_share"]:
            terminal.say(f"Arm {arm}: {found['infinite_share']:.1%} of rows have no finite bounds.")


def _show_comparison(terminal: Terminal, comparison: list[dict[str, Any]]) -> None:
    rows = [
        [
            row["model"],
            row["arm"],
            number(row["fcr"], ".4f"),
            number(row["mean_width"]),
            number(row["max_width"]),
            number(row["infinite_share"], ".0%"),
        ]
        for row in comparison
    ]
    terminal.table(["model", "arm", "FCR", "mean width", "max width", "infinite"], rows)
    notes = {row["model"]: row["note"] for row in comparison if isinstance(row["note"], str)}
    for model, note in notes.items():
        if note:
            terminal.say(f"{model}: {note}")


def number(value: float | None, form: str = ".4g") -> str:
    return "-" if value is None or math.isnan(value) else format(value, form)


def _row_counts(result: dict[str, Any]) -> str:
    rows = result["rows"]
    dropped = "".join(f"; {count:,} left out: {why}" for why, count in result["dropped"].items())
    return f"Rows: {rows['train']:,} for training, {rows['test']:,} for the test{dropped}."
