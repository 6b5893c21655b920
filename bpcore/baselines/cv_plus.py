"""MAPIE's CV+ (Barber et al., 2021) around boosted trees, an arm at a time and unweighted."""

import numpy as np
from sklearn.model_selection import GroupKFold, KFold

from bpcore.baselines.base import Baseline
from bpcore.baselines.boosting import boosted_trees
from bpcore.numerics.arrays import Floats
from bpcore.weights import WeightedRows

_FOLDS = 5


class MapieCVPlus(Baseline):
    needs = ("mapie", "mapie")

    def _fit(self, rows: WeightedRows, X: Floats, arms: int) -> None:
        from mapie.regression import CrossConformalRegressor

        self.regressors_ = []
        for arm in range(arms):
            own = rows.arm == arm
            repeated = len(np.unique(rows.data.unit[own])) < own.sum()
            splitter = GroupKFold if repeated else KFold
            regressor = CrossConformalRegressor(
                boosted_trees(self.seed_),
                confidence_level=[1 - level for level in self.levels_],
                method="plus",
                cv=splitter(_FOLDS, shuffle=True, random_state=self.seed_),
            )
            groups = rows.data.unit[own] if repeated else None
            self.regressors_.append(regressor.fit_conformalize(X[own], rows.data.y[own], groups))

    def _bounds(self, X: Floats, arm: int, propensity: Floats) -> Floats:
        _, bounds = self.regressors_[arm].predict_interval(X, allow_infinite_bounds=True)
        return bounds.transpose(2, 0, 1)
