"""What the benchmarks of the method's coverage share: a command line, fits and summaries."""

import argparse
import os
import warnings
from pathlib import Path

import pandas as pd

from benchmarks.results import store
from bpcore import BoundsWarning, FCRNotMetError, PotentialOutcomeBounds


def data_folder():
    if not (folder := os.environ.get("BP_DATA_DIR")):
        raise SystemExit("Set BP_DATA_DIR to the folder of benchmark data.")
    return Path(folder)


def fit(X, treatment, y, propensity=None, given=None, **params):
    """The model, or None where the fit is refused."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BoundsWarning)
        try:
            return PotentialOutcomeBounds(**params).fit(X, treatment, y, propensity, **given or {})
        except FCRNotMetError:
            return None


def missed(model, X, outcomes, **known):
    """(rows, arms), for arms labelled 0, 1 and so on."""
    bounds = model.predict_bounds(X, **known).to_numpy()
    return (outcomes < bounds[:, ::2]) | (outcomes > bounds[:, 1::2])


def main(description, parts):
    """Each part takes a number of repeats and yields records. Text in a record names its row."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"Any of {', '.join(parts)}. Default: all.")
    parser.add_argument("--repeats", type=int, default=20)
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        table = pd.DataFrame(parts[name](arguments.repeats))
        keys = [
            key
            for key in table
            if not pd.api.types.is_numeric_dtype(table[key].dropna().infer_objects())
        ]
        grouped = table.astype({key: float for key in table if key not in keys}).groupby(
            keys, sort=False
        )
        summary = grouped.mean()
        for key in (key for key in summary if key.startswith("fcr")):
            summary.insert(summary.columns.get_loc(key) + 1, f"se{key[3:]}", grouped[key].sem())
        store(name, summary)
        print(f"\n{name}: {parts[name].__doc__}\n{summary.round(4).to_string()}", flush=True)
