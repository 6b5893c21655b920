"""What a careful analyst would build: CatBoost, with a weighted cross-conformal margin."""

import numpy as np

from bpcore.baselines.base import Baseline
from bpcore.conformal.rule import Evidence, Requirement, margin_rule
from bpcore.learners.base import with_arm
from bpcore.numerics.splits import assign_folds, generator

FOLDS = 5


class CatBoostConformal(Baseline):
    """One model of all arms on each fold, stopped early on that fold. The bounds lie around the
    models' mean, as far as the arm's weighted held-out errors need."""

    needs = ("catboost", "benchmarks")

    def _fit(self, rows, X, arms):
        from catboost import CatBoostRegressor

        y, weights = rows.data.y, rows.weights.importance
        fold = assign_folds(rows.arm, rows.data.unit, FOLDS, generator(self.seed_, "catboost"))
        X, errors, self.models_ = with_arm(X, rows.arm, arms), np.empty(len(X)), []
        for held in fold == np.arange(FOLDS)[:, None]:
            model = CatBoostRegressor(
                iterations=1_000,
                learning_rate=0.05,
                border_count=64,
                early_stopping_rounds=50,
                thread_count=1,
                random_seed=self.seed_,
                verbose=False,
                allow_writing_files=False,
            )
            self.models_.append(model.fit(X[~held], y[~held], eval_set=(X[held], y[held])))
            errors[held] = np.abs(y[held] - model.predict(X[held]))
        self.margins_ = np.empty((arms, len(self.levels_)))
        for arm, level in np.ndindex(self.margins_.shape):
            evidence = Evidence(errors[rows.arm == arm], weights[rows.arm == arm])
            rule = margin_rule(evidence, Requirement(self.levels_[level]))
            self.margins_[arm, level] = rule(evidence.typical)

    def _bounds(self, X, arm, propensity):
        X = with_arm(X, arm, len(self.margins_))
        mean = np.mean([model.predict(X) for model in self.models_], axis=0)
        return mean[:, None] + self.margins_[arm][:, None, None] * [-1, 1]
