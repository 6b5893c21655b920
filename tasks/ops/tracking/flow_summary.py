"""What a run says of itself: a summary and a state in Prefect, and a description in MLflow."""

from collections.abc import Mapping, Sequence
from typing import Any

from tasks.io.tables.leaks import is_leak_warning
from tasks.ops.runtime import markdown
from tasks.ops.runtime.addresses import mlflow_page
from tasks.ops.runtime.flow_context import current_flow_run
from tasks.ops.runtime.home import open_home
from tasks.ops.runtime.withholding import without_rows
from tasks.ops.tracking.runs import Run

# For each model, its figures in each arm.
Sides = Mapping[str, Mapping[str, Mapping[str, Any]] | None]
_NO_FIGURE = "-"


def summarise(
    run: Run, headline: str, warnings: list[str], sides: Sides, finding: Sequence[str] = ()
) -> None:
    if not current_flow_run():
        return
    from prefect import get_run_logger
    from prefect.artifacts import create_markdown_artifact

    log, warnings = get_run_logger(), list(map(without_rows, warnings))
    for warning in warnings:
        log.warning("%s", warning)
    log.info("%s", headline)
    page = mlflow_page(open_home(), run.experiment_id, run.id)
    rows = _rows(sides)
    table = markdown.table(["model", "arm", "FCR", "mean width", "outcomes"], rows) if rows else ""
    parts = filter(
        None, [*_said(headline, warnings, finding), table, f"[Open this run in MLflow]({page})"]
    )
    create_markdown_artifact("\n\n".join(parts), key="summary", description="What the run found.")


def describe(headline: str, warnings: list[str], sides: Sides, finding: Sequence[str] = ()) -> str:
    """The figures are a list, since MLflow puts no space between a table's columns."""
    figures = [
        f"- {side[0].upper()}{side[1:]}, arm {markdown.plain(arm)}: FCR {fcr}, "
        + f"mean width {width}, " * (width != _NO_FIGURE)
        + f"on {count} outcomes"
        for side, arm, fcr, width, count in _rows(sides)
    ]
    return "\n\n".join([*_said(headline, warnings, finding), "\n".join(figures)]).rstrip()


def _said(headline: str, warnings: list[str], finding: Sequence[str]) -> list[str]:
    """A leak comes first: it belies all the rest, and MLflow folds away all but the first lines."""
    leaks = [f"Warning: {warning}" for warning in warnings if is_leak_warning(warning)]
    others = [f"Warning: {warning}" for warning in warnings if not is_leak_warning(warning)]
    return [markdown.plain(text) for text in (*leaks, *finding, headline, *others)]


def _rows(sides: Sides) -> list[list[str]]:
    return [
        [side, arm, _figure(found["fcr"], ".3f"), _figure(found.get("mean_width")), str(count)]
        for side, arms in sides.items()
        for arm, found in (arms or {}).items()
        if (count := found["rows"])
    ]


def ended_as(state: str, result: dict[str, Any]) -> Any:
    """Return this from a flow. Prefect shows the state's name, and the caller gets `result`."""
    from prefect.states import Completed

    return Completed(name=state, message=result["reason"], data=result)


def _figure(value: float | None, form: str = ".4g") -> str:
    return _NO_FIGURE if value is None else format(value, form)
