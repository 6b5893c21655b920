"""On the log scale, a mass of zeros is modelled apart from the amounts (Duan and others, 1983).

Taken together, the zeros would be the largest residuals, and would blur how the amounts multiply.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bpcore.codec.packing import stored
from bpcore.data.table import Data
from bpcore.learners.location_scale import LocationScaleModel, OutcomePredictions
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.outcome.model import Perturbed, Pilot
from bpcore.outcome.point_masses import is_point_mass

# By judgement: the amounts that each arm needs outside every fold.
_FEWEST_AMOUNTS = 10


def amounts_apart(data: Data, fold: Ints) -> Bools | None:
    """The rows above zero, where the zeros are a point mass and the others enough to learn from."""
    values, counts = np.unique(data.y, return_counts=True)
    if values[0] != 0 or not is_point_mass(counts)[0] or len(values) <= 3:
        return None
    above, cells = data.y > 0, np.zeros((fold.max() + 1, data.arm_count))
    np.add.at(cells, (fold[above], data.arm[above]), 1)
    enough = cells.any(axis=1).all() and (cells.sum(axis=0) - cells).min() >= _FEWEST_AMOUNTS
    return above if enough else None


@stored("two_part_model")
@dataclass(frozen=True)
class TwoPartModel:
    amount: LocationScaleModel
    above_zero: LocationScaleModel

    def predict(self, X: Floats, propensity: Floats) -> OutcomePredictions:
        chance = self.above_zero.predict(X, propensity).mean
        return replace(self.amount.predict(X, propensity), above_zero=chance)

    def shifted(self, predicted: OutcomePredictions, offset: Floats) -> OutcomePredictions:
        return self.amount.shifted(predicted, offset)

    def each_fold(self) -> Sequence["TwoPartModel"]:
        return list(map(TwoPartModel, self.amount.each_fold(), self.above_zero.each_fold()))

    def averaged_folds(self) -> Sequence["TwoPartModel"]:
        return self.each_fold()[: self.amount.averaged]

    def perturbed(self) -> Perturbed:
        return self.each_fold(), [
            *(replace(self, amount=one) for one in self.amount.perturbed()[1]),
            *(replace(self, above_zero=one) for one in self.above_zero.perturbed()[1]),
        ]


@dataclass(frozen=True)
class TwoPartPilot(Pilot):
    """An offset multiplies the amounts, so the zeros tell nothing of it."""

    above: Bools

    @classmethod
    def of(cls, amounts: Pilot, above_zero: Pilot, above: Bools) -> "TwoPartPilot":
        """A change may show in either part."""
        residual, standardised = np.zeros((2, len(above)))
        residual[above], standardised[above] = amounts.residual, amounts.standardised
        share = above_zero.residual / np.abs(above_zero.residual).mean()
        return cls(residual, (standardised + share) / np.sqrt(2), amounts.with_scale, above)

    def left_by(self, offset: Floats) -> tuple[Floats, Floats]:
        return (self.residual - offset) * self.above, self.above.astype(float)
