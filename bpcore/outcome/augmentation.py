"""A value for every row, censored or not, whose mean is that of the uncensored values.

This is the doubly robust transformation of Rubin and van der Laan (2007). With Q(t) the expected
value of someone with no event by t, M their martingale and G their chance of being uncensored:

    Q(0) + the integral of (value(t) - Q(t)) dM(t) / G(t)

It is right if either the outcome model or that of censoring is.
"""

import numpy as np

from bpcore.learners.location_scale import OutcomePredictions
from bpcore.numerics.arrays import Floats
from bpcore.numerics.survival import kaplan_meier
from bpcore.outcome.model import Distribution
from bpcore.weights import WeightedRows

# Time is cut into steps that share the events evenly.
_STEPS = 32


def augmented(
    rows: WeightedRows,
    values: Floats,
    distribution: Distribution,
    predicted: OutcomePredictions,
    horizon: float,
) -> Floats | None:
    """`values` follow from the time and its cause. `predicted` is in each row's own context."""
    data, time = rows.data, np.nan_to_num(rows.data.last_known)
    ended, lasted = data.y < horizon, data.y >= horizon
    if not ended.any():
        return None
    ends = np.unique(np.quantile(time[ended], np.arange(1, _STEPS + 1) / _STEPS, method="higher"))
    step = ends.searchsorted(time[ended])
    typical = np.bincount(step, values[ended], len(ends)) / np.bincount(step, None, len(ends))
    surviving = np.ones((len(data), len(ends) + 1))
    for arm in range(data.arm_count):
        own = predicted.take(data.arm == arm)
        ranges = [*((np.nextafter(end, np.inf), np.inf) for end in ends[:-1]), (horizon, np.inf)]
        chances = [distribution.chance(own, arm, *one) for one in ranges]
        surviving[data.arm == arm, 1:] = np.column_stack(chances)
    hazard = np.clip(1 - surviving[:, 1:] / np.maximum(surviving[:, :-1], 1e-9), 0, 1)
    starts = np.r_[0, ends[:-1]]
    at_risk = np.clip((time[:, None] - starts) / np.maximum(ends - starts, 1e-300), 0, 1)
    at_risk[ended] = np.arange(len(ends)) <= step[:, None]
    at_risk[lasted] = 1
    uncensored = _uncensored(rows, (starts + ends) / 2)

    # From the horizon backwards, since each expectation is made of those after it.
    expected = np.full(len(data), values[lasted].mean() if lasted.any() else typical[-1])
    total, event_step = np.zeros(len(data)), np.full(len(data), -1)
    event_step[ended] = step
    for k in reversed(range(len(ends))):
        happened = np.where(event_step == k, values - expected, 0)
        foreseen = hazard[:, k] * (typical[k] - expected)
        total += (happened - at_risk[:, k] * foreseen) / uncensored[:, k]
        expected = expected + foreseen
    return np.where(data.recorded, expected + total, np.nan)


def _uncensored(rows: WeightedRows, times: Floats) -> Floats:
    """(rows, times): each row's chance of staying to the end, spent over time as its arm's is."""
    data, nuisance, found = rows.data, rows.nuisance, np.ones((len(rows), len(times)))
    if nuisance.observed_to_end is None or nuisance.recorded is None:
        return found
    to_the_end = np.minimum(nuisance.observed_to_end[rows.own] / nuisance.recorded, 1)
    for arm in range(data.arm_count):
        if data.censored[own := (data.arm == arm) & data.recorded].any():
            steps, staying = kaplan_meier(data.last_known[own], data.censored[own])
            run = -np.log(np.r_[1, staying].clip(0.5 / own.sum()))
            found[own] = to_the_end[own, None] ** (run[steps.searchsorted(times)] / run[-1])
    return found
