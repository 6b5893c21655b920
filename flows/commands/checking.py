"""`bp check`."""

import re
import shlex
import warnings
from pathlib import Path
from typing import Any

from bpcore.data.figures import figure
from bpcore.data.names import listing, quote
from flows.commands.terminal import Terminal, command
from tasks.io.study.draft import check_draft_path, write_draft
from tasks.io.study.files import load_study
from tasks.io.study.preview import preview

_MOST_NAMES = 100


def check(target: str, flags: dict[str, Any], *, write: Path | None, as_json: bool) -> None:
    with command(as_json) as terminal:
        study = load_study(target, flags)
        if write:
            check_draft_path(write)
        # Other commands send what libraries print to the home's log, and this one makes no home.
        with warnings.catch_warnings(action="ignore"):
            found = preview(study)
        terminal.say(f"{found['name']}: what a run would read and assume", "bold")
        _show_columns(terminal, found["columns"])
        _show_arms(terminal, found)
        _show_findings(terminal, found)
        for warning in (*found["warnings"], *filter(None, [found["refusal"]])):
            terminal.warn(warning)
        if write:
            write_draft(study, found, write)
            terminal.say(f"Wrote {write}. Edit it, and then: bp run {shlex.quote(str(write))}")
        terminal.document(found | {"study_file": write and str(write.absolute())})


def _show_columns(terminal: Terminal, columns: dict[str, dict[str, str]]) -> None:
    alike: dict[tuple[str, str], list[str]] = {}
    for name, column in columns.items():
        alike.setdefault((column["role"], column["why"]), []).append(name)
    order = {"treatment": -2, "outcome": -1, "covariate": 1, "left out": 2}
    width = max(len(role) for role, _ in alike)
    terminal.say()
    for (role, why), names in sorted(alike.items(), key=lambda item: order.get(item[0][0], 0)):
        terminal.say(f"{role:<{width}}  {listing(names, _MOST_NAMES)} ({why})")


def _show_arms(terminal: Terminal, found: dict[str, Any]) -> None:
    table = []
    for arm, counts in found["arms"].items():
        overlap, missing = found["overlap"].get(arm), counts["missing_outcomes"]
        table.append(
            [
                f"{arm} (control)" if arm == found["control"] else arm,
                f"{counts['rows']:,}",
                f"{counts['people']:,}",
                f"{missing:,} ({missing / counts['rows']:.1%})",
                f"{overlap['effective_rows']:,.0f}" if overlap else "-",
                f"{overlap['rare_share']:.1%}" if overlap else "-",
            ]
        )
    terminal.table(["arm", "rows", "people", "no outcome", "effective rows", "rare for"], table)
    terminal.say(
        "Effective rows are what an arm's training rows are worth once they are weighted. An arm "
        "is rare for the share of people whose kind almost never received it."
    )
    terminal.say()


def _show_findings(terminal: Terminal, found: dict[str, Any]) -> None:
    terminal.say(
        f"The control is {quote(found['control'])}, since {found['control_reason']}. "
        "--control names another."
    )
    if rows := found["rows"]:
        terminal.say(f"Rows: {rows['train']:,} for training, {rows['test']:,} for the test.")
    for note in found["notes"]:
        # The list of columns has said these.
        if not re.match(r"(For '.*?': )?(Covariates used|Left out )", note):
            terminal.say(note)
    for leak in found["leaks"]:
        terminal.say(f"Leak: the outcome follows from {listing(leak, _MOST_NAMES)}.", "bold")
    for one in found["gaps"]:
        terminal.say(
            f"Positivity violation: {one['had']:,} of the {one['people']:,} people with "
            f"{one['rule']} had arm {quote(one['arm'])}."
        )
    if found["overlap"] and not found["gaps"]:
        terminal.say("No positivity violation was found.")
    if lowest := found["lowest_fcr"]:
        terminal.say(
            f"The lowest FCR (share of outcomes outside their bounds) that these rows support is "
            f"about {figure(lowest)}; the study requires {figure(found['required_fcr'])}."
        )
    if found["refusal"]:
        terminal.say("A run would be refused: there are too few rows.", "bold")
    terminal.say("Only you can tell whether every covariate was known before treatment.")
