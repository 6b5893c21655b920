"""Redraw the picture of docs/doses.md: python -m benchmarks.dose_picture"""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.running import fit
from bpcore.finding.report.canvas import INK, SAFE, dress, render
from bpcore.finding.report.dose_charts import draw_person, draw_window

ROOT, SAFE_RANGE = Path(__file__).parents[1], (2, 3)
PEOPLE = {
    "45 years, 100 kg, no gene variant": (45, 100, 0, "no"),
    "70 years, 80 kg, one variant": (70, 80, 1, "no"),
    "84 years, 60 kg, one variant, amiodarone": (84, 60, 1, "yes"),
}


def main():
    rows = pd.read_csv(ROOT / "data/dose/patients.csv.gz")
    X = rows[["age", "weight_kg", "gene_variants", "amiodarone"]]
    model = fit(X, rows["dose_mg"], rows["inr"], fcr=0.1)
    people = pd.DataFrame(PEOPLE.values(), list(PEOPLE), X.columns)
    table, advice = model.predict_doses(people), model.recommend(people, SAFE_RANGE, risk=0.1)
    print(advice[["dose", "dose_low", "dose_high", "reason"]].to_string())
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    for axes, name in zip(figure.subplots(1, 3, sharey=True), PEOPLE, strict=True):
        own = table[table["row"] == name]
        columns = [own[key].to_numpy() for key in ("dose", ["lower", "upper"], "mean", "flagged")]
        draw_person(dress(axes), *columns)
        draw_window(axes, advice.loc[name])
        axes.axhspan(*SAFE_RANGE, color=SAFE, alpha=0.14, linewidth=0, zorder=0)
        axes.set(ylim=(0.9, 5), xlabel="dose, mg a day")
        axes.set_title(name, fontsize=10, color=INK)
    figure.axes[0].set_ylabel("INR")
    (ROOT / "docs/figures/doses.png").write_bytes(render(figure, "png"))


if __name__ == "__main__":
    main()
