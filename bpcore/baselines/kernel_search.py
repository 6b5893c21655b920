"""Choose a kernel's bandwidth and a penalty by weighted 3-fold cross-validation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bpcore.baselines.base import Baseline
from bpcore.features.kernels import FeatureMap, fit_map
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.splits import assign_folds, generator
from bpcore.settings import check_choice

# The RBF's gamma, times the number of features.
_BANDWIDTHS = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
_LANDMARKS = 500
_FOLDS = 3


class KernelBaseline(Baseline):
    def __init__(
        self,
        fcr: float = 0.05,
        *,
        kernel: str = "rbf",
        other_fcrs: Sequence[float] = (),
        control: Any = None,
        random_state: Any = 0,
    ) -> None:
        super().__init__(fcr, other_fcrs=other_fcrs, control=control, random_state=random_state)
        self.kernel = kernel


@dataclass(frozen=True)
class Points:
    X: Floats
    y: Floats
    weights: Floats
    person: Ints


@dataclass(frozen=True)
class Choice:
    features: FeatureMap
    penalty: float


# (features, y, weights, new features) -> predictions shaped (penalties, new rows, ...).
Path = Callable[[Floats, Floats, Floats, Floats], Floats]
# (y, predictions for one penalty) -> a loss a row.
RowLoss = Callable[[Floats, Floats], Floats]


def choose_kernel(
    kernel: str, points: Points, penalties: Floats, path: Path, loss: RowLoss, seed: int
) -> Choice:
    linear = check_choice("kernel", kernel, ("linear", "rbf")) == "linear"
    X, y, weights = points.X, points.y, points.weights
    rng = generator(seed, "kernel search")
    fold = assign_folds(np.zeros_like(points.person), points.person, _FOLDS, rng)
    scored = []
    for bandwidth in (0.0,) if linear else _BANDWIDTHS:
        mapping = fit_map(kernel, bandwidth / X.shape[1], X, _LANDMARKS, rng)
        features, totals = mapping(X), np.zeros(len(penalties))
        for k in range(_FOLDS):
            out = fold == k
            predictions = path(features[~out], y[~out], weights[~out], features[out])
            totals += [weights[out] @ loss(y[out], predicted) for predicted in predictions]
        scored.append((totals.min(), Choice(mapping, float(penalties[totals.argmin()]))))
    return min(scored, key=lambda pair: pair[0])[1]
