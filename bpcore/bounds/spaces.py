"""Build a family's features once, for all of its candidates and folds."""

from dataclasses import dataclass, replace

import numpy as np

from bpcore.bounds.grid import Family
from bpcore.codec.packing import stored
from bpcore.conformal.rule import weighted_quantiles
from bpcore.features.bases import Basis, Design, KernelBasis, LearnedBasis, learned_features
from bpcore.features.kernels import fit_map
from bpcore.learners.base import with_arm
from bpcore.learners.location_scale import OutcomePredictions
from bpcore.learners.ridge import ridge_residuals
from bpcore.learners.skew import Skew
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.scaling import Scaler
from bpcore.numerics.splits import at_most, generator
from bpcore.settings import Settings
from bpcore.weights import WeightedRows

# Limits on time.
_LANDMARKS = 250
_PILOT_ROWS = 3_000
# Keeps a budget above zero where a share is less than one row.
_LEAST_EXCESS = 0.1


@stored("space")
@dataclass(frozen=True)
class Space:
    """The basis's unit is the size of a residual, so every program is on the same scale."""

    basis: Basis
    # For each arm, the design of every row.
    designs: tuple[Design, ...]
    # Each arm's residual size, in that unit.
    noise: Floats
    # Each row's residual from a pilot regression, in that unit.
    residuals: Floats

    def budgets(
        self, rows: WeightedRows, own: Ints, tails: tuple[float, float]
    ) -> tuple[float, float]:
        """The mean violations of bounds that leave these shares of one arm's rows below and above.

        A budget fixed in standard deviations would make the bounds chase the outliers of a heavy
        tail, and would mean something else in each fold.
        """
        arm = rows.arm[own[0]]
        weights = rows.weights.importance[own] * self.designs[arm].scale[own]

        def budget(excess: Floats, share: float) -> float:
            bound = weighted_quantiles(excess, weights, np.array([1 - share]))
            spent = np.average(np.maximum(excess - bound, 0), weights=weights)
            return float(max(spent, _LEAST_EXCESS * share * self.noise[arm]))

        return budget(-self.residuals[own], tails[0]), budget(self.residuals[own], tails[1])


def _kernel_basis(
    family: Family, rows: WeightedRows, y: Floats, arm_columns: int, seed: int
) -> KernelBasis:
    scaler = Scaler.fit(rows.data.X)
    inputs = with_arm(scaler(rows.data.X), rows.arm, arm_columns)
    rng = generator(seed, "landmarks")
    feature_map = fit_map(family.kernel, family.parameter, inputs, _LANDMARKS, rng)
    return KernelBasis(scaler, feature_map, arm_columns, float(y.mean()), 1.0)


def _learned_basis(family: Family, predicted: OutcomePredictions, arm_columns: int) -> LearnedBasis:
    proportional, arms = bool(family.parameter), predicted.mean.shape[1]
    features = [learned_features(predicted, arm, proportional) for arm in range(arms)]
    return LearnedBasis(proportional, Scaler.fit(np.vstack(features)), arm_columns, 1.0)


def build_space(
    family: Family,
    rows: WeightedRows,
    y: Floats,
    predicted: OutcomePredictions,
    moves: Floats,
    settings: Settings,
    skew: Skew | None = None,
) -> Space:
    arms = rows.arm_count
    arm_columns = arms if settings.single_learner else 0
    basis: Basis
    if family.kernel == "boosted":
        basis = _learned_basis(family, predicted, arm_columns)
    else:
        basis = _kernel_basis(family, rows, y, arm_columns, settings.seed)
    if isinstance(basis, KernelBasis) and not arm_columns:
        designs = [basis.design(rows.data.X, None, 0)] * arms
    elif isinstance(basis, LearnedBasis) and basis.proportional and skew:
        basis = replace(basis, skew=skew.model)
        designs = [basis.design_of(predicted, arm, skew.held_out) for arm in range(arms)]
    else:
        designs = [basis.design(rows.data.X, predicted, arm) for arm in range(arms)]

    designs = [design.moved(moves[:, arm]) for arm, design in enumerate(designs)]
    rng, residuals = generator(settings.seed, "pilot"), np.empty(len(y))
    for arm, design in enumerate(designs):
        own = rows.arm == arm
        fitted = at_most(np.arange(own.sum()), _PILOT_ROWS, rng)
        residuals[own] = ridge_residuals(design.features[own], design.residual(y)[own], fitted)
    # The standard deviation of normal noise with this mean size, which heavy tails sway less.
    noise = np.sqrt(np.pi / 2) * np.bincount(rows.arm, np.abs(residuals)) / np.bincount(rows.arm)
    # An outcome with no noise at all would otherwise have no unit.
    noise = np.maximum(noise, 1e-5 * (y.std() or 1.0) / designs[0].scale.mean())
    unit = float(noise.mean())
    rescaled = tuple(replace(design, scale=unit * design.scale) for design in designs)
    return Space(replace(basis, unit=unit), rescaled, noise / unit, residuals / unit)
