"""A run's result, for a person at a terminal."""

import math
import shlex
from typing import Any

from bpcore.inputs.figures import figure
from flows.commands.terminal import Terminal


def show_run(terminal: Terminal, result: dict[str, Any]) -> None:
    for warning in result["warnings"]:
        terminal.warn(warning)
    terminal.say()
    terminal.say(f"{result['name']}: bounds on {result['outcome']}", "bold")
    control = f"The control is {result['treatment']} = {result['control']}."
    for line in (result["description"], *result["notes"], control, _row_counts(result)):
        if line:
            terminal.say(line)
    show_arms(terminal, result["test"], result["required_fcr"])
    _show_promise(terminal, result)
    terminal.say(
        "FCR is the share of outcomes outside their bounds. Here it is "
        + (
            "an estimate from the observed test outcomes, weighted to stand for the population."
            if result["fcr_is_estimated"]
            else "counted on the true potential outcomes of the test rows."
        )
    )
    if comparison := result.get("comparison"):
        _show_comparison(terminal, comparison)
    terminal.say()
    for sentence in result["summary"]:
        terminal.say(sentence)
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
            figure(required),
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


def _show_promise(terminal: Terminal, result: dict[str, Any]) -> None:
    """What the table's FCR and widths would mislead about if they stood alone."""
    for arm in result["unflagged_only"]:
        found = result["test"][arm]
        low, high = (number(found[f"unflagged_fcr_{end}"], ".3f") for end in ("low", "high"))
        terminal.say(
            f"Arm {arm}: {found['flagged_share']:.1%} of people are flagged. The promise covers "
            f"the others, whose FCR is {number(found['unflagged_fcr'], '.4f')} ({low}-{high})."
        )
    if (side := result["side"]) != "both":
        bounds = result["mean_bounds"].items()
        means = " and ".join(f"{number(span[side])} in arm {arm}" for arm, span in bounds)
        terminal.say(
            f"The bounds are one-sided: on average, {result['outcome']} is at "
            f"{'least' if side == 'lower' else 'most'} {means}. Widths run to the outcome's limit."
        )
    for arm, kind in result["most_missed"].items():
        terminal.say(
            f"Arm {arm}: people with {kind['rule']} were missed most in training. Their test FCR "
            f"is {number(kind['fcr']['estimate'], '.3f')}, on {kind['rows']:,} outcomes."
        )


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


def number(value: float | None, form: str | None = None) -> str:
    if value is None or math.isnan(value):
        return "-"
    return figure(value) if form is None else format(value, form)


def _row_counts(result: dict[str, Any]) -> str:
    rows, dropped = result["rows"], dict(result["dropped"])
    unseen = dropped.pop("no outcome", 0)
    left_out = "".join(f"; {count:,} left out: {why}" for why, count in dropped.items())
    counts = f"Rows: {rows['train']:,} for training, {rows['test']:,} for the test{left_out}."
    if unseen:
        counts += f" The {unseen:,} with no outcome are among these, and are weighted for."
    return counts
