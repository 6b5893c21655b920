"""Bounds on one person's effect, under a stated correlation between the arms."""

from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from bpcore.conformal.rates import new_person_share
from bpcore.conformal.rule import effective_rows
from bpcore.effects.forecast import Forecast
from bpcore.learners.location_scale import OutcomePredictions
from bpcore.numerics.arrays import Floats

# A limit on memory.
_CELLS = 2_000_000
# Enough draws to put this many in each tail.
_TAIL_DRAWS = 25


@cache
def _normal_pairs(count: int) -> tuple[Floats, Floats]:
    """Two independent normals, spread evenly by the golden ratio rather than drawn."""
    steps = np.arange(count) + 0.5
    return ndtri(steps / count), ndtri(steps * (np.sqrt(5) - 1) / 2 % 1)


def effect_bounds(forecast: Forecast, predicted: OutcomePredictions, correlation: float) -> Floats:
    """Central quantiles of Y(arm) - Y(control) under a Gaussian copula: (rows, arms - 1, 2)."""
    rows, arms = predicted.mean.shape
    held, distribution = forecast.held_out, forecast.distribution
    fewest = min(effective_rows(held.weight[held.arm == arm]) for arm in range(arms))
    new = new_person_share(fewest)
    tail = max(forecast.fcr - new / (1 - new), forecast.fcr / 2) / 2
    correlation *= 1 - _unlearned_share(forecast) * (correlation > 0)
    first, second = _normal_pairs(int(np.clip(_TAIL_DRAWS / tail, 500, 20_000)))
    levels = ndtr(first), ndtr(correlation * first + np.sqrt(1 - correlation**2) * second)
    rank = int(tail * len(first))
    bounds, step = np.empty((rows, arms - 1, 2)), _CELLS // len(first)
    for start in range(0, rows, step):
        part = predicted.take(np.arange(start, min(start + step, rows)))
        control = distribution.quantiles(part, 0, levels[0])
        for arm in range(1, arms):
            effects = np.sort(distribution.quantiles(part, arm, levels[1]) - control, axis=1)
            bounds[start : start + step, arm - 1] = effects[:, [rank, -rank - 1]]
    return bounds


def _unlearned_share(forecast: Forecast) -> float:
    """Of the residuals' variance, about how much is the model's own error, which need not move
    together in two arms however closely their noise does. The learners' disagreement tells it."""
    predicted = forecast.held_out.predicted
    share = np.mean(predicted.disagreement**2) / (np.pi / 2 * np.mean(predicted.scale**2))
    return float(np.clip(2 * share, 0.15, 1))
