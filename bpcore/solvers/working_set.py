"""Solves a problem of many rows from the few that lie near its bounds.

After Portnoy and Koenker's preprocessing for quantile regression. A pilot fit on a sample says
which rows are near a bound. Rows well inside it are dropped, and rows well outside it become one
row, their weighted mean. That relaxes the program, so an answer that leaves each such row on the
side expected of it is the optimum of the whole. Otherwise the set grows and is solved again.

Lists here have an entry for each set of constraints: the lower side, the upper side and the
crossing rows of each block in turn, and last the ceiling rows.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from bpcore.numerics.arrays import Bools, Floats
from bpcore.solvers.batch import Problem, Side
from bpcore.solvers.interior import interior_point
from bpcore.solvers.program import Solution
from bpcore.solvers.start import level_for_budget

MAX_ROUNDS = 12
PILOT_TOLERANCE = 1e-3
# A row left out may be this far on the wrong side, in standard deviations of the outcome.
ROW_TOLERANCE = 1e-8


@dataclass
class Watch:
    """One set of constraints: which of its rows are kept, and where the rest are expected."""

    norms: Floats
    # Rows that the pilot found outside their bound, and how far from it each row was.
    outside: Bools
    distances: Floats
    size: int
    kept: Bools = field(init=False)

    def __post_init__(self) -> None:
        self.kept = _smallest(self.distances, self.size)

    def admit_surprises(self, margins: Floats) -> bool:
        """Keep the rows that are not where they were expected, and say if there were any."""
        expected = np.where(self.kept, np.inf, np.where(self.outside, -margins, margins))
        surprises = int(np.count_nonzero(expected < -ROW_TOLERANCE))
        if surprises:
            # With them come those that nearly were, which would be next.
            count = min(self.size, 2 * surprises + self.size // 8)
            self.kept |= _smallest(expected / self.norms, count)
        if surprises > self.size // 4:
            self.size *= 2
            self.kept |= _smallest(self.distances, self.size)
        return surprises > 0


def working_size(problem: Problem) -> int | None:
    """How many rows to keep for each bound, or None if too many for a working set to pay."""
    rows = max(max(len(p.sides[0].targets), p.crossing_rows.shape[1]) for p in problem)
    features = max(pair.guess.shape[1] for pair in problem)
    size = max(int(0.3 * (rows * features) ** (2 / 3)), 500)
    return size if 5 * size <= rows else None


def solve_by_working_set(problem: Problem, size: int) -> Solution | None:
    """The optimum, or None if a relaxation is not solved or the set does not settle."""
    norms = _norms(problem)
    (pilot,) = interior_point([_sample(problem, norms, size)], PILOT_TOLERANCE)
    if pilot is None:
        return None
    found = zip(problem, pilot.coefficients, strict=True)
    problem = tuple(replace(pair, guess=coefficients) for pair, coefficients in found)
    watches = _watches(problem, _margins(problem, pilot, problem), norms, size)
    iterations = pilot.iterations
    for _ in range(MAX_ROUNDS):
        relaxed = _relax(problem, watches)
        (solution,) = interior_point([relaxed])
        if solution is None:
            return None
        iterations += solution.iterations
        checks = zip(watches, _margins(problem, solution, relaxed), strict=True)
        surprised = [watch.admit_surprises(margins) for watch, margins in checks]
        if not any(surprised):
            return replace(solution, iterations=iterations)
    return None


def _watches(
    problem: Problem, margins: list[Floats], norms: list[Floats], size: int
) -> list[Watch]:
    def over_widths(distances: Floats, norms: Floats, size: int) -> Watch:
        return Watch(norms, np.zeros(len(norms), dtype=bool), distances / norms, size)

    watches = []
    for block, pair in enumerate(problem):
        for place, side in enumerate(pair.sides, start=3 * block):
            # The sample misjudges what is spent, so move its bound to spend the true budget.
            budget = np.array(side.budget)
            inside = margins[place] + level_for_budget(-margins[place], side.weights, budget)
            outside = inside < 0
            # The rows that a pilot misplaces number about this: a quantile's standard error.
            misplaced = np.sqrt(len(inside) * outside.sum() * len(side.rows) / size)
            band = max(size, int(2 * misplaced))
            watches.append(Watch(norms[place], outside, np.abs(inside) / norms[place], band))
        watches.append(over_widths(margins[3 * block + 2], norms[3 * block + 2], size // 4))
    # Under linf the widths are often level, and then it is the outlying rows that decide.
    return [*watches, over_widths(margins[-1] + PILOT_TOLERANCE, norms[-1], size // 2)]


def _smallest(values: Floats, count: int) -> Bools:
    if count >= len(values):
        return np.ones(len(values), dtype=bool)
    limit = np.partition(values, count)[count]
    chosen = values < limit
    chosen[np.flatnonzero(values == limit)[: count - np.count_nonzero(chosen)]] = True
    return chosen


def _norms(problem: Problem) -> list[Floats]:
    """Each row's length. Rows are whitened, so a fit's error at a row grows with it."""
    norms, ceiling = [], np.zeros(problem[0].ceiling_rows.shape[1])
    for pair in problem:
        outcome, width = (
            np.einsum("ij,ij->j", rows, rows) for rows in (pair.sides[0].rows, pair.crossing_rows)
        )
        norms += [np.sqrt(outcome)] * 2 + [np.sqrt(width)]
        ceiling += width[: len(ceiling)]
    return [*norms, np.sqrt(ceiling)]


def _summed_widths(problem: Problem, solution: Solution) -> Floats:
    found = zip(problem, solution.coefficients, strict=True)
    return np.sum([c.sum(axis=0) @ pair.ceiling_rows for pair, c in found], axis=0)


def _margins(problem: Problem, solution: Solution, solved: Problem) -> list[Floats]:
    """How far each row is inside its bound, from crossing, or below `solved`'s ceiling."""
    margins = []
    for pair, coefficients in zip(problem, solution.coefficients, strict=True):
        sides = zip(pair.sides, coefficients, strict=True)
        margins += [bound @ side.rows - side.targets for side, bound in sides]
        margins.append(coefficients.sum(axis=0) @ pair.crossing_rows)
    ceiling = _summed_widths(solved, solution).max(initial=0.0)
    return [*margins, ceiling - _summed_widths(problem, solution)]


def _with_mean(rows: Floats, kept: Bools) -> Floats:
    """The kept width rows and the mean row, whose constraint the others imply."""
    if not rows.shape[1]:
        return rows
    return np.column_stack(
        [rows[:, np.flatnonzero(kept)], rows @ np.full(len(kept), 1 / len(kept))]
    )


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
            drawn = np.flatnonzero(random.random(len(chance)) < chance)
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


def _relax(problem: Problem, watches: list[Watch]) -> Problem:
    pairs = []
    for block, pair in enumerate(problem):
        sides = []
        for place, side in enumerate(pair.sides, start=3 * block):
            near = np.flatnonzero(watches[place].kept)
            rows, targets, weights = side.rows[:, near], side.targets[near], side.weights[near]
            far = side.weights * (watches[place].outside & ~watches[place].kept)
            if (total := far.sum()) > 0:
                rows = np.column_stack([rows, side.rows @ far / total])
                targets = np.append(targets, side.targets @ far / total)
                weights = np.append(weights, total)
            sides.append(_side(rows, targets, weights, side.budget))
        pairs.append(
            replace(
                pair,
                sides=tuple(sides),
                crossing_rows=_with_mean(pair.crossing_rows, watches[3 * block + 2].kept),
                ceiling_rows=_with_mean(pair.ceiling_rows, watches[-1].kept),
            )
        )
    return tuple(pairs)


def _side(rows: Floats, targets: Floats, weights: Floats, budget: float) -> Side:
    total = weights.sum()
    return Side(rows, targets, weights / total, budget / total)
