"""A run's result, for a person at a terminal."""

import math
import re
import shlex
from contextlib import suppress
from pathlib import Path
from typing import Any

from bpcore.data.figures import figure
from bpcore.finding.gravity import first_sentence, gravest_first, is_grave, shortened, wrapped
from bpcore.finding.labels import Labels
from bpcore.finding.wording import joined
from flows.commands.terminal import WIDTH, Terminal

_MOST_WARNINGS, _LONGEST_WARNING = 4, 8
# The notes that tell of a guess, which only the user can check. Older models say "promise is for".
_GUESSED = re.compile(
    r"taken as|Left out as|competing events|, chosen as|promise is for|read as doses|Each dose must"
    r"|repeated events|follows the season|drifts with the date|FCR applies to|The scale is log"
)


def show_run(terminal: Terminal, result: dict[str, Any]) -> None:
    """One screen. The report and the JSON have the rest."""
    rows, labels = result["rows"], Labels(result["labels"])
    outcomes = joined([*map(labels.title, result.get("outcomes", [result["outcome"]]))])
    terminal.say(
        f"{result['name']}: bounds on {outcomes}, from {rows['train']:,} "
        f"rows, tested on {rows['test']:,}{_left_out(result)}",
        "bold",
    )
    for text in result["finding"]:
        terminal.say("\n".join(wrapped(text, WIDTH)))
    _show_arms(terminal, result, labels)
    if comparison := result.get("comparison"):
        if own := result.get("outcomes", {}).get(result["outcome"]):
            first = labels.column(result["outcome"])
            terminal.say(
                f"On {first} alone, at its part of the FCR, {figure(own['required_fcr'])}:"
            )
        _show_comparison(terminal, comparison)
    guesses = [f"Note: {first_sentence(note)}" for note in result["notes"] if _GUESSED.search(note)]
    for text in guesses:
        terminal.say("\n".join(wrapped(text, WIDTH)))
    warnings = gravest_first(result["warnings"])
    shown = max(_MOST_WARNINGS, sum(map(is_grave, warnings)))
    for warning in warnings[:shown]:
        # Where the answers may be wrong altogether, the mend is the next thing to do.
        lines = _LONGEST_WARNING if warning is warnings[0] and is_grave(warning) else 2
        terminal.caution("\n".join(shortened(f"Warning: {warning}", WIDTH, lines)))
    if rest := len(warnings[shown:]):
        terminal.caution(f"The report has {rest} more warning{'s' * (rest > 1)}.")
    report = Path(result["report"])
    with suppress(ValueError):
        report = report.relative_to(Path.cwd())
    terminal.say(f"Report   {report}")


def show_how_to_predict(terminal: Terminal, model: str) -> None:
    terminal.say(f"Predict  bp predict FILE --model {shlex.quote(model)}")
    terminal.say(f"Next     bp app {shlex.quote(model)}")


def _show_arms(terminal: Terminal, result: dict[str, Any], labels: Labels) -> None:
    side, rows = result["side"], []
    for arm, found in result["test"].items():
        unflagged_only = arm in result["unflagged_only"]
        fcr, low, high = (
            number(found[f"{'unflagged_' * unflagged_only}fcr{end}"], ".3f")
            for end in ("", "_low", "_high")
        )
        size = found["mean_width"] if side == "both" else result["mean_bounds"][arm][side]
        rows.append(
            [
                labels.value(result["treatment"], arm) + " (control)" * (arm == result["control"]),
                fcr + "*" * unflagged_only,
                f"{low}-{high}",
                number(size),
                number(found["flagged_share"], ".1%"),
            ]
        )
    size = "mean width" if side == "both" else f"mean {side} bound"
    missed = "outcomes outside their"
    if "outcomes" in result:
        size, missed = (
            f"{size} ({labels.column(result['outcome'])})",
            "people with any outcome outside its",
        )
    terminal.table(
        [labels.column(result["treatment"]), "FCR", "95% interval", size, "flagged"],
        rows,
        tight=True,
    )
    terminal.say(
        f"FCR: the {'estimated ' * result['fcr_is_estimated']}share of {missed} "
        f"bounds; at most {figure(result['required_fcr'])} is required."
        + " * Unflagged."
        * bool(result["unflagged_only"]),
        "dim",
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


def _left_out(result: dict[str, Any]) -> str:
    """Rows with no outcome are weighted for, and so are not among these."""
    count = sum(rows for why, rows in result["dropped"].items() if why != "no outcome")
    return f"; {count:,} left out" * bool(count)
