"""A Gaussian copula: each outcome is a rising function of one of several correlated normals.

An outcome is given by the shares of its own distribution that lie below it and up to it, on a last
axis of two. They differ for a value that many people share, and for a censored time.
"""

from functools import cache
from itertools import combinations

import numpy as np
from scipy.special import ndtr, ndtri

from bpcore.numerics.arrays import Floats

# Points of the lattice rule for two outcomes, for three, and for more. All are prime.
_POINTS = 31, 127, 509
# A limit on memory.
_CELLS = 2**18
_TINY = 1e-12
# Nearer to 1, the integrand is a step that the lattice does not resolve.
_STRONGEST = 0.98
# A limit on what one row can do to a likelihood, as if this share of rows were independent.
_STRAY = 0.01


@cache
def _lattice(dimensions: int) -> tuple[Floats, Floats]:
    """Korobov's points and their weights, drawn towards the ends, where rare events lie."""
    count = _POINTS[min(dimensions, len(_POINTS)) - 1]

    def points(base: int) -> Floats:
        steps = [pow(base, power, count) for power in range(dimensions)]
        return np.outer(np.arange(count), steps) % count / count

    def error(base: int) -> float:
        return float(np.prod(1 + 2 * ((x := points(base)) * (x - 1) + 1 / 6), axis=1).sum())

    even = points(min(range(1, count // 2 + 1), key=error)) + 0.5 / count
    if dimensions > len(_POINTS):
        return 1 - np.abs(2 * ((even + 0.25 / count) % 1) - 1), np.full(count, 1 / count)
    weights = np.prod(even * (1 - even), axis=1)
    return even**2 * (3 - 2 * even), weights / weights.sum()


def all_within(shares: Floats, correlation: Floats) -> Floats:
    """The chance that every outcome lies between its two shares, from (rows, outcomes, 2).

    It is integrated by the separation of variables of Genz (1992).
    """
    each = shares[..., 1] - shares[..., 0]
    if (count := shares.shape[1]) == 1:
        return each[:, 0]
    factor, (points, weights) = np.linalg.cholesky(correlation), _lattice(count - 1)

    def integral(limits: Floats) -> Floats:
        normals: list[Floats] = []
        product = np.ones((len(limits), len(points)))
        for k in range(count):
            mean = sum(factor[k, j] * normal for j, normal in enumerate(normals))
            low, high = (ndtr((limits[:, k, [side]] - mean) / factor[k, k]) for side in (0, 1))
            product *= high - low
            if k < count - 1:
                normals.append(ndtri((low + points[:, k] * (high - low)).clip(_TINY, 1 - _TINY)))
        return product @ weights

    parts = np.array_split(ndtri(shares.clip(0, 1)), len(shares) * len(points) // _CELLS + 1)
    chance = np.concatenate([integral(part) for part in parts])
    # Frechet's limits, which the lattice's own error could pass.
    return np.minimum(np.maximum(chance, (each.sum(axis=1) - count + 1).clip(0)), each.min(axis=1))


def fit_correlation(shares: Floats, weights: Floats) -> Floats:
    """Each pair's by weighted maximum likelihood. `weights` is (rows, outcomes), and 0 where an
    outcome is missing."""
    count = shares.shape[1]
    found = np.eye(count)
    for pair in map(list, combinations(range(count), 2)):
        both = (weights[:, pair] > 0).all(axis=1)
        found[*pair] = _pair_correlation(shares[both][:, pair], weights[both][:, pair].max(axis=1))
    found = found + found.T - np.eye(count)
    # Pairs that were seen in different people need not make a correlation matrix.
    values, vectors = np.linalg.eigh(found)
    found = vectors * values.clip(1 - _STRONGEST) @ vectors.T
    return found / np.sqrt(np.outer(np.diag(found), np.diag(found)))


def _pair_correlation(shares: Floats, weights: Floats) -> float:
    from scipy.optimize import minimize_scalar

    if not len(shares):
        return 0.0
    # The integral is over the first, so the narrower goes there.
    widths = shares[..., 1] - shares[..., 0]
    shares = np.where((widths[:, 0] > widths[:, 1])[:, None, None], shares[:, ::-1], shares)
    independent, weights = widths.prod(axis=1), weights * weights.sum() / (weights @ weights)

    def cost(correlation: float) -> float:
        ratio = all_within(shares, np.array([[1, correlation], [correlation, 1]])) / independent
        # The last term is a prior worth two rows, for where there are hardly any events.
        return -float(weights @ np.log(ratio + _STRAY)) - float(np.log1p(-(correlation**2)))

    bounds, options = (-_STRONGEST, _STRONGEST), {"xatol": 0.002}
    return float(minimize_scalar(cost, bounds=bounds, method="bounded", options=options).x)
