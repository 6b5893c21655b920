"""Each experiment's figures, as PNG files."""

from collections.abc import Mapping

import pandas as pd

from bpcore.finding.report.canvas import render
from tasks.io.store import Entry
from tasks.ops.experiments.acic_figures import acic_figures
from tasks.ops.experiments.catalogue import Experiment
from tasks.ops.experiments.ist_figures import heteroskedastic_figures, ist_figures


def draw_figures(
    experiment: Experiment, summary: pd.DataFrame, drawn: Entry, fitted: Mapping[str, Entry]
) -> dict[str, bytes]:
    """By file name. `drawn` is one repeat's rows, and `fitted` holds each model's fit on them."""
    train, test = drawn.table("train"), drawn.table("test")
    bounds = {model: e.table("bounds") for model, e in fitted.items() if "bounds" in e.table_names}
    if experiment.name == "ist":
        figures = ist_figures(train, test, bounds)
    elif experiment.name == "ist-heteroskedastic":
        figures = heteroskedastic_figures(test, bounds)
    else:
        figures = acic_figures(summary)
    return {f"{name}.png": render(figure, "png") for name, figure in figures.items()}
