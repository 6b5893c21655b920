"""A first iterate that lies on the central path of a program with somewhat looser budgets.

The constants were tuned for the fewest iterations over a spread of programs. They change how soon
the optimum is reached, not what it is.
"""

import numpy as np

from bpcore.numerics.arrays import Floats
from bpcore.solvers.batch import Batch
from bpcore.solvers.iterate import Groups, Point, at_rows, gradient, join, split, widths

SMALLEST_SPREAD = 0.05
LEVEL_STEPS = 40
TIE = 1e-9


def barrier_masses(batch: Batch) -> Floats:
    """Each inequality's share of the duality gap along the central path.

    Shares are fixed by kind, so that a budget is not drowned by the rows, however many they are.
    """
    rows = 0.3 * batch.weights + 0.7 * batch.row_shares
    masses = join(
        Groups(
            cover=rows,
            violation=rows,
            budget=np.full(batch.budgets.shape, 0.02),
            crossing=0.1 * batch.crossing_shares,
            ceiling=0.5 * batch.budgets.shape[1] * batch.ceiling_shares,
        )
    )
    return masses / masses.sum(axis=1, keepdims=True)


def starting_point(batch: Batch, masses: Floats) -> Point:
    coefficients, spread, tail = _place_bounds(batch)
    excess = batch.targets - at_rows(coefficients, batch.rows)
    crossing, summed = widths(batch, coefficients.sum(axis=2))
    mass = split(batch, masses)

    # At the optimum, a budget's price times the weight outside is the loss's slope in the bound.
    slope = gradient(batch, coefficients)[..., -1] + (1.0 if summed.size else 0.0)
    price = 0.3 * np.maximum(slope, 1e-3) / tail
    gap = (1.6 * spread * price * tail**0.7 / mass.cover.sum(axis=-1)).mean(axis=(1, 2))
    # A central violation is max(excess, 0) with its corner rounded off by `blur`.
    blur = gap[:, None, None, None] * mass.cover / (price[..., None] * batch.weights)
    root = np.hypot(blur, excess / 2)
    ceiling = summed.max(axis=1, initial=0.0) + gap * mass.ceiling.sum(axis=1)
    slacks = join(
        Groups(
            cover=blur + (root - excess / 2),
            violation=blur + (root + excess / 2),
            budget=gap[:, None, None] * mass.budget / price,
            crossing=crossing,
            ceiling=ceiling[:, None] - summed,
        )
    )
    return Point(coefficients, ceiling, slacks, gap[:, None] * masses / slacks)


def _place_bounds(batch: Batch) -> tuple[Floats, Floats, Floats]:
    """The guess moved out to about meet the budgets; its errors' spread; the weight outside it."""
    coefficients = batch.guess.copy()
    excess = batch.targets - at_rows(coefficients, batch.rows)
    deviations = excess - np.vecdot(batch.row_shares, excess)[..., None]
    spread = np.maximum(np.sqrt(np.vecdot(batch.row_shares, deviations**2)), SMALLEST_SPREAD)
    shift = level_for_budget(excess, batch.weights, batch.budgets)
    tail = np.vecdot(batch.weights, excess >= shift[..., None] - TIE)
    # However small the budget, more features will put more rows on the bound.
    least_tail = 0.05 * batch.sizes[..., None] * batch.row_shares.max(axis=-1)
    tail = np.maximum(tail, np.minimum(least_tail, 0.5))
    spread = np.maximum(spread, 0.3 * shift)
    coefficients[..., -1] += shift + spread / 4
    narrowest = widths(batch, coefficients.sum(axis=2))[0].min(axis=-1)
    coefficients[..., -1] += np.maximum(spread.mean(axis=-1) - narrowest, 0)[..., None] / 2
    return coefficients, spread, tail


def level_for_budget(excess: Floats, weights: Floats, budgets: Floats) -> Floats:
    """The level at which weights . max(excess - level, 0) is the budget, along the last axis."""
    # Newton's method from below, which on this convex, piecewise linear function ends exactly.
    level = excess.min(axis=-1)
    for _ in range(LEVEL_STEPS):
        outside = weights * (excess >= level[..., None] - TIE)
        next_level = (np.vecdot(outside, excess) - budgets) / outside.sum(axis=-1)
        if (np.abs(next_level - level) <= TIE).all():
            break
        level = next_level
    return level
