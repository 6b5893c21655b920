"""Batch prediction."""

from pathlib import Path
from typing import Any

from bpcore.errors import InputError
from tasks.io.study.schema import Read
from tasks.io.tables.fetching import fetch
from tasks.io.tables.parts import Parts
from tasks.io.tables.places import as_place
from tasks.ops.runtime.progress import announce
from tasks.ops.runtime.steps import step
from tasks.ops.scoring.file import Scoring, default_output, is_scored_by_parts, write_scores
from tasks.ops.scoring.parts import write_parts
from tasks.ops.tracking.discretion import flow
from tasks.ops.tracking.flow_run import tracked_flow
from tasks.ops.tracking.models import load_model, resolve_model


@step
def score(model_uri: str, job: Scoring) -> dict[str, Any]:
    served = load_model(model_uri)
    if not is_scored_by_parts(job):
        return write_scores(served, job)
    parts = fetch(job.file)
    assert isinstance(parts, Parts)
    return write_parts(served, parts, job)


@flow(name="predict")
def predict_file(
    file: str | Path,
    model: str,
    output: str | Path | None = None,
    id: str | None = None,
    safe_range: tuple[float | None, float | None] | None = None,
    read: Read | None = None,
    query: str | None = None,
    risk: float | None = None,
    correlation: float | None = None,
    explain: bool = False,
    interval: float | None = None,
    costs: float | str | dict[str, float | str] | None = None,
    better: str | None = None,
    budget: float | None = None,
) -> dict[str, Any]:
    """Score `file` with a model's name or URI. By default the output goes beside the file.

    `file` may also be an fsspec URI, or a database's URL with a `query`. Those need an `output`.
    A folder of Parquet parts is scored into a folder, which may be a URI. A `budget` is the total
    for all the rows, at the study's costs or at `costs`.
    """
    with tracked_flow():
        file = as_place(file)
        if output is None:
            if not isinstance(file, Path):
                raise InputError(f"Give `output`, the path of a file for the bounds of {file}.")
            output = default_output(file, file.parent, file.is_dir())
        model_uri = resolve_model(model)
        announce(f"Scoring {file} with {model_uri}")
        job = Scoring(
            file,
            as_place(output),
            read or Read(),
            id,
            safe_range,
            query,
            risk,
            correlation,
            explain,
            interval,
            costs,
            better,
            budget,
        )
        return {"model_uri": model_uri} | score(model_uri, job)
