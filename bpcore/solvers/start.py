"""A first iterate that lies on the central path of a program with somewhat looser budgets."""

import numpy as np

from bpcore.arrays import Floats
from bpcore.solvers.batch import Batch, KN
from bpcore.solvers.iterate import Groups, Point, at_rows, gradient, join, widths


def barrier_masses(batch: Batch) -> Floats:
    rows = KN["mix"] * batch.weights + (1 - KN["mix"]) * batch.row_shares
    masses = join(
        Groups(
            cover=rows,
            violation=rows,
            budget=np.full(batch.budgets.shape, KN["budget"]),
            crossing=KN["cross"] * batch.crossing_shares,
            ceiling=KN["ceil"] * batch.ceiling_shares * batch.budgets.shape[1],
        )
    )
    return masses / masses.sum(axis=1, keepdims=True)


def starting_point(batch: Batch, masses: Floats) -> Point:
    from bpcore.solvers.iterate import split

    mass = split(batch, masses)
    coefficients = batch.guess.copy()
    excess = batch.targets - at_rows(coefficients, batch.rows)
    excess0 = excess - np.vecdot(batch.row_shares, excess)[..., None]
    spread = np.maximum(np.sqrt(np.vecdot(batch.row_shares, excess0**2)), KN.get("floor", 0.05))
    # Newton's method on the intercepts, towards spending the budgets.
    shift = np.zeros_like(spread)
    aim = batch.budgets + KN.get("aim", 0.01) * spread
    least = np.minimum(
        KN.get("few", 1)
        * batch.row_shares.max(axis=-1)
        * coefficients.shape[-1] ** KN.get("fp", 0.5),
        0.5,
    )
    for _ in range(KN.get("nw", 4)):
        over = excess - shift[..., None]
        outside = batch.weights * (over > 0)
        tail = np.maximum(outside.sum(axis=-1), least)
        shift += np.maximum(np.vecdot(outside, over) - aim, 0) / tail
    coefficients[..., -1] += shift + KN["widen"] * spread
    narrowest = widths(batch, coefficients)[0].min(axis=-1)
    coefficients[..., -1] += np.maximum(spread.mean(axis=-1) - narrowest, 0)[..., None] / 2
    excess = batch.targets - at_rows(coefficients, batch.rows)
    crossing, summed = widths(batch, coefficients)

    slope = gradient(batch, coefficients)[..., -1] + (1.0 if summed.size else 0.0)
    price = KN["lam"] * np.maximum(slope, 1e-3) / tail ** KN["tail"]
    mu = (
        KN["eps"] * spread * price * (tail / 0.05) ** KN.get("g", 0) / mass.cover.sum(axis=-1)
    ).mean(axis=(1, 2))
    blur = mu[:, None, None, None] * mass.cover / (price[..., None] * batch.weights)
    root = np.hypot(blur, excess / 2)
    ceiling = np.zeros(len(mu))
    if summed.size:
        ceiling = summed.max(axis=1) + mu * mass.ceiling.sum(axis=1)
    slacks = join(
        Groups(
            cover=blur + (root - excess / 2),
            violation=blur + (root + excess / 2),
            budget=mu[:, None, None] * mass.budget / price,
            crossing=crossing,
            ceiling=ceiling[:, None] - summed,
        )
    )
    return Point(coefficients, ceiling, slacks, mu[:, None] * masses / slacks)
