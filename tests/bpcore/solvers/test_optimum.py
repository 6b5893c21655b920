"""Both solvers reach the optimum of an independent statement, and meet its constraints."""

import json
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from bpcore import BoundRegressor
from bpcore.solvers import solve, solve_many
from bpcore.solvers.program import LOSSES, Block, Program
from tests.bpcore.solvers import cases, reference


def assert_optimal(program, solution, best, y_unit=1.0, factor=1.0):
    found = reference.objective(program, solution.coefficients) / factor
    # The reference is itself good to about 1e-8, and sometimes stops that far above the optimum.
    assert best * (1 - 1e-6) - 1e-7 <= found <= best * (1 + 1e-6) + 1e-8
    assert solution.objective / factor == pytest.approx(found, rel=1e-6, abs=1e-8)
    assert reference.worst_breach(program, solution.coefficients) <= 1e-6 * y_unit
    assert 0 <= solution.gap / factor <= 1e-6 * best + 1e-8
    assert max(solution.primal_residual, solution.dual_residual) <= 1e-6


@pytest.fixture(scope="module")
def solved():
    optima = json.loads(reference.OPTIMA.read_text())
    return [cases.random_program(seed) for seed in range(len(optima))], optima


def test_the_recorded_optima_are_those_of_the_reference(solved):
    programs, optima = (each[:6] for each in solved)
    assert [reference.optimum(program) for program in programs] == pytest.approx(optima, rel=1e-7)


def test_the_cases_are_awkward_and_not_trivial(solved):
    programs, optima = solved
    blocks = [block for program in programs for block in program.blocks]
    assert {len(p.blocks) for p in programs if p.loss == "linf"} == {1, 2, 3, 8}
    assert sum(program.alpha == 0 for program in programs) >= 10
    assert sum(block.beta_upper == 0 for block in blocks) >= 10
    assert sum(not block.weights.all() for block in blocks) >= 10
    assert sum(block.features.shape[1] > len(block.y) for block in blocks) >= 10
    assert np.median(optima) > 0.5


@pytest.mark.parametrize(
    ("y_unit", "feature_unit"), [(1, 1), (1e-6, 1), (1e9, 1), (1e-6, 1e6), (1e9, 1e-5)]
)
def test_native_reaches_the_optimum_in_any_units(solved, y_unit, feature_unit):
    programs, optima = solved
    moved = [cases.in_other_units(program, y_unit, feature_unit) for program in programs]
    solutions = solve_many([program for program, _ in moved], "native")
    for (program, factor), solution, best in zip(moved, solutions, optima, strict=True):
        assert_optimal(program, solution, best, y_unit, factor)
    assert sum(solution.solver != "native" for solution in solutions) < 0.01 * len(programs)


@pytest.mark.parametrize("first", [0, pytest.param(27, marks=pytest.mark.slow)])
def test_cvxpy_reaches_the_optimum(solved, first):
    for seed, (program, best) in list(enumerate(zip(*solved, strict=True)))[first : first + 27]:
        y_unit = (1e-6, 1e9)[seed % 2]
        program, factor = cases.in_other_units(program, y_unit)
        solution = solve(program, "cvxpy")
        assert (solution.solver, solution.fell_back) == ("cvxpy", False)
        assert_optimal(program, solution, best, y_unit, factor)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("kernel", ["linear", "poly", "rbf", "spline"])
def test_the_solvers_agree_on_every_kernel(kernel, loss):
    random = np.random.default_rng(3)
    X = random.normal(size=(60, 2))
    y = np.sin(2 * X[:, 0]) + 0.3 * random.normal(size=60)
    native, general = (
        BoundRegressor(loss, kernel=kernel, solver=solver).fit(X, y).solution_
        for solver in ("native", "cvxpy")
    )
    assert native.solver == "native"
    assert native.objective == pytest.approx(general.objective, rel=1e-6)


@pytest.mark.parametrize("solver", ["native", "cvxpy"])
@pytest.mark.parametrize("quantile", [0.6, 0.9])
def test_l1_is_non_crossing_quantile_regression(solver, quantile):
    """Theorem 3: with the budgets that quantile regression spends, L1 finds the same bounds."""
    random = np.random.default_rng(1)
    X = random.uniform(size=(90, 2))
    y = X[:, 0] + X[:, 1] ** 3 * random.normal(size=90)
    weights = cases.make_weights(90, random)
    X, y, weights, penalty = X[weights > 0], y[weights > 0], weights[weights > 0], 1e-4

    def pinball(errors, level):
        return weights @ cp.maximum(level * errors, (level - 1) * errors)

    fitted = cp.Variable((3, 2))
    lower, upper = reference.bounds(X, fitted)
    loss = pinball(y - lower, 1 - quantile) + pinball(y - upper, quantile)
    problem = cp.Problem(
        cp.Minimize(loss + penalty * cp.sum_squares(fitted[:-1])), [lower <= upper]
    )
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)

    spent = (weights @ np.maximum(excess, 0) for excess in (lower.value - y, y - upper.value))
    # The two pinball losses are (1 - quantile) * mean width + both mean violations.
    program = Program((Block(X, y, weights, *spent),), "l1", penalty / (1 - quantile))
    np.testing.assert_allclose(solve(program, solver).coefficients[0], fitted.value, atol=1e-4)
    if quantile == 0.6:
        assert (upper.value - lower.value).min() < 1e-7, "the non-crossing constraint should bind"


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("y", [[5.0], [0.1] * 7, [-3e9] * 7, [0.0] * 7])
def test_a_constant_outcome_is_its_own_bounds(loss, y):
    X = np.arange(len(y), dtype=float)[:, None]
    block = Block(X, np.array(y), np.full(len(y), 1 / len(y)), 0.01, 0.01)
    solution = solve(Program((block,), loss, 0.01))
    assert not solution.fell_back
    np.testing.assert_allclose(reference.bounds(X, solution.coefficients[0]), [y, y], atol=1e-5)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_zero_budget_covers_even_the_lightest_row(loss):
    y, weights = np.array([0.0, 1.0, 2.0, 9.0]), np.array([0.3, 0.3, 0.4, 1e-14])
    solution = solve(Program((Block(np.empty((4, 0)), y, weights, 0, 0),), loss, 0))
    np.testing.assert_allclose(solution.coefficients[0], [[0, 9]], atol=1e-6)


def test_a_row_of_zero_weight_is_absent():
    (block,) = (program := cases.random_program(1)).blocks[:1]
    block = replace(block, width_features=None, width_weights=None)
    wild = replace(
        block,
        features=np.vstack([block.features, 1e12 * block.features[:1]]),
        y=np.append(block.y, 1e15),
        weights=np.append(block.weights, 0),
    )
    plain, padded = (solve(replace(program, blocks=(b,))) for b in (block, wild))
    np.testing.assert_allclose(padded.coefficients, plain.coefficients, atol=1e-8)


@pytest.mark.slow
def test_an_answer_does_not_depend_on_its_batch(solved):
    programs = solved[0][:54]
    together = solve_many(programs)
    for program, batched, again in zip(programs, together, solve_many(programs), strict=True):
        alone = solve(program).coefficients
        for place, block in enumerate(program.blocks):
            np.testing.assert_array_equal(batched.coefficients[place], again.coefficients[place])
            np.testing.assert_allclose(
                reference.bounds(block.features, batched.coefficients[place]),
                reference.bounds(block.features, alone[place]),
                atol=1e-4,
            )
