"""The stroke trial's cohort, a synthetic one like it, and the paper's simulated INR."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from bpcore.errors import InputError
from bpcore.numerics.arrays import Floats

WHERE_PUBLISHED = (
    "The International Stroke Trial is published by the University of Edinburgh at "
    "https://doi.org/10.7488/ds/104. Download IST_corrected.csv and pass it with --data."
)
SOURCES = "ist", "ist-events"
YOUNGEST, OLDEST = 16, 98
COHORT_SIZE = 9224
# The paper's text calls this a variance, but its table is possible only as a standard deviation.
NOISE = 0.1

_COLUMNS = ("AGE", "RATRIAL", "RXASP", "RXHEP")
# What was recorded at randomisation.
_BASELINE = {
    "AGE": "age",
    "SEX": "sex",
    "RSBP": "systolic",
    "RDELAY": "delay",
    "RCONSC": "conscious",
    "RATRIAL": "fibrillation",
    "RVISINF": "infarct",
    "STYPE": "syndrome",
    "RXASP": "aspirin",
}
# Within 14 days. The trial counted a recurrent stroke of unknown type as ischaemic.
_EVENTS = {"ischaemic": ["ISC14", "NK14"], "haemorrhagic": ["H14"], "bleed": ["TRAN14"]}
_DOSES = {"N": "none", "L": "low", "M": "medium", "H": "medium"}
# A skew-normal distribution fitted to the cohort's ages by maximum likelihood.
_AGE_SHAPE, _AGE_LOCATION, _AGE_SCALE = -3.83, 85.87, 18.23


def _read_trial(path: str | Path, columns: Collection[str]) -> pd.DataFrame:
    try:
        # The publisher's file is not UTF-8, and the columns used here are ASCII in any encoding.
        trial = pd.read_csv(path, encoding="latin-1", usecols=lambda name: name in columns)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}. {WHERE_PUBLISHED}") from error
    if absent := [name for name in columns if name not in trial]:
        raise InputError(
            f"{path} is not the trial's file: it lacks {', '.join(absent)}. {WHERE_PUBLISHED}"
        )
    return trial


def ist_events(path: str | Path) -> pd.DataFrame:
    """Every patient: `id`, the baseline, `heparin` at any dose or none, and the events."""
    flags = [name for names in _EVENTS.values() for name in names]
    trial = _read_trial(path, [*_BASELINE, "RXHEP", *flags])
    if not (trial["RXHEP"].isin(_DOSES).all() and trial[flags].isin([0, 1]).all(axis=None)):
        raise InputError(
            f"{path} does not hold the trial's values in RXHEP and {', '.join(flags)}. "
            f"{WHERE_PUBLISHED}"
        )
    return (
        trial[list(_BASELINE)]
        .rename(columns=_BASELINE)
        .assign(
            id=trial.index + 1,
            heparin=np.where(trial["RXHEP"] == "N", "none", "heparin"),
            **{event: trial[names].max(axis="columns") for event, names in _EVENTS.items()},
        )
    )


def ist_cohort(path: str | Path) -> pd.DataFrame:
    """Patients given no aspirin, outside the pilot phase: `id`, `age`, `heparin` (0, 1), `dose`.

    `id` counts the patients of the trial's file from 1.
    """
    trial = _read_trial(path, _COLUMNS)
    kept = trial[(trial["RXASP"] == "N") & trial["RATRIAL"].notna()]
    age, dose = pd.to_numeric(kept["AGE"], errors="coerce"), kept["RXHEP"].map(_DOSES)
    if kept.empty or age.isna().any() or dose.isna().any():
        raise InputError(
            f"{path} does not hold the trial's values in AGE, RXASP and RXHEP. {WHERE_PUBLISHED}"
        )
    cohort = {"id": kept.index + 1, "age": age, "heparin": (dose != "none").astype(int)}
    return pd.DataFrame(cohort | {"dose": dose}).reset_index(drop=True)


def synthetic_cohort(seed: int, size: int = COHORT_SIZE) -> pd.DataFrame:
    """Generated patients with the trial's age distribution, randomised evenly to heparin."""
    rng = np.random.default_rng([seed, 1])
    lean = _AGE_SHAPE / np.hypot(1, _AGE_SHAPE)
    skewed = lean * np.abs(rng.normal(size=size)) + np.sqrt(1 - lean**2) * rng.normal(size=size)
    age = np.clip(np.rint(_AGE_LOCATION + _AGE_SCALE * skewed), YOUNGEST, OLDEST).astype(int)
    heparin = rng.integers(2, size=size)
    return pd.DataFrame({"id": np.arange(1, size + 1), "age": age, "heparin": heparin})


def simulate_inr(cohort: pd.DataFrame, seed: int, *, heteroskedastic: bool = False) -> pd.DataFrame:
    """Add both potential outcomes, `inr_0` and `inr_1`, and the observed one, `inr`.

    `heteroskedastic` gives Y(1) the design of the paper's supplement, and leaves Y(0) as it is.
    """
    noise = np.random.default_rng([seed, 2]).normal(size=(2, len(cohort)))
    age = cohort["age"].to_numpy(float)
    untreated = _falling_sigmoid(_rescaled(age, 10) - 4) + 1.5 + NOISE * noise[0]
    if heteroskedastic:
        x = _rescaled(age, 2)
        treated = x**2 + (NOISE + np.maximum(x, 0)) * noise[1]
    else:
        treated = _falling_sigmoid(_rescaled(age, 10)) + 2.5 + NOISE * noise[1]
    observed = np.where(cohort["heparin"] == 1, treated, untreated)
    return cohort.assign(inr=observed, inr_0=untreated, inr_1=treated)


def _rescaled(age: Floats, limit: float) -> Floats:
    return limit * (2 * (age - YOUNGEST) / (OLDEST - YOUNGEST) - 1)


def _falling_sigmoid(x: Floats) -> Floats:
    """The paper's S(-5, x)."""
    return 1 / (1 + np.exp(5 * x))
