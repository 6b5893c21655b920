"""Write the synthetic patients of the study `demo`: python data/demo/generate.py"""

from pathlib import Path

import pandas as pd

from tasks.io.sources.ist import simulate_inr, synthetic_cohort


def patients() -> pd.DataFrame:
    """The rows of `bp run heparin`, with names in place of the arms' numbers."""
    rows = simulate_inr(synthetic_cohort(seed=0), seed=0).round(3)
    rows["heparin"] = rows["heparin"].map({0: "none", 1: "heparin"})
    names = {"heparin": "anticoagulant", "inr_0": "inr_none", "inr_1": "inr_heparin"}
    return rows.rename(columns=names | {"id": "patient"})


if __name__ == "__main__":
    # With no time in the gzip header, the same rows give the same bytes.
    compression = {"method": "gzip", "mtime": 0}
    path = Path(__file__).with_name("patients.csv.gz")
    patients().to_csv(path, index=False, compression=compression)
