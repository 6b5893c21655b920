"""A basis turns rows into the features that one arm's bounds are linear in."""

from dataclasses import dataclass

import numpy as np

from bpcore.codec.packing import stored
from bpcore.features.kernels import FeatureMap
from bpcore.learners.base import with_arm
from bpcore.learners.location_scale import OutcomePredictions
from bpcore.learners.skew import SkewModel
from bpcore.numerics.arrays import Floats
from bpcore.numerics.scaling import Scaler

# A feature this large is all but unpenalised. Held-out rows have already borne the skew out.
_SKEW_SIZE = 10.0


@stored("design")
@dataclass(frozen=True)
class Design:
    """A bound is offset + scale * (features . theta + rho), on the outcome's modelled scale."""

    features: Floats
    offset: Floats
    scale: Floats

    def residual(self, y: Floats) -> Floats:
        """Outcomes in the units that the program works in."""
        return (y - self.offset) / self.scale

    def moved(self, by: Floats) -> "Design":
        return Design(self.features, self.offset + by, self.scale)

    def as_modelled(self, bounds: Floats) -> Floats:
        return self.offset[:, None] + self.scale[:, None] * bounds


def linear_bounds(features: Floats, coefficients: Floats) -> Floats:
    """Lower and upper values, shaped (rows, 2), before any margin."""
    return features @ coefficients[:-1] + coefficients[-1]


def widen(bounds: Floats, margins: Floats | float) -> Floats:
    """Move the sides, on the last axis, out by their margins. Any that cross meet in the middle."""
    moved = bounds + np.array([-1.0, 1.0]) * margins
    crossed = moved[..., 0] > moved[..., 1]
    moved[crossed] = moved[crossed].mean(axis=1, keepdims=True)
    return moved


@stored("kernel_basis")
@dataclass(frozen=True)
class KernelBasis:
    scaler: Scaler
    feature_map: FeatureMap
    # Above zero in a single learner, whose kernel also sees an indicator for each arm.
    arm_columns: int
    origin: float
    unit: float

    def design(self, X: Floats, predicted: OutcomePredictions | None, arm: int) -> Design:
        inputs = with_arm(self.scaler(X), arm, self.arm_columns)
        return Design(
            self.feature_map(inputs), np.full(len(X), self.origin), np.full(len(X), self.unit)
        )


@stored("learned_basis")
@dataclass(frozen=True)
class LearnedBasis:
    """Bounds around the conditional mean. If `proportional`, they are in units of the scale."""

    proportional: bool
    scaler: Scaler
    arm_columns: int
    unit: float
    skew: SkewModel | None = None

    def design(self, X: Floats, predicted: OutcomePredictions | None, arm: int) -> Design:
        assert predicted is not None
        skew = self.skew.by_fold(X).mean(axis=0) if self.skew else None
        return self.design_of(predicted, arm, skew)

    def design_of(self, predicted: OutcomePredictions, arm: int, skew: Floats | None) -> Design:
        features = self.scaler(learned_features(predicted, arm, self.proportional))
        if skew is not None:
            features = np.column_stack([features, _SKEW_SIZE * skew[:, arm]])
        features = with_arm(features, arm, self.arm_columns)
        scale = predicted.scale[:, arm] if self.proportional else np.ones(len(features))
        return Design(features, predicted.mean[:, arm], self.unit * scale)


Basis = KernelBasis | LearnedBasis


def learned_features(predicted: OutcomePredictions, arm: int, proportional: bool) -> Floats:
    scale, disagreement = predicted.scale[:, arm], predicted.disagreement[:, arm]
    if proportional:
        return np.column_stack([predicted.mean[:, arm], np.log(scale), disagreement / scale])
    return np.column_stack([predicted.mean[:, arm], scale, disagreement])
