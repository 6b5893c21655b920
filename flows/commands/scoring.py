"""`bp predict`."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bpcore.errors import InputError
from flows.commands.terminal import Terminal, command, flow_servers
from tasks.ops.runtime.faults import reading_patiently
from tasks.ops.tracking.database import has_registry

if TYPE_CHECKING:
    import pandas as pd

    from bpcore.storage.pyfunc import ServedModel

_ROWS_SHOWN = 5


def predict(
    file: str | Path,
    model: str,
    output: str | Path | None,
    *,
    id: str | None,
    safe_range: tuple[float, float] | None,
    read: dict[str, Any],
    as_json: bool,
    query: str | None = None,
    risk: float | None = None,
    correlation: float | None = None,
    explain: bool = False,
    interval: float | None = None,
    costs: list[str] | None = None,
    better: str | None = None,
    budget: float | None = None,
) -> None:
    with command(as_json) as terminal:
        from tasks.io.study.schema import Read
        from tasks.io.tables import ReadOptions, TableWriter
        from tasks.io.tables.fetching import is_folder
        from tasks.io.tables.places import as_place
        from tasks.ops.runtime.cluster import dask_setting
        from tasks.ops.scoring.file import (
            Scoring,
            check_scoring,
            default_output,
            is_scored_by_parts,
            write_scores,
        )

        place = as_place(file, Path.cwd())
        if isinstance(place, Path) and not (place.is_file() or place.is_dir()):
            raise InputError(f"There is no file {file}.")
        of_parts = query is None and reading_patiently(is_folder)(place)
        if of_parts and isinstance(place, Path):
            place = Path(os.path.abspath(place))
        target = as_place(output or default_output(place, Path(), of_parts))
        ReadOptions(**read)
        if interval is not None and not 0 < interval < 1:
            raise InputError(f"--interval is {interval:g}. Use a share, such as 0.9 for 90%.")
        if better not in (None, "higher", "lower"):
            raise InputError(f"--better is {better!r}. Use higher or lower.")
        job = Scoring(
            place,
            target.absolute() if isinstance(target, Path) else target,
            Read(**read),
            id,
            _ends(safe_range),
            query,
            risk,
            correlation,
            explain,
            interval,
            _costs(costs),
            better,
            budget,
        )
        if not (by_parts := reading_patiently(is_scored_by_parts)(job)):
            TableWriter(target, source=place)
        home = terminal.open_home()
        is_name = "/" not in model and not Path(model).exists()
        if is_name and not has_registry(home):
            raise InputError(
                f"There is no model {model!r}: nothing has been run in {home.root}. "
                "Use `bp run` first, or set BP_HOME to where you did."
            )
        from tasks.ops.tracking.shortcut import served_at_home

        model_uri, served = (is_name and served_at_home(home, model)) or _through_mlflow(model)

        def show(scores: "pd.DataFrame | None") -> None:
            # With --json this would go to standard error, and so into a scheduler's log.
            if scores is not None and len(scores) and not as_json:
                _show_first(terminal, scores.head(_ROWS_SHOWN), served)

        if by_parts or os.environ.get("PREFECT_API_URL"):
            dask_setting()
            show(reading_patiently(check_scoring)(served, job))
            with flow_servers(terminal, home):
                from flows.predict import predict_file

                result = predict_file(model=model_uri, **vars(job))
        else:
            # Starting a server of our own, only to record this, would take longer than the scoring.
            terminal.progress(f"Scoring {place} with {model_uri}")
            result = {"model_uri": model_uri} | reading_patiently(write_scores)(served, job, show)
        for note in result["notes"]:
            terminal.say(note)
        if reused := result.get("reused_parts"):
            terminal.say(f"{reused:,} of the {result['parts']:,} parts were finished already.")
        terminal.say(f"Wrote bounds for {result['rows']:,} rows to {result['output']}")
        if result["flagged"]:
            terminal.say(
                f"{result['flagged']:,} of them are flagged as unlike the training rows: see the "
                "columns rare*, unbounded_*, outside_* and unseen_*."
            )
        if spent := result.get("budget"):
            _show_spending(terminal, spent)
        for warning in result.get("warnings", ()):
            terminal.warn(warning)
        terminal.document(result)


def _show_spending(terminal: Terminal, spent: dict[str, Any]) -> None:
    from bpcore.data.figures import figure
    from bpcore.data.names import quote

    said = (
        f"{spent['served']:,} are served, for {figure(spent['spent'], 6)} of the budget of "
        f"{figure(spent['budget'], 6)}: see the columns budget_*."
    )
    if spent["control_cost"]:
        said += f" The control for everyone would cost {figure(spent['control_cost'], 6)}."
    gain = f"{figure(spent['gain'])} more people in the safe range"
    if spent["gain_in"] == "mean":
        gain = f"a total gain of {figure(spent['gain'])} units of the outcome"
    said += f" The model predicts {gain}"
    said += "." if spent["price"] is None else f", the last at {figure(spent['price'])} each."
    if waiting := spent["next_in_line"]:
        part = f" of {waiting['part']}" if "part" in waiting else ""
        said += (
            f" Next in line is row {waiting['row']}{part}, for {quote(waiting['arm'])}, at "
            f"{figure(waiting['cost'], 6)} more."
        )
    terminal.say(said)
    for warning in spent["warnings"]:
        terminal.warn(warning)


def _costs(given: list[str] | None) -> Any:
    from tasks.io.study.by_arm import amounts_or_columns

    try:
        return amounts_or_columns(given)
    except ValueError as error:
        raise InputError(f"--costs: {error}.") from None


def _show_first(terminal: Terminal, scores: "pd.DataFrame", served: "ServedModel") -> None:
    from bpcore.data.figures import figure
    from bpcore.finding.wording import joined
    from tasks.ops.scoring.file import flagged_rows

    arms = served.model.arms_
    flagged, rows = flagged_rows(scores, arms), []
    has_chances, is_crowded = f"chance_{arms[0]}" in scores, len(arms) > 3
    for position, row in enumerate(scores.to_dict("records")):
        cells = [str(row[scores.columns[0]])]
        for arm in arms:
            cell = f"{figure(row[f'lower_{arm}'], 3)} to {figure(row[f'upper_{arm}'], 3)}"
            if has_chances:
                chance = f"{min(max(row[f'chance_{arm}'], 0.001), 0.999):.1%}"
                cell = chance if is_crowded else f"{cell} ({chance})"
            cells.append("flagged" if flagged[arm].iloc[position] else cell)
        cells += [_advice(row)] if "recommendation" in row else []
        rows.append([*cells, row["budget_arm"] or "-"] if "budget_arm" in row else cells)
    headings = [scores.columns[0], *arms, *["recommendation"] * ("recommendation" in scores)]
    headings += ["budget_arm"] * ("budget_arm" in scores)
    terminal.table(headings, rows, tight=True)
    bounds, chance, more = "bounds", "chance of a safe outcome", ""
    if served.joint:
        aimed = [name for name in served.aims if f"{name}_chance_{arms[0]}" in scores]
        bounds = f"bounds on {next(iter(served.aims))}"
        chance = f"chance of being safe on {joined(aimed or [''])}"
        more = " The file has every outcome's own, and the reason."
    shown = chance if has_chances and is_crowded else bounds + f" (and {chance})" * has_chances
    terminal.say(f"The first rows' {shown} in each arm.{more}", "dim")


def _advice(row: dict[Any, Any]) -> str:
    from bpcore.data.figures import figure

    if row.get("dose") is None:
        return row["recommendation"] or "-"
    return f"{figure(row['dose'])} ({figure(row['dose_low'])} to {figure(row['dose_high'])})"


def _through_mlflow(model: str) -> tuple[str, "ServedModel"]:
    from tasks.ops.tracking.models import load_model, resolve_model

    uri = resolve_model(model)
    return uri, load_model(uri)


def _ends(safe_range: tuple[float, float] | None) -> tuple[float | None, float | None] | None:
    if safe_range is None:
        return None
    low, high = safe_range
    if not low <= high:
        raise InputError("--safe-range: the low end must be below the high end.")
    return (low if math.isfinite(low) else None, high if math.isfinite(high) else None)
