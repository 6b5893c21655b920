"""What a flow run says of itself in Prefect: warnings, a summary, and the name of its state."""

from collections.abc import Mapping
from typing import Any

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.states import Completed

from tasks.ops.runtime import markdown
from tasks.ops.runtime.addresses import mlflow_page
from tasks.ops.runtime.home import open_home
from tasks.ops.tracking.runs import Run

# For each model, its figures in each arm.
Sides = Mapping[str, Mapping[str, Mapping[str, Any]] | None]


def summarise(run: Run, headline: str, warnings: list[str], sides: Sides) -> None:
    log = get_run_logger()
    for warning in warnings:
        log.warning("%s", warning)
    log.info("%s", headline)
    page = mlflow_page(open_home(), run.experiment_id, run.id)
    parts = [describe(headline, warnings, sides), f"[Open this run in MLflow]({page})"]
    create_markdown_artifact("\n\n".join(parts), key="summary", description="What the run found.")


def describe(headline: str, warnings: list[str], sides: Sides) -> str:
    rows = [
        [side, arm, _figure(found["fcr"], ".3f"), _figure(found.get("mean_width")), str(count)]
        for side, arms in sides.items()
        for arm, found in (arms or {}).items()
        if (count := found["rows"])
    ]
    headings = ["model", "arm", "FCR", "mean width", "outcomes"]
    parts = [markdown.plain(headline), markdown.table(headings, rows) if rows else ""]
    parts += [f"**Warning:** {markdown.plain(warning)}" for warning in warnings]
    return "\n\n".join(filter(None, parts))


def ended_as(state: str, result: dict[str, Any]) -> Any:
    """Return this from a flow. Prefect shows the state's name, and the caller gets `result`."""
    return Completed(name=state, message=result["reason"], data=result)


def _figure(value: float | None, form: str = ".4g") -> str:
    return "-" if value is None else format(value, form)
