"""A small confounded registry, and ways to read back what a run logged."""

import numpy as np
import pandas as pd
import yaml

from tasks.io.study.files import load_study
from tasks.ops.tracking.connection import connect
from tasks.ops.tracking.runs import open_run
from tasks.ops.tracking.studies import logged_table

STUDY = {
    "data": "visits.csv",
    "treatment": "drug",
    "outcome": "pressure",
    "id": "patient",
    "kernel": "linear",
    "propensity_model": "logistic",
    "fcr": 0.1,
}


def visits(rows=800, seed=0, *, first=0, noise=1.0, older=0.0):
    rng = np.random.default_rng(seed)
    age = rng.normal(60 + older, 10, rows).round(1)
    site = rng.choice(["north", "south", "east"], rows)
    treated = rng.random(rows) < 1 / (1 + np.exp(-(age - 60) / 20))
    pressure = 0.2 * age + (site == "north") - 2 * treated + noise * rng.normal(size=rows)
    return pd.DataFrame(
        {
            "patient": [f"P{number:05}" for number in range(first, first + rows)],
            "age": np.where(rng.random(rows) < 0.03, np.nan, age),
            "site": site,
            "drug": np.where(treated, "drug (5%)", "None"),
            "pressure": pressure.round(4),
        }
    )


def write_study(folder, frame=None, **keys):
    """Writes clinic.yaml and, given rows, visits.csv."""
    if frame is not None:
        frame.to_csv(folder / "visits.csv", index=False)
    (folder / "clinic.yaml").write_text(yaml.safe_dump(STUDY | keys))
    return load_study(folder / "clinic.yaml")


def logged(result, stage, name):
    return logged_table(open_run(connect(), result["run_id"]), stage, name)


def runs(filter_string=""):
    client = connect()
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    return client.search_runs(experiments, filter_string)


def bounds_of(uri, rows):
    from tasks.ops.tracking.models import load_model, resolve_model

    return load_model(resolve_model(uri)).model.predict_bounds(rows)


def write_parts(frame, folder, count):
    folder.mkdir(exist_ok=True)
    for number, rows in enumerate(np.array_split(np.arange(len(frame)), count)):
        frame.iloc[rows].to_parquet(folder / f"part-{number}.parquet", index=False)
    return folder
