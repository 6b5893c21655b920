"""A working set ends at the optimum of all the rows."""

import pytest

from bpcore.solvers import working_set
from bpcore.solvers.batch import to_problem
from bpcore.solvers.interior import interior_point
from bpcore.solvers.native import solve_native
from bpcore.solvers.program import Block, Program
from bpcore.solvers.scaling import scale
from tests.bpcore.solvers import cases


@pytest.mark.parametrize("seed", [*range(21), 24, 25, 26])
def test_it_matches_the_whole_solve(seed):
    """Sixty rows are far too few, so those sets must grow."""
    problem = to_problem(scale(cases.random_program(seed, rows=1600)))
    (whole,) = interior_point([problem])
    found = working_set.solve_by_working_set(problem, 60 if seed % 2 else 300)
    assert found.objective == pytest.approx(whole.objective, rel=1e-6, abs=1e-9)


def test_a_set_that_does_not_settle_gives_way_to_the_whole_solve(monkeypatch):
    scaled = scale(cases.random_program(1, rows=6000))
    assert working_set.working_size(to_problem(scaled))
    (settled,) = solve_native([scaled])
    monkeypatch.setattr(working_set, "MAX_ROUNDS", 0)
    (whole,) = solve_native([scaled])
    assert whole.iterations != settled.iterations
    assert whole.objective == pytest.approx(settled.objective, rel=1e-7)


def test_repeated_rows_are_merged():
    (block, *_) = cases.random_program(1).blocks
    repeated = (array.repeat(50, axis=0) for array in (block.features, block.y, block.weights))
    (merged,) = scale(Program((Block(*repeated, 0.01, 0.01),), "l2", 0.1)).blocks
    assert len(merged.y) <= len(block.y)
    assert len(merged.width_rows) <= len(block.y)
