"""Why a person's expected outcome differs from the population's, covariate by covariate.

These describe the model. They are not the effects of changing a covariate.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from bpcore.errors import InputError
from bpcore.fitted.model import Model, forecast_of
from bpcore.numerics.arrays import Floats
from bpcore.numerics.cores import for_each
from bpcore.numerics.shapley import Game
from bpcore.numerics.threads import one_thread
from bpcore.outcome.model import means
from bpcore.treatment.between_levels import mean_at_dose

# How many made-up people the model is asked about: for one person, and for a whole report.
_BUDGET, _REPORT_BUDGET = 4_096, 20_000
_ROWS_AT_ONCE = 32


@dataclass(frozen=True)
class Driver:
    """The mean size of a covariate's contribution, in the outcome's units."""

    covariate: str
    outcome: float
    # To the difference between an arm and the control.
    difference: float


def can_explain(model: Model) -> bool:
    return model.forecast is not None and model.forecast.background is not None


@one_thread()
def contributions(model: Model, X: Floats) -> Floats:
    """Of encoded rows, shaped (rows, covariates, arms)."""
    game = _game(model)
    parts = [X[start : start + _ROWS_AT_ONCE] for start in range(0, len(X), _ROWS_AT_ONCE)]
    none = np.empty((0, len(model.profile.encoder.columns), len(model.arms)))
    return np.concatenate([none, *for_each(partial(game.values, budget=_BUDGET), parts)])


@one_thread()
def dose_contributions(model: Model, X: Floats, dose: float) -> Floats:
    """At a dose that may lie between the levels, shaped (rows, covariates, 1)."""
    return replace(_game(model), function=partial(mean_at_dose, model, dose)).values(X, _BUDGET)


def as_table(model: Model, index: pd.Index, values: Floats) -> pd.DataFrame:
    arms, columns = model.profile.arms, model.profile.encoder.columns
    return pd.DataFrame(
        {
            "row": index.to_flat_index().repeat(len(arms) * len(columns)),
            "arm": np.tile(np.repeat(arms, len(columns)), len(index)),
            "covariate": np.tile(columns, len(index) * len(arms)),
            "contribution": values.transpose(0, 2, 1).ravel(),
        }
    )


@one_thread()
def drivers(model: Model, X: Floats, weight: Floats) -> list[Driver]:
    """Over a sample of these rows, the largest first. Each row meets a part of the background."""
    if not can_explain(model) or not weight.any():
        return []
    game, columns = _game(model), model.profile.encoder.columns
    sets = min(2 ** len(columns), 2 * len(columns) + 2)
    others = 16 if sets < 20 else 4
    count = int(np.clip(_REPORT_BUDGET // (others * sets), 16, 256))
    rows = X[np.random.default_rng(0).choice(len(X), count, p=weight / weight.sum())]
    backgrounds = game.background.reshape(-1, others, X.shape[1])

    def part(k: int) -> Floats:
        smaller = replace(game, background=backgrounds[k], weights=np.full(others, 1 / others))
        return smaller.values(rows[k :: len(backgrounds)], others * sets)

    values = np.concatenate(for_each(part, range(len(backgrounds))))
    outcome = np.abs(values).mean(axis=(0, 2))
    difference = np.abs(values[..., 1:] - values[..., :1]).mean(axis=(0, 2))
    found = map(Driver, columns, outcome.tolist(), difference.tolist())
    return sorted(found, key=lambda driver: -driver.outcome)


def _game(model: Model) -> Game:
    if (background := forecast_of(model).background) is None:
        raise InputError(
            "This model was fitted before explanations existed. Its other answers still work; "
            "fit it again for this one."
        )
    expected = partial(_means, model)
    weights = background.weights(expected(background.X))
    return Game(expected, background.X, weights, model.profile.encoder.feature_column)


def _means(model: Model, X: Floats) -> Floats:
    assert model.outcome_model is not None
    predicted = model.outcome_model.predict(X, model.profile.nuisances.propensity.predict(X))
    forecast = forecast_of(model)
    offset = None if forecast.targeting is None else forecast.targeting[None]
    return means(forecast.distribution, model.shifted(predicted, offset))
