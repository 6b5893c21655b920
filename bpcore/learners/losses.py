"""What boosted trees minimise. Targets are (outputs, rows) and scores (fits, outputs, rows)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logsumexp, softmax

from bpcore.numerics.arrays import Floats

# A size counts as at most this many times what was expected: 4 standard deviations of normal noise.
LARGEST_RATIO = 5.0


@dataclass(frozen=True)
class Loss:
    targets: Floats

    def link(self, means: Floats) -> Floats:
        """The constant scores that suit targets with these means."""
        raise NotImplementedError

    def values(self, scores: Floats, targets: Floats) -> Floats:
        """Each row's loss in each fit."""
        raise NotImplementedError

    def slopes(self, scores: Floats, targets: Floats) -> tuple[Floats, Floats | float]:
        """Minus the first derivative, and the expected second."""
        raise NotImplementedError


class SquaredError(Loss):
    def link(self, means: Floats) -> Floats:
        return means

    def values(self, scores: Floats, targets: Floats) -> Floats:
        return ((targets - scores) ** 2).sum(axis=1)

    def slopes(self, scores: Floats, targets: Floats) -> tuple[Floats, Floats | float]:
        return targets - scores, 1.0


class LogLoss(Loss):
    """One output is a log odds; several are log chances, up to a constant."""

    def link(self, means: Floats) -> Floats:
        means = np.clip(means, 1e-9, 1 - 1e-9)
        return np.log(means / (1 - means) if len(self.targets) == 1 else means)

    def values(self, scores: Floats, targets: Floats) -> Floats:
        total = np.logaddexp(0, scores[:, 0]) if len(targets) == 1 else logsumexp(scores, axis=1)
        return total - (targets * scores).sum(axis=1)

    def slopes(self, scores: Floats, targets: Floats) -> tuple[Floats, Floats | float]:
        chances = expit(scores) if len(targets) == 1 else softmax(scores, axis=1)
        return targets - chances, chances * (1 - chances)


class GammaLoss(Loss):
    """For sizes, whose scatter grows with their mean. A score is the log of that mean."""

    def link(self, means: Floats) -> Floats:
        return np.log(np.maximum(means, 1e-3))

    def values(self, scores: Floats, targets: Floats) -> Floats:
        ratios = targets * np.exp(-scores)
        beyond = LARGEST_RATIO * np.log(np.maximum(ratios / LARGEST_RATIO, 1))
        return (scores + np.minimum(ratios, LARGEST_RATIO) + beyond).sum(axis=1)

    def slopes(self, scores: Floats, targets: Floats) -> tuple[Floats, Floats | float]:
        return size_residuals(targets, scores), 1.0


def size_residuals(sizes: Floats, logs: Floats) -> Floats:
    """By what share each size exceeds exp(logs). A regression on these is a Newton step."""
    return np.minimum(sizes * np.exp(-logs), LARGEST_RATIO) - 1
