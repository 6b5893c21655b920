"""A Gaussian process on the covariates that matter most, with a length scale for each.

The covariance of two rows is matern(x, z) * (shared + own * same arm) + same arm, so the marginal
likelihood decides how much the arms have in common.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack
from scipy.optimize import minimize

from bpcore.codec.packing import stored
from bpcore.learners.sample import Sample
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.distances import squared_distances

_MAX_COLUMNS = 20
_TUNING_ROWS = 500
_TUNING_STEPS = 20
_EXACT_ROWS = 1_500
_LANDMARKS = 500
_MAX_ROWS = 20_000
_SPARSITY = 3.0  # the rate of an exponential prior on each inverse length scale
_CHUNK = 256


def _matern(A: Floats, B: Floats) -> tuple[Floats, Floats]:
    """The Matern 3/2 kernel, and the decay term that its gradient needs."""
    distance = np.sqrt(3 * squared_distances(A, B))
    decay = np.exp(-distance)
    return (1 + distance) * decay, decay


@stored("process_model")
@dataclass(frozen=True)
class ProcessModel:
    columns: Ints
    inverse_lengths: Floats
    landmarks: Floats
    weights: Floats
    intercepts: Floats

    def predict(self, X: Floats) -> Floats:
        points = X[:, self.columns] * self.inverse_lengths
        parts = np.array_split(points, len(points) // _CHUNK + 1)
        return (
            np.vstack([_matern(p, self.landmarks)[0] @ self.weights for p in parts])
            + self.intercepts
        )


def _tune(X: Floats, sample: Sample, inverse_lengths: Floats) -> Floats:
    """Shared and own variance, each arm's noise variance, then the inverse length scales."""
    same = (sample.arm[:, None] == sample.arm).astype(float)
    first_length = 2 + sample.arms

    def cost(logs: Floats) -> tuple[float, Floats]:
        values = np.exp(logs)
        (shared, own), noise, lengths = values[:2], values[2:first_length], values[first_length:]
        points = X * lengths
        kernel, decay = _matern(points, points)
        mixing = shared + own * same
        covariance = kernel * mixing + same
        covariance.flat[:: len(X) + 1] += noise[sample.arm]
        root, _ = lapack.dpotrf(covariance, lower=True)
        solved, _ = lapack.dpotrs(root, sample.y, lower=True)
        inverse, _ = lapack.dpotri(root, lower=True)
        excess = np.outer(solved, solved) - inverse - np.tril(inverse, -1).T
        by_kernel, by_distance = excess * kernel, 3 * excess * decay * mixing
        gradient = np.r_[
            -0.5 * shared * by_kernel.sum(),
            -0.5 * own * np.vdot(by_kernel, same),
            -0.5 * noise * np.bincount(sample.arm, excess.diagonal(), sample.arms),
            by_distance.sum(axis=1) @ points**2
            - (points * (by_distance @ points)).sum(axis=0)
            + _SPARSITY * lengths,
        ]
        value = 0.5 * sample.y @ solved + np.log(root.diagonal()).sum() + _SPARSITY * lengths.sum()
        return 10 * value / len(X), 10 * gradient / len(X)

    start = np.log(np.r_[2.0, 0.5, np.full(sample.arms, 0.15), inverse_lengths])
    limits = {"maxfun": _TUNING_STEPS, "maxiter": _TUNING_STEPS, "ftol": 3e-4}
    bounds = [(-9.0, 5.0)] * len(start)
    return np.exp(
        minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=limits).x
    )


def fit_process(sample: Sample, relevance: Floats) -> ProcessModel:
    """`relevance` holds each covariate's share of importance, as other learners saw it."""
    columns = np.argsort(-relevance.round(9), kind="stable")[:_MAX_COLUMNS]
    few = sample.thin(_TUNING_ROWS)
    tuned = _tune(few.X[:, columns], few, 0.35 * np.sqrt(relevance[columns] + 1e-4))
    (shared, own), noise, lengths = np.split(tuned, [2, 2 + sample.arms])

    sample = sample.thin(_MAX_ROWS)
    exact = len(sample.y) <= _EXACT_ROWS
    anchors = sample if exact else sample.thin(_LANDMARKS)
    landmarks = anchors.X[:, columns] * lengths

    def covariance(rows: Sample) -> Floats:
        same = rows.arm[:, None] == anchors.arm
        return _matern(rows.X[:, columns] * lengths, landmarks)[0] * (shared + own * same) + same

    if exact:
        system, target = covariance(sample) + np.diag(noise[sample.arm]), sample.y
        solved = cho_solve(cho_factor(system), target)
    else:
        # Subset of regressors, in whitened coordinates so that repeated landmarks do no harm.
        values, vectors = np.linalg.eigh(covariance(anchors))
        kept = values > 1e-9 * values[-1]
        whiten = vectors[:, kept] / np.sqrt(values[kept])
        precision = noise[sample.arm] ** -0.5
        features = covariance(sample) @ whiten * precision[:, None]
        system = features.T @ features + np.eye(kept.sum())
        solved = whiten @ np.linalg.solve(system, features.T @ (sample.y * precision))
    of_arm = np.eye(sample.arms)[anchors.arm]
    weights = solved[:, None] * (shared + own * of_arm)
    return ProcessModel(columns, lengths, landmarks, weights, solved @ of_arm)
