"""A few made-up people who stand for the population, for one person to be compared with."""

from dataclasses import dataclass

import numpy as np

from bpcore.codec.packing import stored
from bpcore.data.cohort import Cohort
from bpcore.numerics.arrays import Floats
from bpcore.weights import WeightedRows

_ROWS = 64


@stored("background")
@dataclass(frozen=True)
class Background:
    # Encoded, in a random order.
    X: Floats
    # The population's expected outcome under each arm.
    means: Floats

    @classmethod
    def fit(
        cls, rows: WeightedRows[Cohort], expected: Floats, rng: np.random.Generator
    ) -> "Background":
        """Rows are drawn, and then each column's values are replaced, rank for rank, by the
        population's quantiles. That keeps how the columns go together, and removes most of the
        luck of the draw."""
        X, column = rows.data.X, rows.data.encoder.feature_column
        share = rows.weights.population / rows.weights.population.sum()
        drawn = X[rng.choice(len(X), _ROWS, p=share)]
        levels = (np.arange(_ROWS) + 0.5) / _ROWS
        for index in range(int(column.max()) + 1):
            own = np.flatnonzero(column == index)
            order = np.lexsort(X[:, own].T)
            quantiles = X[np.ix_(order[np.cumsum(share[order]).searchsorted(levels)], own)]
            drawn[np.ix_(np.lexsort(drawn[:, own].T), own)] = quantiles
        return cls(drawn, share @ expected)

    def weights(self, expected: Floats) -> Floats:
        """The most even weights under which these rows' `expected` has the population's means."""
        centred = expected - expected.mean(axis=0)
        shift = np.linalg.lstsq(centred.T, self.means - expected.mean(axis=0), rcond=1e-3)[0]
        # A large shift would mean that the rows lack a kind of person, which no weight mends.
        shift = shift - shift.mean()
        return 1 / len(expected) + shift / max(1, np.linalg.norm(shift) * np.sqrt(len(expected)))
