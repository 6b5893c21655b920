"""The boosted trees inside the two conformal rivals."""

from typing import Any

from sklearn.ensemble import GradientBoostingRegressor


def boosted_trees(seed: int, **loss: Any) -> GradientBoostingRegressor:
    return GradientBoostingRegressor(
        n_estimators=400,
        learning_rate=0.04,
        max_depth=3,
        subsample=0.6,
        max_features=0.4,
        min_samples_leaf=3,
        random_state=seed,
        **loss,
    )
