"""An experiment in MLflow: a child run for each model and size, and the tables on their parent."""

from collections.abc import Mapping

import pandas as pd

from tasks.ops.experiments.catalogue import Experiment
from tasks.ops.experiments.summary import NOT_RUN
from tasks.ops.runtime.home import open_home
from tasks.ops.tracking.runs import Run

_METRICS = ("fcr", "fcr_se", "mean_width", "mean_width_se", "max_width", "finite_share")


def log_models(parent: Run, experiment: Experiment, summary: pd.DataFrame) -> None:
    """Every child has the same metrics, such as `fcr_1` or `fcr_1_at_0.05`, for comparing."""
    for (size, model), rows in summary[summary["status"] != NOT_RUN].groupby(
        ["n", "model"], sort=False
    ):
        name = f"{model} n={size}" if len(experiment.sizes) > 1 else str(model)
        metrics: dict[str, float] = {}
        for row in rows.to_dict("records"):
            level = f"_at_{row['required_fcr']:g}" if len(experiment.levels) > 1 else ""
            metrics |= {f"{metric}_{row['arm']}{level}": row[metric] for metric in _METRICS}
        with parent.child(name, "model") as run:
            run.log({"model": model, "n": size, "required_fcr": experiment.levels}, metrics)


def keep_files(run: Run, experiment: Experiment, files: Mapping[str, bytes]) -> str:
    """Log the files, and return a folder in the home that holds copies to open."""
    folder = open_home().report(f"reproduce-{experiment.name}", run.id).with_suffix("")
    folder.mkdir(exist_ok=True)
    for name, content in files.items():
        run.log_file(name, content)
        (folder / name).write_bytes(content)
    return str(folder)
