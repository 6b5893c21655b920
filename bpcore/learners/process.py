"""A Gaussian process on the covariates that matter most, with a length scale for each.

The outcome is a surface that the arms share, plus a level and a surface of each arm's own. The two
kinds have separate length scales, since what changes a treatment's effect is seldom what predicts
the outcome (Hahn, Murray and Carvalho, 2020). The marginal likelihood decides the size of each.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from bpcore.codec.packing import stored
from bpcore.learners.sample import Sample
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.distances import squared_distances, squared_distances_to
from bpcore.numerics.splits import generator

# Limits on time, which grows with the cube of the rows that are solved together.
_TUNING_ROWS = 800
_BLOCK_ROWS = 200
_TUNING_STEPS = 15
_EXACT_ROWS = 1_500
_LANDMARKS = 500
_CHUNK = 64
_SPARSITY = 3.0  # the rate of an exponential prior on each inverse length scale


def _matern(kernel: Floats, spare: Floats | None = None) -> tuple[Floats, Floats]:
    """Turns squared distances into the Matern 3/2 kernel. Its gradient needs the decay term too."""
    kernel *= 3
    np.sqrt(kernel, out=kernel)
    decay = np.negative(kernel, out=None if spare is None else spare[: len(kernel)])
    np.exp(decay, out=decay)
    kernel += 1
    kernel *= decay
    return kernel, decay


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
        # An explanation changes one covariate at a time, and mostly one that this does not use.
        is_new = np.append(True, (points[1:] != points[:-1]).any(axis=1))
        if len(points) > _CHUNK and is_new.mean() < 0.7:
            return self._at(points[is_new])[is_new.cumsum() - 1]
        return self._at(points)

    def _at(self, points: Floats) -> Floats:
        parts = np.array_split(points, len(points) // _CHUNK + 1)
        distances = squared_distances_to(self.landmarks)
        # A new array for each part would be handed back to the system, and paged in again.
        spare = np.empty((len(parts[0]), len(self.landmarks)))
        surface = np.vstack([_matern(distances(p), spare)[0] @ self.weights for p in parts])
        return surface + self.intercepts


@stored("summed_processes")
@dataclass(frozen=True)
class SummedProcesses:
    surfaces: tuple[ProcessModel, ...]

    def predict(self, X: Floats) -> Floats:
        return np.sum([surface.predict(X) for surface in self.surfaces], axis=0)


class _Prior(NamedTuple):
    # The variance of the shared surface; then for each arm, that of its own and that of its noise.
    shared: Floats
    own: Floats
    noise: Floats
    # (2, columns): for the shared surface, and for the arms' own.
    inverse_lengths: Floats

    @classmethod
    def of(cls, values: Floats, arms: int) -> "_Prior":
        shared, own, noise, lengths = np.split(values, [1, 1 + arms, 1 + 2 * arms])
        return cls(shared, own, noise, lengths.reshape(2, -1))

    def sizes(self, arm: Ints, same: Floats) -> tuple[Floats, Floats]:
        """What multiplies each surface's kernel. `same` is 1 for two rows of one arm."""
        return self.shared, same * self.own[arm, None]


def _block_cost(values: Floats, block: Sample, same: Floats) -> tuple[float, Floats]:
    """Minus the log marginal likelihood, and its gradient in the logs of `values`."""
    arms, prior = block.arm_count, _Prior.of(values.astype(block.X.dtype), block.arm_count)
    weights = np.maximum(block.weight, 1e-12)  # so that single precision holds the noise
    points = block.X * prior.inverse_lengths[:, None]
    kernels, decays = zip(*(_matern(squared_distances(p, p)) for p in points), strict=True)
    for kernel, decay, size in zip(kernels, decays, prior.sizes(block.arm, same), strict=True):
        kernel *= size
        decay *= size
    covariance = kernels[0] + kernels[1]
    covariance += same
    covariance.flat[:: len(block) + 1] += prior.noise[block.arm] / weights
    factor, solve, invert = scipy.linalg.lapack.get_lapack_funcs(
        ("potrf", "potrs", "potri"), (covariance,)
    )
    root, failed = factor(covariance.T, lower=True, overwrite_a=True)
    if failed and covariance.dtype == np.float32:
        # Next to no noise, which single precision cannot tell from none.
        return _block_cost(values, replace(block, X=block.X.astype(float)), same.astype(float))
    solved, _ = solve(root, block.y, lower=True)
    value = 0.5 * block.y @ solved + np.log(root.diagonal()).sum()
    triangle, _ = invert(root, lower=True, overwrite_c=True)
    excess = np.outer(solved, solved)
    excess -= triangle
    excess -= triangle.T
    excess.flat[:: len(block) + 1] += triangle.diagonal()
    of_shared, of_own = (np.einsum("ij,ij->i", kernel, excess) for kernel in kernels)
    gradient: list[np.ndarray] = [
        -0.5 * of_shared.sum(keepdims=True),
        -0.5 * np.bincount(block.arm, of_own, arms),
        -0.5 * prior.noise * np.bincount(block.arm, excess.diagonal() / weights, arms),
    ]
    for decay, p in zip(decays, points, strict=True):
        decay *= excess
        gradient.append(3 * (decay.sum(axis=1) @ p**2 - (p * (decay @ p)).sum(axis=0)))
    return float(value), np.concatenate(gradient)


def _tune(sample: Sample, inverse_lengths: Floats, noise: Floats, seed: int) -> _Prior:
    """The rows are cut into blocks that count as independent, since the work grows with the cube
    of a block's size."""
    rows, arms = len(sample), sample.arm_count
    rough = replace(sample, X=sample.X.astype(np.float32), y=sample.y.astype(np.float32))
    # Neighbours tell the most about a length scale, so a block holds rows that are alike.
    order = np.lexsort((generator(seed, "blocks").random(rows), rough.X[:, 0]))
    blocks = [rough.take(part) for part in np.array_split(order, -(-rows // _BLOCK_ROWS))]
    sames = [(block.arm[:, None] == block.arm).astype(np.float32) for block in blocks]
    rates = np.r_[np.zeros(1 + 2 * arms), np.full(2 * len(inverse_lengths), _SPARSITY)]

    def cost(logs: Floats) -> tuple[float, Floats]:
        values = np.exp(logs)
        costs, gradients = zip(*map(partial(_block_cost, values), blocks, sames), strict=True)
        prior = rates * values
        return 10 * (sum(costs) + prior.sum()) / rows, 10 * (sum(gradients) + prior) / rows

    explained = max(1 - noise.mean(), 0.1)
    variances = np.r_[2.2 * explained, np.full(arms, 0.5 * explained), np.maximum(noise, 0.02)]
    start = np.log(np.r_[variances, inverse_lengths, inverse_lengths])
    limits = {"maxfun": _TUNING_STEPS, "maxiter": _TUNING_STEPS, "ftol": 3e-4}
    bounds = [(-9.0, 5.0)] * len(start)
    found = scipy.optimize.minimize(
        cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=limits
    )
    return _Prior.of(np.exp(found.x), arms)


def fit_process(sample: Sample, seed: int, relevance: Floats, noise: Floats) -> SummedProcesses:
    """`relevance` holds each covariate's share of importance, the highest first, and `noise` each
    arm's variance, as other learners saw them. The tuning starts from these."""
    prior = _tune(sample.thin(_TUNING_ROWS, seed), 0.35 * np.sqrt(relevance + 1e-4), noise, seed)
    row_noise = prior.noise[sample.arm] / sample.weight
    exact = len(sample.y) <= _EXACT_ROWS
    anchors = sample if exact else sample.thin(_LANDMARKS, seed)
    landmarks = anchors.X * prior.inverse_lengths[:, None]
    distances = [squared_distances_to(points) for points in landmarks]

    def covariance(rows: Sample) -> Floats:
        points = rows.X * prior.inverse_lengths[:, None]
        found, spare = np.empty((len(rows), len(anchors))), np.empty((_CHUNK, len(anchors)))
        for start in range(0, len(rows), _CHUNK):
            part = slice(start, start + _CHUNK)
            found[part] = rows.arm[part, None] == anchors.arm
            sizes = prior.sizes(rows.arm[part], found[part])
            for distance, own, size in zip(distances, points, sizes, strict=True):
                kernel, _ = _matern(distance(own[part]), spare)
                kernel *= size
                found[part] += kernel
        return found

    if exact:
        system = covariance(sample)
        system.flat[:: len(system) + 1] += row_noise
        solved = scipy.linalg.cho_solve(
            scipy.linalg.cho_factor(system.T, overwrite_a=True, check_finite=False), sample.y
        )
    else:
        # Subset of regressors, in whitened coordinates so that repeated landmarks do no harm.
        values, vectors = np.linalg.eigh(covariance(anchors))
        kept = values > 1e-9 * values[-1]
        whiten = vectors[:, kept] / np.sqrt(values[kept])
        precision = row_noise**-0.5
        features = covariance(sample) @ whiten
        features *= precision[:, None]
        system = features.T @ features + np.eye(kept.sum())
        solved = whiten @ np.linalg.solve(system, features.T @ (sample.y * precision))
    of_arm = np.eye(sample.arm_count)[anchors.arm] * solved[:, None]
    weights = np.outer(prior.shared * solved, np.ones(sample.arm_count)), prior.own * of_arm
    levels = np.zeros(sample.arm_count), of_arm.sum(axis=0)
    columns = np.arange(len(relevance))
    parts = zip(prior.inverse_lengths, landmarks, weights, levels, strict=True)
    return SummedProcesses(tuple(ProcessModel(columns, *part) for part in parts))
