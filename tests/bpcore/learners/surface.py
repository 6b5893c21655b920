import numpy as np

from tests.samples import sample_of


def truth(X):
    return np.column_stack([X[:, 0] * X[:, 1], X[:, 0] * X[:, 1] + 2 * np.abs(X[:, 2])]) / 2


def sample(rows, seed=0):
    rng = np.random.default_rng(seed)
    X, arm = rng.uniform(-2, 2, (rows, 6)), rng.integers(2, size=rows)
    return sample_of(X, arm, truth(X)[np.arange(rows), arm] + 0.1 * rng.normal(size=rows))
