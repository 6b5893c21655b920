"""Kaplan and Meier's estimate at the horizon, which adjusts for no covariate."""

import math

import numpy as np
from scipy.special import stdtrit

from bpcore.conformal.rates import Estimate, miss_rate
from bpcore.conformal.rule import effective_rows
from bpcore.data.table import Data


def crude_survival(data: Data, until: float | None) -> Estimate | None:
    """The share of these rows with no event before `until`, by their design weights alone.

    The interval is on the log(-log) scale. Its variance is from each unit's influence, which is
    Greenwood's where every row is a unit of equal weight.
    """
    if until is None:
        return None
    data = data.take(data.recorded)
    time, ended, weight = data.last_known, data.y < until, data.design_weight
    if not len(time) or (time.max() < until and not ended[time == time.max()].all()):
        return Estimate(math.nan, 0.0, 1.0)
    index = np.unique(time, return_inverse=True)[1]
    at_risk = np.bincount(index, weight)[::-1].cumsum()[::-1]
    hazard = np.minimum(np.bincount(index, weight * ended) / at_risk, 1)
    if not hazard.any() or hazard.max() > 1 - 1e-12:
        return miss_rate(~ended[data.seen], weight[data.seen], data.unit[data.seen])
    log_survival, left = float(np.log1p(-hazard).sum()), at_risk * (1 - hazard)
    pulls = weight * (ended / left[index] - np.cumsum(hazard / left)[index])
    influence, units = np.bincount(data.unit, pulls), effective_rows(weight, data.unit)
    if units < 2:
        return Estimate(math.exp(log_survival), 0.0, 1.0)
    error = math.sqrt(influence @ influence * units / (units - 1))
    stretch = math.exp(min(stdtrit(units - 1, 0.975) * error / -log_survival, 700))
    return Estimate(*(math.exp(log_survival * power) for power in (1, stretch, 1 / stretch)))
