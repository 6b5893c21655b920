"""Write the synthetic patients of the study `demo`: python data/demo/generate.py"""

from pathlib import Path

import numpy as np
import pandas as pd

from tasks.io.sources.ist import simulate_inr, synthetic_cohort


def bleeds(rows: pd.DataFrame) -> dict[str, np.ndarray]:
    """Invented: 1% bleed with no anticoagulant, 2% on heparin, and 20% of the very old on it."""
    draw = np.random.default_rng([0, 3]).random(len(rows))
    on_heparin = 0.02 + 0.18 / (1 + np.exp((82 - rows["age"].to_numpy()) / 1.5))
    untreated, treated = 1 * (draw < 0.01), 1 * (draw < on_heparin)
    observed = np.where(rows["heparin"] == 1, treated, untreated)
    return {"bleed": observed, "bleed_0": untreated, "bleed_1": treated}


def patients() -> pd.DataFrame:
    """The rows of `bp run heparin`, with names in place of the arms' numbers, and a bleed."""
    rows = simulate_inr(synthetic_cohort(seed=0), seed=0).round(3)
    rows = rows.assign(**bleeds(rows))
    rows["heparin"] = rows["heparin"].map({0: "none", 1: "heparin"})
    names = {"heparin": "anticoagulant", "inr_0": "inr_none", "inr_1": "inr_heparin"}
    names |= {"bleed_0": "bleed_none", "bleed_1": "bleed_heparin"}
    return rows.rename(columns=names | {"id": "patient"})


if __name__ == "__main__":
    # With no time in the gzip header, the same rows give the same bytes.
    compression = {"method": "gzip", "mtime": 0}
    path = Path(__file__).with_name("patients.csv.gz")
    patients().to_csv(path, index=False, compression=compression)
