"""One of the paper's experiments, over repeats and models."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bpcore.baselines.catalogue import BASELINES
from tasks.io.store import Entry, Store, open_store
from tasks.io.strict_json import to_json
from tasks.ops.experiments.attempt import Attempt
from tasks.ops.experiments.catalogue import checked_experiment
from tasks.ops.experiments.cores import run_jobs
from tasks.ops.experiments.draw import draw_repeat
from tasks.ops.experiments.figures import draw_figures
from tasks.ops.experiments.record import keep_files, log_models
from tasks.ops.experiments.summary import summarise
from tasks.ops.runtime.code_version import code_version
from tasks.ops.runtime.progress import announce
from tasks.ops.tracking.discretion import flow
from tasks.ops.tracking.flow_run import tracked_flow
from tasks.ops.tracking.runs import start_run
from tasks.ops.tracking.titles import dated

RESULT_FORMAT = 1


@flow(name="reproduce")
def reproduce_experiment(
    experiment: str, data: Path | None = None, repeats: int = 20
) -> dict[str, Any]:
    """Run `ist`, `ist-heteroskedastic` or `acic`. Fits that an earlier run finished are reused."""
    with tracked_flow():
        design, store = checked_experiment(experiment, data, repeats), open_store()
        missing = {
            model: reason
            for model in design.models
            if model in BASELINES and (reason := BASELINES[model].missing_extra())
        }
        notes = [f"{model} was not run: {reason}." for model, reason in missing.items()]
        notes += [design.stand_in] * (data is None)
        with start_run(f"reproduce {experiment}", dated(f"{repeats} repeats"), "reproduce") as run:
            run.log({"data": str(data or "built in"), "repeats": repeats, "code": code_version()})
            draws = [draw_repeat(store, design, data, seed) for seed in range(repeats)]
            attempts = [
                Attempt(design, drawn, size, model)
                for drawn in draws
                for size in design.sizes
                for model in design.models
                if model not in missing
            ]
            fitted = _fit_all(store, attempts, repeats)

            results = pd.concat([entry.table("results") for entry in fitted], ignore_index=True)
            summary = summarise(design, results)
            log_models(run, design, summary)
            first = {a.model: e for a, e in zip(attempts, fitted, strict=True) if a.seed == 0}
            files = draw_figures(design, summary, draws[0], first)
            for name, table in {"summary.csv": summary, "repeats.csv": results}.items():
                files[name] = table.to_csv(index=False).encode()
            result = {
                "format": RESULT_FORMAT,
                "experiment": experiment,
                "run_id": run.id,
                "repeats": repeats,
                "fits": len(fitted),
                "reused_fits": sum(entry.reused for entry in fitted),
                "notes": notes,
                "files": keep_files(run, design, files),
                "rows": summary.to_dict("records"),
            }
            run.log_file("result.json", to_json(result))
            return result


def _fit_all(store: Store, attempts: Sequence[Attempt], repeats: int) -> list[Entry]:
    announce(f"{len(attempts)} fits in {repeats} repeats")
    fitted, per_repeat = [], len(attempts) // repeats
    for entry in run_jobs(store, "reproduce", attempts):
        fitted.append(entry)
        if len(fitted) % per_repeat == 0:
            cached = " (cached)" * all(entry.reused for entry in fitted[-per_repeat:])
            announce(f"{len(fitted) // per_repeat}/{repeats} repeats{cached}")
    return fitted
