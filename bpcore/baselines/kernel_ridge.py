"""KR-CI and KR-gamma: weighted kernel ridge regression an arm, shifted by a constant."""

import numpy as np
from sklearn.linear_model import Ridge

from bpcore.baselines.halves import around, conformal_sizes, gamma_sizes, second_half
from bpcore.baselines.kernel_search import KernelBaseline, Points, choose_kernel
from bpcore.numerics.arrays import Floats
from bpcore.weights import WeightedRows

_PENALTIES = np.logspace(-4, 3, 15)


def _ridge_path(features: Floats, y: Floats, weights: Floats, new: Floats) -> Floats:
    copies = np.tile(y[:, None], len(_PENALTIES))
    ridge = Ridge(_PENALTIES, solver="svd").fit(features, copies, weights / weights.mean())
    return ridge.predict(new).T


def _squared_error(y: Floats, predicted: Floats) -> Floats:
    return (y - predicted) ** 2


class _KernelRidge(KernelBaseline):
    def _fit(self, rows: WeightedRows, X: Floats, arms: int) -> None:
        held = second_half(rows, self.seed_)
        self.means_, self.sizes_ = [], []
        for arm in range(arms):
            fit, calibration = (rows.arm == arm) & ~held, (rows.arm == arm) & held
            points = Points(
                X[fit], rows.data.y[fit], rows.weights.importance[fit], rows.data.unit[fit]
            )
            choice = choose_kernel(
                self.kernel, points, _PENALTIES, _ridge_path, _squared_error, self.seed_
            )
            ridge = Ridge(choice.penalty, solver="svd")
            ridge.fit(choice.features(points.X), points.y, points.weights / points.weights.mean())
            self.means_.append((choice.features, ridge))
            errors = np.abs(rows.data.y[calibration] - self._mean(X[calibration], arm))
            self.sizes_.append(self._sizes(errors, rows.weights.importance[calibration]))

    def _mean(self, X: Floats, arm: int) -> Floats:
        features, ridge = self.means_[arm]
        return ridge.predict(features(X))

    def _bounds(self, X: Floats, arm: int, propensity: Floats) -> Floats:
        return around(self._mean(X, arm), self.sizes_[arm])

    def _sizes(self, errors: Floats, weights: Floats) -> Floats:
        raise NotImplementedError


class KernelRidgeCI(_KernelRidge):
    def _sizes(self, errors: Floats, weights: Floats) -> Floats:
        return conformal_sizes(errors, np.array(self.levels_))


class KernelRidgeGamma(_KernelRidge):
    def _sizes(self, errors: Floats, weights: Floats) -> Floats:
        return gamma_sizes(errors, weights, np.array(self.levels_))
