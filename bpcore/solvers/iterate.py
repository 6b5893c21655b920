"""The point that the interior-point method moves, and how far it is from the optimum."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from bpcore.numerics.arrays import Bools, Floats
from bpcore.solvers.batch import Batch


class Groups(NamedTuple):
    """Views, by kind of inequality, of an array with one entry for each inequality."""

    cover: Floats  # violation_i + c . row_i - target_i >= 0
    violation: Floats  # violation_i >= 0
    budget: Floats  # budget - weights . violation >= 0
    crossing: Floats  # width_j >= 0
    ceiling: Floats  # ceiling - the blocks' summed width_j >= 0


def split(batch: Batch, flat: Floats) -> Groups:
    outcomes = batch.targets.shape
    rows = outcomes[1] * 2 * outcomes[3]
    budgets = 2 * rows + 2 * outcomes[1]
    crossings = flat.shape[1] - batch.ceiling_shares.shape[1]
    return Groups(
        flat[:, :rows].reshape(outcomes),
        flat[:, rows : 2 * rows].reshape(outcomes),
        flat[:, 2 * rows : budgets].reshape(batch.budgets.shape),
        flat[:, budgets:crossings].reshape(batch.crossing_shares.shape),
        flat[:, crossings:],
    )


def join(groups: Groups) -> Floats:
    return np.concatenate([group.reshape(len(group), -1) for group in groups], axis=1)


@dataclass
class Point:
    """An iterate, or a step from one."""

    coefficients: Floats  # (B, K, 2, p)
    ceiling: Floats  # (B,); zero unless the loss is linf
    slacks: Floats  # (B, inequalities)
    duals: Floats  # (B, inequalities)

    def select(self, kept: Bools) -> "Point":
        return Point(*(getattr(self, field.name)[kept] for field in fields(self)))


def at_rows(coefficients: Floats, rows: Floats) -> Floats:
    """Each row's value under the coefficients, over any leading axes."""
    return (coefficients[..., None, :] @ rows)[..., 0, :]


def over_rows(rows: Floats, amounts: Floats) -> Floats:
    """The sum of the rows, each times its amount, over any leading axes."""
    return (rows @ amounts[..., None])[..., 0]


def widths(batch: Batch, both: Floats) -> tuple[Floats, Floats]:
    """From the sum of both sides: widths at the crossing rows, summed ones at the ceiling rows."""
    summed = at_rows(both.reshape(len(both), -1), batch.ceiling_rows)
    return at_rows(both, batch.crossing_rows), summed


def force(batch: Batch, cover: Floats, crossing: Floats, ceiling: Floats) -> Floats:
    """What these multipliers of the inequalities add up to on each coefficient."""
    on_widths = over_rows(batch.crossing_rows, crossing)
    if ceiling.size:
        on_widths -= over_rows(batch.ceiling_rows, ceiling).reshape(on_widths.shape)
    return over_rows(batch.rows, cover) + on_widths[:, :, None]


def gradient(batch: Batch, coefficients: Floats) -> Floats:
    on_widths = over_rows(batch.quadratic, coefficients.sum(axis=2)) + batch.linear
    return coefficients @ batch.penalty + on_widths[:, :, None]


def overspend(batch: Batch, slacks: Groups) -> Floats:
    """The budgets' residual. Every other inequality holds from the start."""
    return np.vecdot(batch.weights, slacks.violation) + slacks.budget - batch.budgets


def dual_residual(batch: Batch, point: Point, slope: Floats) -> tuple[Floats, Floats]:
    """The largest relative error in stationarity, and what such errors add to the duality gap."""
    duals = split(batch, point.duals)
    left = slope - force(batch, duals.cover, duals.crossing, duals.ceiling)
    on_coefficients = np.abs(left).max(axis=(1, 2, 3)) / (1 + np.abs(slope).max(axis=(1, 2, 3)))
    unpaid = duals.budget[..., None] * batch.weights - duals.cover - duals.violation
    on_violations = (np.abs(unpaid).sum(axis=-1) / (1 + duals.budget)).max(axis=(1, 2))
    on_ceiling = 1 - duals.ceiling.sum(axis=1) if duals.ceiling.size else 0.0
    largest = np.maximum(np.maximum(on_coefficients, on_violations), np.abs(on_ceiling))
    added = (left * point.coefficients).sum(axis=(1, 2, 3)) + on_ceiling * point.ceiling
    return largest, np.abs(added)
