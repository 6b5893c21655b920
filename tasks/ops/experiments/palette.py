"""One colour and mark for each model, the same in every figure."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bpcore.finding.report.canvas import dress
from tasks.ops.experiments.catalogue import DEFAULTS

_LOOKS = {
    "BP-D-L1": ("#e69f00", "-", "v"),
    "BP-D-L2": ("#0072b2", "-", "o"),
    "BP-D-Linf": ("#cc79a7", "-", "^"),
    "BP-C-L2": ("#d1261a", "-", "o"),
    "QR": ("#e69f00", "--", "v"),
    "KR-gamma": ("#b8a07e", "-", "s"),
    "KR-CI": ("#5a3d1e", "--", "D"),
    "GP-gamma": ("#cc79a7", "-", "^"),
    "GP-CCI": ("#cc79a7", "--", "<"),
    "BART-gamma": ("#009e73", "-", "p"),
    "BART-CCI": ("#009e73", "--", ">"),
    "CQR": ("#56b4e9", "-", "X"),
    "MAPIE-CV+": ("#5d4fa2", "-", "P"),
    DEFAULTS: ("#111111", "-", "*"),
}


def line(model: str) -> dict[str, Any]:
    colour, dashes, _ = _LOOKS[model]
    # BP-D-L1 often lies right under BP-D-L2.
    return {"color": colour, "linestyle": dashes, "linewidth": 3 if model == "BP-D-L1" else 1.3}


def mark(model: str) -> dict[str, Any]:
    return {"marker": _LOOKS[model][2], "markersize": 4.5}


def panels(rows: int, columns: int, width: float, height: float) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, [dress(axes) for axes in figure.subplots(rows, columns, squeeze=False).flat]
