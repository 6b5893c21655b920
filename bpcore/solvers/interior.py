"""A primal-dual interior-point method with Mehrotra's steps, run on a batch of problems at once."""

from collections.abc import Sequence

import numpy as np

from bpcore.numerics.arrays import Floats
from bpcore.solvers.batch import Problem, stack
from bpcore.solvers.iterate import Point, dual_residual, gradient, overspend, split
from bpcore.solvers.newton import NewtonSystem
from bpcore.solvers.program import Solution
from bpcore.solvers.start import barrier_masses, starting_point

MAX_ITERATIONS = 120
# On the duality gap relative to the objective, and on the budgets.
TOLERANCE = 1e-8
# Objectives are near one. Below this, the gap is relative to this instead.
SMALL_OBJECTIVE = 1e-3
# The dual residual is the hardest to shrink, and it may be this many tolerances.
DUAL_ALLOWANCE = 10
TRUSTED_REACH = 0.1


# A problem that overflows or cannot be factored becomes not-a-number, and leaves the batch.
@np.errstate(all="ignore")
def interior_point(
    problems: Sequence[Problem], tolerance: float = TOLERANCE
) -> list[Solution | None]:
    """Each problem's optimum, coefficients shaped as its `guess`; None where it is not reached."""
    batch = stack(problems)
    masses = barrier_masses(batch)
    point = starting_point(batch, masses)
    places = np.arange(len(problems))
    results: list[Solution | None] = [None] * len(problems)
    for iteration in range(MAX_ITERATIONS):
        slope = gradient(batch, point.coefficients)
        objective = ((slope + batch.linear[:, :, None]) * point.coefficients).sum(
            axis=(1, 2, 3)
        ) / 2
        objective += point.ceiling
        over = overspend(batch, split(batch, point.slacks))
        gap = np.vecdot(point.slacks, point.duals)
        gap += np.abs(over * split(batch, point.duals).budget).sum(axis=(1, 2))
        allowed = tolerance * np.maximum(objective, SMALL_OBJECTIVE)
        done = gap <= allowed
        if done.any():
            primal = np.abs(over).max(axis=(1, 2))
            dual, added = dual_residual(batch, point, slope)
            gap += added
            done &= gap <= DUAL_ALLOWANCE * allowed
            done &= (primal <= tolerance) & (dual <= DUAL_ALLOWANCE * tolerance)
            for at in np.flatnonzero(done):
                found = zip(point.coefficients[at], problems[places[at]], strict=True)
                results[places[at]] = Solution(
                    coefficients=tuple(c[:, -pair.guess.shape[1] :].copy() for c, pair in found),
                    objective=float(objective[at]),
                    gap=float(gap[at]),
                    primal_residual=float(primal[at]),
                    dual_residual=float(dual[at]),
                    iterations=iteration,
                    solver="native",
                )
        going = ~done & np.isfinite(gap)
        if not going.any():
            break
        if not going.all():
            batch, point = batch.select(going), point.select(going)
            places, masses, slope, over, allowed = (
                each[going] for each in (places, masses, slope, over, allowed)
            )
        # Aiming far below the tolerance would only spoil the system while residuals catch up.
        _advance(NewtonSystem(batch, point, slope, over), masses, least_gap=allowed / 10)
    return results


def _advance(system: NewtonSystem, masses: Floats, least_gap: Floats) -> None:
    """Predict with a step aimed at no gap at all, then correct it and move the point."""
    point = system.point
    gap = np.vecdot(point.slacks, point.duals)
    predictor = system.step(np.zeros_like(masses))
    primal, dual = _reach(point, predictor)
    predicted = (
        gap
        + primal * np.vecdot(predictor.slacks, point.duals)
        + dual * np.vecdot(point.slacks, predictor.duals)
        + primal * dual * np.vecdot(predictor.slacks, predictor.duals)
    )
    aim = np.maximum(gap * np.minimum(predicted / gap, 1) ** 3, least_gap)[:, None] * masses
    # A predictor that stops almost at once says little, and in full can throw the point far off.
    trust = np.minimum(np.minimum(primal, dual) / TRUSTED_REACH, 1)
    aim -= trust[:, None] * predictor.slacks * predictor.duals
    aim /= point.slacks
    step = system.step(aim)

    primal, dual = _reach(point, step)
    # Keep well off the boundary until nearly full steps show that the optimum is close.
    share = np.maximum(0.95, 0.999 * np.minimum(primal, dual))
    primal, dual = share * primal, share * dual
    point.coefficients += primal[:, None, None, None] * step.coefficients
    point.ceiling += primal * step.ceiling
    point.slacks += primal[:, None] * step.slacks
    point.duals += dual[:, None] * step.duals


def _reach(point: Point, step: Point) -> tuple[Floats, Floats]:
    """How much of the step, at most all, keeps the slacks positive, and how much the duals."""
    return (
        -1 / (step.slacks / point.slacks).min(axis=1, initial=-1),
        -1 / (step.duals / point.duals).min(axis=1, initial=-1),
    )
