"""Intervals from a Bayesian single learner, which takes the treatment as one more feature."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
from scipy.special import ndtri

from bpcore.baselines.base import Baseline
from bpcore.baselines.halves import around, gamma_sizes, second_half
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.scaling import Scaler
from bpcore.weights import WeightedRows


@dataclass(frozen=True)
class Moments:
    mean: Floats
    # The posterior variance of the expected outcome, and the variance of the noise around it.
    uncertainty: Floats
    noise: float

    @property
    def scale(self) -> Floats:
        """The standard deviation of one person's outcome, which is what a bound must cover."""
        return np.sqrt(self.uncertainty + self.noise)


class Posterior(Protocol):
    def __init__(self, X: Floats, y: Floats, arm: Ints, seed: int) -> None: ...

    def moments(self, X: Floats, arm: int) -> Moments: ...


class PosteriorBaseline(Baseline):
    """mean -/+ size * scale. XX-CCI takes the normal quantile as the size, and fits on every
    row; XX-gamma fits on one half and finds the size on the other."""

    posterior: ClassVar[type[Posterior]]
    calibrated: ClassVar[bool]

    def _fit(self, rows: WeightedRows, X: Floats, arms: int) -> None:
        levels = np.array(self.levels_)
        held = second_half(rows, self.seed_) & self.calibrated
        indicators = np.eye(arms)[:, 1:]
        self.arm_features_ = Scaler.fit(indicators[rows.arm])(indicators)
        fit = self._with_arm(X[~held], rows.arm[~held])
        self.posterior_ = self.posterior(fit, rows.data.y[~held], rows.arm[~held], self.seed_)
        self.sizes_ = [ndtri(1 - levels / 2)] * arms
        for arm in range(arms) if self.calibrated else ():
            calibration = held & (rows.arm == arm)
            moments = self.moments(X[calibration], arm)
            errors = np.abs(rows.data.y[calibration] - moments.mean) / moments.scale
            self.sizes_[arm] = gamma_sizes(errors, rows.weights.importance[calibration], levels)

    def _with_arm(self, X: Floats, arm: Ints) -> Floats:
        return np.column_stack([X, self.arm_features_[arm]])

    def moments(self, X: Floats, arm: int) -> Moments:
        """`X` is encoded and standardised."""
        return self.posterior_.moments(self._with_arm(X, np.full(len(X), arm)), arm)

    def _bounds(self, X: Floats, arm: int, propensity: Floats) -> Floats:
        moments = self.moments(X, arm)
        return around(moments.mean, self.sizes_[arm], moments.scale)
