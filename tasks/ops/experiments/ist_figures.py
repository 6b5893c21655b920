"""The IST figures, from one repeat: bounds against age, and the training rows' ages."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bpcore.finding.report.canvas import ARM_COLOURS, MUTED, SAFE
from tasks.io.sources.ist import OLDEST, YOUNGEST
from tasks.ops.experiments.catalogue import DEFAULTS
from tasks.ops.experiments.palette import line, panels

_HEALTHY_INR = (2, 3)
_LOSSES = ("BP-D-L1", "BP-D-L2", "BP-D-Linf")
_OTHERS = ("QR", "KR-gamma", "KR-CI", DEFAULTS)

Bounds = Mapping[str, pd.DataFrame]


def ist_figures(train: pd.DataFrame, test: pd.DataFrame, bounds: Bounds) -> dict[str, Figure]:
    """`bounds` holds each model's bounds on the test rows."""
    coupling = [("BP-D-L2", "BP-C-L2"), (DEFAULTS,)]
    return {
        "ist-losses": _against_age(test, bounds, "1", [_LOSSES, _OTHERS], healthy=True),
        "ist-coupling": _against_age(test, bounds, "0", coupling, healthy=True),
        "ist-ages": _ages(train),
    }


def heteroskedastic_figures(test: pd.DataFrame, bounds: Bounds) -> dict[str, Figure]:
    groups = [_LOSSES[:2], _OTHERS]
    return {"ist-heteroskedastic": _against_age(test, bounds, "1", groups, healthy=False)}


def _against_age(
    test: pd.DataFrame, bounds: Bounds, arm: str, groups: Sequence[Sequence[str]], *, healthy: bool
) -> Figure:
    figure, all_axes = panels(1, len(groups), 7.6, 3.4)
    ages, first = np.unique(test["age"], return_index=True)
    for axes, models in zip(all_axes, groups, strict=True):
        axes.sharey(all_axes[0])
        if healthy:
            axes.axhspan(*_HEALTHY_INR, color=SAFE, alpha=0.12, linewidth=0, label="healthy")
        axes.plot(test["age"], test[f"inr_{arm}"], ".", color=MUTED, markersize=1.5)
        for model in filter(bounds.__contains__, models):
            sides = bounds[model][[f"lower_{arm}", f"upper_{arm}"]].to_numpy()[first]
            axes.plot(ages, sides, **line(model))[0].set_label(model)
        axes.set(xlabel="age", ylabel=f"Y({arm}) of the test rows")
        axes.legend(
            loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small"
        )
    return figure


def _ages(train: pd.DataFrame) -> Figure:
    figure, (axes,) = panels(1, 1, 4.6, 2.8)
    # Edges between whole years, one of them where the confounding starts.
    edges = np.arange(YOUNGEST - 0.5, OLDEST + 5, 5).tolist()
    for arm, label in enumerate(("no heparin", "heparin")):
        ages = train.loc[train["heparin"] == arm, "age"]
        axes.hist(ages, edges, color=ARM_COLOURS[arm], alpha=0.55, label=f"{label} ({len(ages):,})")
    axes.set(xlabel="age", ylabel="training rows")
    axes.legend(frameon=False, loc="upper left")
    return figure
