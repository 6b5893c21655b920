"""Redraw the picture of docs/budget.md: python -m benchmarks.budget_picture"""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from sklearn.model_selection import train_test_split

from benchmarks.running import fit
from bpcore.finding.report.canvas import render

ROOT, COVARIATES = Path(__file__).parents[1], ["age", "weight_kg", "gene_variants", "amiodarone"]


def main():
    rows = pd.read_csv(ROOT / "data/dose/patients.csv.gz")
    train, test = (
        (part[COVARIATES], part["dose_mg"], part["inr"])
        for part in train_test_split(rows, test_size=0.2, random_state=0)
    )
    model, figure = fit(*train, fcr=0.1), Figure(figsize=(5, 3.2), layout="constrained")
    print(model.gain_curve(*test, costs=10, safe_range=(2, 3), risk=0.1).iloc[::10])
    model.plot("gain", figure.add_subplot())
    (ROOT / "docs/figures/gain.png").write_bytes(render(figure, "png"))


if __name__ == "__main__":
    main()
