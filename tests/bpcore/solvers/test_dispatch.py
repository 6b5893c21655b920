"""Falling back, a user's own loss, bad programs and threads."""

import subprocess
import sys
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from bpcore.errors import InputError, SolverError
from bpcore.numerics.blas import one_blas_thread
from bpcore.solvers import dispatch, general, interior, solve, solve_many
from bpcore.solvers.program import Block, Program
from tests.bpcore.solvers import cases, reference


@pytest.fixture
def program():
    random = np.random.default_rng(0)
    X = random.normal(size=(50, 2))
    y = X[:, 0] + np.exp(0.5 * X[:, 1]) * random.normal(size=50)
    return Program((Block(X, y, np.full(50, 0.02), 0.01, 0.03),), "l2", 0.01)


@pytest.mark.parametrize("solver", ["auto", "native"])
def test_an_unconverged_solve_falls_back_and_says_so(program, monkeypatch, solver):
    converged = solve(program, solver)
    assert (converged.solver, converged.fell_back) == ("native", False)
    monkeypatch.setattr(interior, "MAX_ITERATIONS", 3)
    solution = solve(program, solver)
    assert (solution.solver, solution.fell_back) == ("cvxpy", True)
    assert solution.objective == pytest.approx(converged.objective, rel=1e-6)


@pytest.mark.parametrize("change", [-1e-3, np.nan])
def test_an_answer_that_the_rows_contradict_is_not_used(program, monkeypatch, change):
    honest = dispatch.solve_native

    def too_narrow(programs):
        (solution,) = honest(programs)
        solution.coefficients[0][-1, 1] += change
        return [solution]

    monkeypatch.setattr(dispatch, "solve_native", too_narrow)
    solution = solve(program)
    assert solution.fell_back
    assert reference.worst_breach(program, solution.coefficients) < 1e-7


def test_a_failure_is_put_in_words_and_spares_the_rest(program, monkeypatch):
    monkeypatch.setattr(general, "ATTEMPTS", ({"max_iter": 1},))
    own = replace(program, loss=lambda widths, weights: weights @ widths)
    failed, solved = solve_many([own, program])
    assert isinstance(failed, SolverError)
    assert solved.solver == "native"
    with pytest.raises(SolverError, match="stopped short of the optimum"):
        solve(own)


@pytest.mark.parametrize("y_unit", [1e-6, 1, 1e3, 1e9])
def test_an_own_loss_sees_widths_in_the_programs_units(program, y_unit):
    program, _ = cases.in_other_units(program, y_unit)
    own = solve(replace(program, loss=lambda widths, weights: weights @ cp.square(widths)))
    assert (own.solver, own.fell_back) == ("cvxpy", False)
    assert own.objective == pytest.approx(solve(program).objective, rel=1e-6)


@pytest.mark.parametrize(
    ("degree", "loss"),
    [
        (3, lambda widths, unit: cp.mean(widths**3)),
        (2, lambda widths, unit: cp.mean(cp.huber(widths, 4 * unit))),
        (2, lambda widths, unit: cp.sum_squares(cp.pos(widths - 3 * unit))),
        (1, lambda widths, unit: cp.sum_largest(widths, 5) + cp.norm(widths)),
    ],
)
def test_an_own_loss_gives_the_same_bounds_in_any_units(program, degree, loss):
    program = replace(program, alpha=0)
    objectives = []
    for unit in (1, 1e-6, 100, 1e9):
        moved, _ = cases.in_other_units(program, unit)
        own = replace(moved, loss=lambda widths, weights, unit=unit: loss(widths, unit))
        solution = solve(own)
        lower, upper = reference.bounds(own.blocks[0].features, solution.coefficients[0])
        objectives += [solution.objective / unit**degree]
        objectives += [loss(cp.Constant((upper - lower) / unit), 1).value]
    np.testing.assert_allclose(objectives, objectives[0], rtol=1e-6)


def test_an_own_loss_changes_the_bounds(program):
    (block,) = program.blocks
    calm = block.features[:, 1] < -0.5
    widths = []
    for loss in (lambda widths, weights: (weights * calm) @ widths, "l1"):
        coefficients = solve(replace(program, loss=loss)).coefficients
        assert reference.worst_breach(program, coefficients) < 1e-7
        lower, upper = reference.bounds(block.features[calm], coefficients[0])
        widths.append((upper - lower).mean())
    assert widths[0] < widths[1] - 0.01


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        (lambda widths, weights: weights @ cp.sqrt(widths), "not convex"),
        (lambda widths, weights: cp.square(widths), "one scalar"),
        (lambda widths, weights: 3.0, "one scalar"),
        (lambda widths: cp.sum(widths), "failed on the widths"),
        ("l3", "use one of l1, l2, linf"),
    ],
)
def test_a_bad_loss_is_refused(program, loss, message):
    with pytest.raises(InputError, match=message):
        solve(replace(program, loss=loss))


def test_a_loss_with_no_minimum_is_named(program):
    with pytest.raises(SolverError, match="no minimum"):
        solve(replace(program, loss=lambda widths, weights: -weights @ widths))


def test_a_solver_that_cannot_be_used_is_refused(program):
    with pytest.raises(InputError, match="cannot take your own loss"):
        solve(replace(program, loss=lambda widths, weights: cp.max(widths)), "native")
    with pytest.raises(InputError, match="use one of auto, native, cvxpy"):
        solve(program, "fast")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"beta_lower": -0.1}, "beta_lower is -0.1"),
        ({"beta_upper": np.nan}, "beta_upper is nan"),
        ({"y": np.full(50, np.inf)}, "one finite number"),
        ({"features": np.full((50, 2), np.nan)}, "missing or infinite"),
        ({"features": np.zeros((49, 2))}, "one row for each weight"),
        ({"weights": np.zeros(50)}, "not all zero"),
    ],
)
def test_bad_numbers_are_refused(program, change, message):
    with pytest.raises(InputError, match=message):
        solve(replace(program, blocks=(replace(program.blocks[0], **change),)))


def test_overlapping_solves_hold_one_thread_until_the_last_ends():
    def threads():
        return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    with threadpool_limits(2):
        before, first, second = threads(), one_blas_thread(), one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        during = threads()
        second.__exit__(None, None, None)
        assert (during, threads()) == (1, before)


def test_cvxpy_is_not_imported_until_it_is_needed():
    code = "import sys, bpcore.solvers; sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
