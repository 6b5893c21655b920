"""The native solver: small problems go into batches, and large ones through a working set."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from bpcore.numerics.cores import for_each
from bpcore.solvers.batch import Problem, to_problem
from bpcore.solvers.interior import interior_point
from bpcore.solvers.program import Solution
from bpcore.solvers.scaling import SIDES, ScaledProgram
from bpcore.solvers.working_set import solve_by_working_set, working_size

# Batching saves Python's overhead, until the arrays no longer fit the processor's cache.
BATCH_NUMBERS = 200_000
# What a batch may spend on padding a problem to the size of its largest, in numbers.
PADDING_NUMBERS = 20_000


def solve_native(programs: Sequence[ScaledProgram]) -> list[Solution | None]:
    """Each program's optimum, or None where the tolerances were not met."""
    parts = [_independent_parts(program) for program in programs]
    problems = [problem for part in parts for problem in part]
    large = {place: size for place, each in enumerate(problems) if (size := working_size(each))}
    settled = for_each(lambda place: solve_by_working_set(problems[place], large[place]), large)
    found: dict[int, Solution | None] = {p: s for p, s in zip(large, settled, strict=True) if s}
    # What the working set did not settle is solved whole, with the small ones.
    for places in _batches(problems, [p for p in range(len(problems)) if p not in found]):
        found.update(zip(places, interior_point([problems[p] for p in places]), strict=True))
    in_order = (found[place] for place in range(len(problems)))
    return [_combine([next(in_order) for _ in part]) for part in parts]


def _independent_parts(program: ScaledProgram) -> list[Problem]:
    problem = to_problem(program)
    return [problem] if program.loss == "linf" else [(pair,) for pair in problem]


def _numbers(problem: Problem) -> int:
    """About how many numbers an iteration goes through; each row has some 12 of its own."""
    rows = sum(
        2 * len(pair.sides[0].targets) + pair.crossing_rows.shape[1] + pair.ceiling_rows.shape[1]
        for pair in problem
    )
    features = max(pair.guess.shape[1] for pair in problem)
    return rows * (features + 12) + (2 * len(problem) * features) ** 2


def _batches(problems: list[Problem], places: list[int]) -> Iterator[list[int]]:
    """Groups of problems of one kind and about one size."""

    def kind(place: int) -> tuple[int, bool]:
        return len(problems[place]), problems[place][0].ceiling_rows.size > 0

    sizes = {place: _numbers(problems[place]) for place in places}
    for _, alike in groupby(sorted(places, key=lambda p: (kind(p), -sizes[p])), key=kind):
        batch = [next(alike)]
        for place in alike:  # noqa: B031
            largest = sizes[batch[0]]
            if largest * len(batch) > BATCH_NUMBERS or largest - sizes[place] > PADDING_NUMBERS:
                yield batch
                batch = []
            batch.append(place)
        yield batch


def _combine(parts: list[Solution | None]) -> Solution | None:
    """One solution from its independent parts', with each lower bound's sign put back."""
    solved = [part for part in parts if part is not None]
    if len(solved) < len(parts):
        return None
    return Solution(
        coefficients=tuple(c.T * SIDES for part in solved for c in part.coefficients),
        objective=sum(part.objective for part in solved),
        gap=sum(part.gap for part in solved),
        primal_residual=max(part.primal_residual for part in solved),
        dual_residual=max(part.dual_residual for part in solved),
        iterations=max(part.iterations for part in solved),
        solver="native",
    )
