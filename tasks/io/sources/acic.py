"""Simulations of the ACIC 2016 challenge, from a folder of `x.csv` and `zymu_<number>.csv`."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from bpcore.errors import InputError
from tasks.io.sources.shipped import ACIC_FOLDER

COVARIATES = tuple(f"x_{number}" for number in range(1, 59))
_LAYOUT = "An ACIC folder holds x.csv (x_1 to x_58) and zymu_1.csv, zymu_2.csv, ... (z, y0, y1)."


def acic_simulations(folder: str | Path | None = None) -> list[Path]:
    """The folder's simulation files in the order of their numbers; the shipped one by default."""
    folder = Path(folder or ACIC_FOLDER)
    numbered = {
        int(match[1]): path
        for path in folder.glob("zymu_*")
        if (match := re.fullmatch(r"zymu_(\d+)\.csv(\.gz)?", path.name))
    }
    if not numbered:
        raise InputError(f"{folder} holds no ACIC simulation. {_LAYOUT}")
    return [numbered[number] for number in sorted(numbered)]


def acic_files(folder: str | Path | None, repeat: int) -> tuple[Path, Path]:
    """The covariates and one simulation. `repeat` counts from 0, and wraps after the last."""
    simulations = acic_simulations(folder)
    path = simulations[repeat % len(simulations)]
    packed = path.with_name("x.csv.gz")
    return packed if packed.exists() else path.with_name("x.csv"), path


def load_acic(folder: str | Path | None = None, repeat: int = 0) -> pd.DataFrame:
    """Columns `id`, the covariates, `z`, the observed `y`, `y0`, `y1`, and `e` where known."""
    covariates_path, path = acic_files(folder, repeat)
    covariates = _read(covariates_path, COVARIATES)
    simulated = _read(path, ("z", "y0", "y1"))
    if len(covariates) != len(simulated):
        raise InputError(
            f"{path} has {len(simulated):,} rows, but the covariates have {len(covariates):,}."
        )
    simulated["y"] = np.where(simulated["z"] == 1, simulated["y1"], simulated["y0"])
    ids = pd.Series(np.arange(1, len(simulated) + 1), name="id")
    outcomes = simulated.filter(["z", "y", "y0", "y1", "e"])
    return pd.concat([ids, covariates[list(COVARIATES)], outcomes], axis="columns")


def _read(path: Path, needed: tuple[str, ...]) -> pd.DataFrame:
    try:
        frame = pd.read_csv(path)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}. {_LAYOUT}") from error
    if absent := [name for name in needed if name not in frame]:
        raise InputError(f"{path} lacks the column {absent[0]}. {_LAYOUT}")
    return frame
