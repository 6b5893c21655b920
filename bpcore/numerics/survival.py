"""The Kaplan-Meier estimate."""

import numpy as np

from bpcore.numerics.arrays import Bools, Floats


def kaplan_meier(
    times: Floats, ended: Bools, weights: Floats | None = None
) -> tuple[Floats, Floats]:
    """The distinct times, and the share that has not ended just after each."""
    distinct, index = np.unique(times, return_inverse=True)
    weights = np.ones(len(times)) if weights is None else weights
    at_risk = np.bincount(index, weights)[::-1].cumsum()[::-1]
    return distinct, np.cumprod(1 - np.bincount(index, weights * ended) / at_risk).clip(0, 1)
