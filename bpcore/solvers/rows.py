"""Checks a program's numbers, drops its absent rows and merges its repeated ones."""

from dataclasses import replace

import numpy as np

from bpcore.errors import InputError
from bpcore.numerics.arrays import Floats, Ints
from bpcore.solvers.program import LOSSES, Block, Program

# Merging copies the rows, so it is done only where no more than this share of them is left.
WORTH_MERGING = 0.8


def check(program: Program) -> None:
    """Raise InputError unless the program is one that has an optimum."""
    if not callable(program.loss) and program.loss not in LOSSES:
        raise InputError(
            f"loss is {program.loss!r}; use one of {', '.join(LOSSES)} or a convex function."
        )
    if not 0 <= program.alpha < np.inf:
        raise InputError(f"alpha is {program.alpha}; use a finite number, zero or more.")
    if not program.blocks:
        raise InputError("The program has no bounds to fit; give it at least one block.")
    for block in program.blocks:
        _check_block(block)
    if program.loss == "linf" and len({len(b.width_rows()[1]) for b in program.blocks}) > 1:
        raise InputError("A joint linf loss sums widths row by row; give each block the same rows.")


def _check_block(block: Block) -> None:
    for name, budget in (("beta_lower", block.beta_lower), ("beta_upper", block.beta_upper)):
        if not 0 <= budget < np.inf:
            raise InputError(f"{name} is {budget}; use a finite number, zero or more.")
    if block.y.shape != block.weights.shape or not np.isfinite(block.y).all():
        raise InputError("The outcome needs one finite number for each row.")
    for features, weights in ((block.features, block.weights), block.width_rows()):
        if features.shape != (len(weights), block.features.shape[-1]):
            raise InputError("The features need one row for each weight, all of the same length.")
        if not np.isfinite(features).all():
            raise InputError("The features hold a missing or infinite value; fill or drop it.")
        if not (0 < weights.sum() < np.inf and weights.min() >= 0):
            raise InputError("Weights must be finite, not negative, and not all zero.")


def present_rows(program: Program) -> Program:
    """The program without its rows of zero weight."""
    counted = [block.width_rows()[1] > 0 for block in program.blocks]
    if program.loss == "linf":
        counted = [np.any(counted, axis=0)] * len(counted)
    blocks = []
    for block, kept_widths in zip(program.blocks, counted, strict=True):
        kept = block.weights > 0
        if not (kept.all() and kept_widths.all()):
            width_features, width_weights = block.width_rows()
            block = replace(
                block,
                features=block.features[kept],
                y=block.y[kept],
                weights=block.weights[kept],
                width_features=width_features[kept_widths],
                width_weights=width_weights[kept_widths],
            )
        blocks.append(block)
    return replace(program, blocks=tuple(blocks))


def distinct_rows(program: Program) -> Program:
    """The program with each set of equal rows as one row that carries their summed weight."""
    people = _repeats([block.width_rows()[0] for block in program.blocks])
    blocks = []
    for block in program.blocks:
        width_features, width_weights = block.width_rows()
        if people is not None:
            block = replace(
                block,
                width_features=width_features[people[0]],
                width_weights=np.bincount(people[1], width_weights).astype(float),
            )
        outcomes = _repeats([block.y[:, None], block.features])
        if outcomes is not None:
            width_features, width_weights = block.width_rows()
            block = replace(
                block,
                features=block.features[outcomes[0]],
                y=block.y[outcomes[0]],
                weights=np.bincount(outcomes[1], block.weights).astype(float),
                width_features=width_features,
                width_weights=width_weights,
            )
        blocks.append(block)
    return replace(program, blocks=tuple(blocks))


def _repeats(tables: list[Floats]) -> tuple[Ints, Ints] | None:
    """The first row of each set of equal rows, and each row's set; None if few rows repeat."""
    if len({len(table) for table in tables}) > 1:
        return None
    # Sorting one number a row is far cheaper than sorting rows; equality is confirmed below.
    keys = np.zeros(len(tables[0]))
    for place, table in enumerate(tables):
        keys += np.einsum("ij,j->i", table, np.sqrt(np.arange(table.shape[1]) + np.pi + place / 7))
    if np.count_nonzero(np.diff(np.sort(keys))) + 1 > WORTH_MERGING * len(keys):
        return None
    _, first, sets = np.unique(keys, return_index=True, return_inverse=True)
    if all(np.array_equal(table, table[first[sets]]) for table in tables):
        return first, sets
    return None
