"""Ridge regression with a log link, for a mean that multiplies while the noise adds.

The mean is floor + exp(a linear model), fitted by Gauss-Newton steps. The floor is learnt, so that
adding a constant to the outcome changes nothing.
"""

from dataclasses import dataclass, replace

import numpy as np

from bpcore.codec.packing import stored
from bpcore.learners.ridge import LinearModel, fit_ridge
from bpcore.learners.sample import Sample
from bpcore.numerics.arrays import Floats

# Limits on time.
_STEPS, _MOST_ROWS = 4, 10_000
# It is tried only past this skewness, and this z statistic of the bend, which also saves time.
_LEAST_SKEW, _CLEAR_BEND = 0.3, 3.0
# By judgement, in standard deviations: the least height above the floor that a step works with,
# and how many times the largest outcome's height a prediction may reach.
_LEAST_HEIGHT, _FURTHEST = 0.05, 2.0


@stored("log_link_model")
@dataclass(frozen=True)
class LogLinkModel:
    logs: LinearModel
    floor: Floats
    factor: Floats
    largest_log: float

    def predict(self, X: Floats) -> Floats:
        return self.floor + self.factor * np.exp(np.minimum(self.logs.predict(X), self.largest_log))


def long_tail(sample: Sample, seed: int) -> int:
    """1 for a long upper tail, -1 for a lower one, and 0 where a log link has nothing to add: the
    outcome must be skewed, and bend that way against a straight fit in some arm (Tukey, 1949)."""
    rows = sample.thin(_MOST_ROWS, seed)
    skewness = np.mean((rows.y - rows.y.mean()) ** 3) / (rows.y.std() ** 3 + 1e-300)
    if abs(skewness) < _LEAST_SKEW or len(np.unique(rows.y)) <= 2:
        return 0
    tail, straight = int(np.sign(skewness)), fit_ridge(rows, seed)
    for arm, own in enumerate(map(rows.of_arm, range(rows.arm_count))):
        line = np.column_stack([np.ones(len(own)), straight.predict(own.X)[:, arm]])
        both = np.column_stack([line[:, 1] ** 2, own.y])
        bend, residual = (both - line @ np.linalg.lstsq(line, both)[0]).T
        if tail * bend @ residual > _CLEAR_BEND * np.linalg.norm(bend) * residual.std() + 1e-9:
            return tail
    return 0


def fit_log_link(sample: Sample, seed: int, tail: int) -> LogLinkModel:
    """With a lower `tail`, the floor is a ceiling."""
    rows = replace(sample, y=tail * sample.y).thin(_MOST_ROWS, seed)
    arms, arm, y = rows.arm_count, rows.arm, rows.y

    def by_arm(values: Floats) -> Floats:
        return np.bincount(arm, rows.weight * values, arms) / np.bincount(arm, rows.weight, arms)

    floor = np.full(arms, np.quantile(y, 0.02))
    largest = float(np.log(_FURTHEST * (y.max() - floor[0]) + _LEAST_HEIGHT))
    height = np.maximum(fit_ridge(rows, seed).predict(rows.X)[rows.own] - floor[arm], 0)
    height = (height + y.clip(floor[0]) - floor[0]) / 2 + _LEAST_HEIGHT
    for _ in range(_STEPS):
        height = np.maximum(height, _LEAST_HEIGHT)
        working = np.log(height) + ((y - floor[arm]) / height - 1)
        weight = rows.weight * height**2 / by_arm(height**2)[arm]
        logs = fit_ridge(replace(rows, y=working, weight=weight), seed)
        height = np.exp(np.minimum(logs.predict(rows.X)[rows.own], largest))
        centred = height - by_arm(height)[arm]
        factor = (by_arm(centred * y) / (by_arm(centred**2) + 1e-9)).clip(0.5, 1.5)
        floor, height = by_arm(y) - factor * by_arm(height), factor[arm] * height
    return LogLinkModel(logs, tail * floor, tail * factor, largest)
