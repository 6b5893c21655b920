"""Cross-fit several learners and blend them by their out-of-fold error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from bpcore.codec.packing import stored
from bpcore.learners.base import Predictor
from bpcore.learners.sample import Sample
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.cores import for_each

# By judgement: a share too small to keep a learner for, and the rows at which speed matters.
_NEGLIGIBLE = 0.04
_MANY_ROWS = 30_000
_TOLERATED = 0.005  # of the squared error, and so a quarter of a percent of the width
# How many rows of its own an arm needs before its blend counts as much as the pooled one.
_POOLING_ROWS = 300
# Members that agree this closely differ by rounding, which varies with the processor.
_ROUNDING = 1e-10


@stored("blend")
@dataclass(frozen=True)
class Blend:
    members: tuple[Predictor, ...]
    # (members, arms), each column summing to one.
    weights: Floats

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        return _mix(np.array([member.predict(X) for member in self.members]), self.weights)

    def leaning_to(self, member: int) -> "Blend":
        """By the root of its weight, so that the squares of all such moves sum to the members'
        weighted variance."""
        alone = np.eye(len(self.members))[:, [member]]
        step = np.sqrt(self.weights[member]) * (alone - self.weights)
        return replace(self, weights=self.weights + step)


@dataclass(frozen=True)
class Stack:
    blends: tuple[Blend, ...]
    # Out of fold, shaped (rows, arms).
    mean: Floats
    disagreement: Floats


def _mix(predictions: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The weighted mean of (members, rows, arms), and the members' scatter around it."""
    mean = np.einsum("mra,ma->ra", predictions, weights)
    scatter = np.sqrt(((predictions - mean) ** 2).mean(axis=0))
    return mean, scatter * (scatter > _ROUNDING)


def _relative_gram(errors: Floats) -> Floats:
    """The members' mean products of errors, in units of the best member's mean square."""
    gram = errors.T @ errors / len(errors)
    return gram / (gram.diagonal().min() + 1e-9 * gram.diagonal().max() + 1e-30)


def _convex_weights(gram: Floats, rows: int) -> Floats:
    """The mix of the members with the least squared error, leaning a little to equal shares."""
    root = np.linalg.cholesky(gram + (4 / rows + 1e-4) * np.eye(len(gram))).T
    # Any multiple of the convex optimum solves this, so dividing by the sum recovers it.
    weights, _ = scipy.optimize.nnls(
        np.vstack([root, np.ones(len(gram))]), np.r_[np.zeros(len(gram)), 1.0]
    )
    return weights / weights.sum()


def _blend_weights(errors: Floats, arm: Ints, arms: int) -> Floats:
    pooled = _relative_gram(errors)
    weights = np.tile(_convex_weights(pooled, len(errors))[:, None], arms)
    for index in np.unique(arm):
        own = errors[arm == index]
        rows = len(own) + _POOLING_ROWS
        gram = (len(own) * _relative_gram(own) + _POOLING_ROWS * pooled) / rows
        weights[:, index] = _convex_weights(gram, rows)
    return weights


def _useful(errors: Floats, sample: Sample) -> Ints:
    """The members to keep. A large file also sheds, last first, those that hardly lower any arm's
    error, since each slows prediction. Two stay, so that there is a disagreement to measure."""

    def squares(members: Ints) -> Floats:
        weights = _blend_weights(errors[:, members], sample.arm, sample.arm_count)
        blended = (errors[:, members] * weights.T[sample.arm]).sum(axis=1)
        return np.bincount(sample.arm, blended**2).astype(float)

    kept = np.flatnonzero(_blend_weights(errors, sample.arm, sample.arm_count).max(1) > _NEGLIGIBLE)
    if len(errors) > _MANY_ROWS:
        allowed = squares(kept) * (1 + _TOLERATED)
        for member in kept[::-1]:
            if len(kept) > 2 and (squares(kept[kept != member]) <= allowed).all():
                kept = kept[kept != member]
    return kept


def held_out_predictions(
    sample: Sample, fold: Ints, fitted: Sequence[Sequence[Predictor]]
) -> Floats:
    """Shaped (members, rows, arms). `fitted` holds the learners fitted without each fold."""
    predictions = np.empty((len(fitted[0]), len(fold), sample.arm_count))

    def fill(k: int) -> None:
        X = sample.X[fold == k]
        predictions[:, fold == k] = [member.predict(X) for member in fitted[k]]

    for_each(fill, range(len(fitted)))
    return predictions


def fit_stack(sample: Sample, fold: Ints, fitted: Sequence[Sequence[Predictor]]) -> Stack:
    predictions = held_out_predictions(sample, fold, fitted)
    errors = predictions[:, *sample.own].T - sample.y[:, None]
    errors *= np.sqrt(sample.weight)[:, None]
    useful = _useful(errors, sample)

    blends = []
    mean, disagreement = np.empty((2, len(fold), sample.arm_count))
    for k, members in enumerate(fitted):
        held = fold == k
        weights = _blend_weights(errors[~held][:, useful], sample.arm[~held], sample.arm_count)
        blends.append(Blend(tuple(members[index] for index in useful), weights))
        mean[held], disagreement[held] = _mix(predictions[useful][:, held], weights)
    return Stack(tuple(blends), mean, disagreement)
