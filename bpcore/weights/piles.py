"""An outcome so common in an arm that it alone meets the required FCR."""

import numpy as np

from bpcore.inputs.figures import figure
from bpcore.inputs.names import quote
from bpcore.weights.rows import Rows


def dominant_value(rows: Rows, arm: int, fcr: float) -> float | None:
    """The one value, if any, that holds so many outcomes that it might be the whole answer."""
    own = rows.arm == arm
    values, index = np.unique(rows.y[own], return_inverse=True)
    shares = np.bincount(index, rows.weight[own]) / rows.weight[own].sum()
    return float(values[shares.argmax()]) if shares.max() >= 1 - fcr else None


def pile_warnings(rows: Rows, arms: tuple[str, ...], fcr: float) -> list[str]:
    return [
        f"Nearly every outcome in arm {quote(label)} is {figure(value)}, so that value "
        "alone meets the required FCR. Such bounds miss everyone whose outcome is anything else, "
        "and say nothing of who they are. Use each person's chance and mean, or a lower FCR."
        for arm, label in enumerate(arms)
        if (value := dominant_value(rows, arm, fcr)) is not None
    ]
