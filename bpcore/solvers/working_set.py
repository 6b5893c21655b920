"""Solves a problem of many rows from the few that lie near its bounds.

After Portnoy and Koenker's preprocessing for quantile regression. A pilot fit on a sample says
which rows are near a bound. Rows well inside it are dropped, and rows well outside it become one
row, their weighted mean. That relaxes the program, so an answer that leaves each such row on the
side expected of it is the optimum of the whole. Otherwise the set grows and is solved again.
"""

from dataclasses import replace

import numpy as np

from bpcore.arrays import Bools, Floats
from bpcore.solvers.batch import KN, Problem, Side
from bpcore.solvers.interior import interior_point
from bpcore.solvers.program import Solution

MAX_ROUNDS = 8
# A row left out may be this far on the wrong side, in standard deviations of the outcome.
ROW_TOLERANCE = 1e-8


def working_size(problem: Problem) -> int | None:
    """How many rows to keep for each bound, or None if too many for a working set to pay."""
    rows = max(max(len(p.sides[0].targets), p.crossing_rows.shape[1]) for p in problem)
    features = max(pair.guess.shape[1] for pair in problem)
    size = max(int(KN.get("size", 0.3) * (rows * features) ** (2 / 3)), 500)
    return size if KN.get("pay", 4) * size <= rows else None


def solve_by_working_set(problem: Problem, size: int) -> Solution | None:
    norms = _norms(problem)
    (pilot,) = interior_point([_sample(problem, norms, size)], relative_gap=1e-3)
    if pilot is None:
        return interior_point([problem])[0]
    iterations = pilot.iterations
    problem = _guessing(problem, pilot)

    # One array for each set of rows: the two sides and the crossing rows of each block, and
    # last the ceiling rows. Only an outcome row may be expected outside.
    margins = _margins(problem, pilot, ceiling=None)
    has_budget = [flag for pair in problem for flag in (*(s.budget > 0 for s in pair.sides), False)]
    outside = [(m < 0) & flag for m, flag in zip(margins, [*has_budget, False], strict=True)]
    signs = [np.where(mask, -1.0, 1.0) for mask in outside]
    distances = [s * m / norm for s, m, norm in zip(signs, margins, norms, strict=True)]
    sizes = [size, size, size // 4] * len(problem) + [size // 2]
    kept = [_smallest(*each) for each in zip(distances, sizes, strict=True)]

    for _ in range(MAX_ROUNDS):
        relaxed = _relax(problem, kept, outside)
        (solution,) = interior_point([relaxed])
        if solution is None:
            break
        iterations += solution.iterations
        ceiling = _summed_widths(relaxed, solution).max(initial=0.0)
        settled = True
        log = []
        for place, margin in enumerate(_margins(problem, solution, ceiling)):
            expected = np.where(kept[place], np.inf, signs[place] * margin)
            wrong = np.count_nonzero(expected < -ROW_TOLERANCE)
            log.append(int(wrong))
            if wrong:
                settled = False
                # The wrong rows, and with them those that were nearly wrong.
                kept[place] |= _smallest(
                    expected / norms[place], min(sizes[place], 2 * wrong + sizes[place] // 8)
                )
                if wrong > sizes[place] // 4:
                    sizes[place] *= 2
                    kept[place] |= _smallest(distances[place], sizes[place])
        if KN.get("w"):
            print("   ", pilot.iterations, solution.iterations, sizes, log)
        if settled:
            return replace(solution, iterations=iterations)
    return interior_point([problem])[0]


def _smallest(values: Floats, count: int) -> Bools:
    chosen = np.full(len(values), count >= len(values))
    if count < len(values):
        chosen[np.argpartition(values, count)[:count]] = True
    return chosen


def _guessing(problem: Problem, solution: Solution) -> Problem:
    found = zip(problem, solution.coefficients, strict=True)
    return tuple(replace(pair, guess=coefficients) for pair, coefficients in found)


def _norms(problem: Problem) -> list[Floats]:
    """Each row's length. Rows are whitened, so a fit's error at a row grows with it."""
    squares = [
        np.einsum("ij,ij->j", rows, rows)
        for pair in problem
        for rows in (pair.sides[0].rows, pair.sides[1].rows, pair.crossing_rows)
    ]
    ceiling = sum(np.einsum("ij,ij->j", p.ceiling_rows, p.ceiling_rows) for p in problem)
    return [np.sqrt(square) for square in (*squares, ceiling)]


def _summed_widths(problem: Problem, solution: Solution) -> Floats:
    found = zip(problem, solution.coefficients, strict=True)
    return np.sum([c.sum(axis=0) @ pair.ceiling_rows for pair, c in found], axis=0)


def _margins(problem: Problem, solution: Solution, ceiling: float | None) -> list[Floats]:
    """How far each row is inside its bound, from crossing, or below the ceiling."""
    margins = []
    for pair, coefficients in zip(problem, solution.coefficients, strict=True):
        sides = zip(pair.sides, coefficients, strict=True)
        margins += [bound @ side.rows - side.targets for side, bound in sides]
        margins.append(coefficients.sum(axis=0) @ pair.crossing_rows)
    summed = _summed_widths(problem, solution)
    if ceiling is None:
        # Widths are often nearly level, and then it is the outlying rows that decide.
        ceiling = summed.max(initial=0.0) + 1e-3
    return [*margins, ceiling - summed]


def _with_mean(rows: Floats, kept: Bools) -> Floats:
    """The kept width rows and the mean row, whose constraint the others imply."""
    if not rows.shape[1]:
        return rows
    return np.column_stack([rows[:, kept], rows @ np.full(len(kept), 1 / len(kept))])


def _sample(problem: Problem, norms: list[Floats], size: int) -> Problem:
    """A small problem like the whole: its most extreme rows, and a sample for the rest."""
    random = np.random.default_rng(0)
    ceiling = _smallest(-norms[-1], size // 4)
    pairs = []
    for block, pair in enumerate(problem):
        outlying = _smallest(-norms[3 * block], size // 8)
        sides = []
        for side, guess in zip(pair.sides, pair.guess, strict=True):
            certain = outlying | _smallest(guess @ side.rows - side.targets, size // 2)
            rest = np.where(certain, 0.0, side.weights)
            chance = np.where(certain, 1.0, np.minimum(rest * (size / 2 / (rest.sum() or 1)), 1))
            drawn = random.random(len(chance)) < chance
            weights = side.weights[drawn] / chance[drawn]
            sides.append(_side(side.rows[:, drawn], side.targets[drawn], weights, side.budget))
        crossing = _smallest(-norms[3 * block + 2], size // 4)
        pairs.append(
            replace(
                pair,
                sides=tuple(sides),
                crossing_rows=_with_mean(pair.crossing_rows, crossing),
                ceiling_rows=_with_mean(pair.ceiling_rows, ceiling),
            )
        )
    return tuple(pairs)


def _relax(problem: Problem, kept: list[Bools], outside: list[Bools]) -> Problem:
    pairs = []
    for block, pair in enumerate(problem):
        sides = []
        for place, side in enumerate(pair.sides, start=3 * block):
            near = kept[place]
            rows, targets, weights = side.rows[:, near], side.targets[near], side.weights[near]
            far = side.weights * (outside[place] & ~near)
            if (total := far.sum()) > 0:
                rows = np.column_stack([rows, side.rows @ far / total])
                targets = np.append(targets, side.targets @ far / total)
                weights = np.append(weights, total)
            sides.append(_side(rows, targets, weights, side.budget))
        pairs.append(
            replace(
                pair,
                sides=tuple(sides),
                crossing_rows=_with_mean(pair.crossing_rows, kept[3 * block + 2]),
                ceiling_rows=_with_mean(pair.ceiling_rows, kept[-1]),
            )
        )
    return tuple(pairs)


def _side(rows: Floats, targets: Floats, weights: Floats, budget: float) -> Side:
    total = weights.sum()
    return Side(rows, targets, weights / total, budget / total)
