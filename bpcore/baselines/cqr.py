"""Weighted split conformalised quantile regression (Lei and Candes, 2021) on boosted trees."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bpcore.baselines.base import Baseline
from bpcore.baselines.boosting import boosted_trees
from bpcore.conformal.rule import Evidence, MarginRule, Requirement, margin_rule, overshoots
from bpcore.features.bases import widen
from bpcore.numerics.arrays import Floats
from bpcore.numerics.splits import assign_folds, generator
from bpcore.weights import WeightedRows

# Each side is fitted at the nearest of these to half the FCR, and the margin does the rest. Trees
# learn little of a rarer tail, and levels can share a fit.
_TAILS = np.array([0.025, 0.05])


@dataclass(frozen=True)
class _Quantiles:
    lower: Any
    upper: Any

    @classmethod
    def fit(cls, X: Floats, y: Floats, tail: float, seed: int) -> "_Quantiles":
        sides = (boosted_trees(seed, loss="quantile", alpha=q).fit(X, y) for q in (tail, 1 - tail))
        return cls(*sides)

    def predict(self, X: Floats) -> Floats:
        return np.column_stack([self.lower.predict(X), self.upper.predict(X)])


class WeightedCQR(Baseline):
    """Three quarters of an arm fit the quantiles, as its authors advise; the rest calibrate."""

    def _fit(self, rows: WeightedRows, X: Floats, arms: int) -> None:
        held = assign_folds(rows.arm, rows.data.unit, 4, generator(self.seed_, "cqr")) == 0
        self.tails_ = [float(_TAILS[np.abs(_TAILS - fcr / 2).argmin()]) for fcr in self.levels_]
        self.quantiles_: list[dict[float, _Quantiles]] = []
        self.rules_: list[list[MarginRule]] = []
        for arm in range(arms):
            fit, calibration = (rows.arm == arm) & ~held, (rows.arm == arm) & held
            fitted = {
                tail: _Quantiles.fit(X[fit], rows.data.y[fit], tail, self.seed_)
                for tail in set(self.tails_)
            }
            scores = {
                tail: overshoots(quantiles.predict(X[calibration]), rows.data.y[calibration]).max(
                    axis=1
                )
                for tail, quantiles in fitted.items()
            }
            # Not clipped, as the guarantee needs.
            weights = 1 / rows.nuisance.among_kept[calibration, arm]
            self.quantiles_.append(fitted)
            self.rules_.append(
                [
                    margin_rule(Evidence(scores[tail], weights), Requirement(fcr))
                    for tail, fcr in zip(self.tails_, self.levels_, strict=True)
                ]
            )

    def _bounds(self, X: Floats, arm: int, propensity: Floats) -> Floats:
        fitted = {tail: quantiles.predict(X) for tail, quantiles in self.quantiles_[arm].items()}
        sides = np.array([fitted[tail] for tail in self.tails_])
        margins = np.array([rule(1 / np.maximum(propensity, 1e-12)) for rule in self.rules_[arm]])
        return widen(sides, margins[..., None])
