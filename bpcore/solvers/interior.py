"""A primal-dual interior-point method with Mehrotra's steps, run on a batch of problems at once."""

from collections.abc import Sequence

import numpy as np

from bpcore.arrays import Floats
from bpcore.solvers.batch import KN, Batch, Problem, stack
from bpcore.solvers.iterate import Point, dual_residual, gradient, overspend, split
from bpcore.solvers.newton import NewtonSystem
from bpcore.solvers.program import Solution
from bpcore.solvers.start import barrier_masses, starting_point

MAX_ITERATIONS = 150
RELATIVE_GAP = 1e-8
# Objectives are near one, so this matters only where the optimum is about zero.
ABSOLUTE_GAP = 1e-11
PRIMAL_TOLERANCE = 1e-9
DUAL_TOLERANCE = 1e-7


@np.errstate(all="ignore")
def interior_point(
    problems: Sequence[Problem], relative_gap: float = RELATIVE_GAP
) -> list[Solution | None]:
    """Each problem's optimum, coefficients shaped as its `guess`; None where it is not reached."""
    batch = stack(problems)
    masses = barrier_masses(batch)
    point = starting_point(batch, masses)
    places = np.arange(len(problems))
    results: list[Solution | None] = [None] * len(problems)
    for iteration in range(MAX_ITERATIONS):
        slope = gradient(batch, point.coefficients)
        objective = ((slope + batch.linear) * point.coefficients).sum(axis=(1, 2, 3)) / 2
        objective += point.ceiling
        over = overspend(batch, split(batch, point.slacks))
        products = np.vecdot(point.slacks, point.duals)
        gap = products + np.abs(over * split(batch, point.duals).budget).sum(axis=(1, 2))
        done = gap <= relative_gap * objective + ABSOLUTE_GAP
        if KN.get("v"):
            print(
                iteration,
                objective,
                products,
                gap,
                over.ravel(),
                dual_residual(batch, point, slope),
                split(batch, point.duals).budget.ravel(),
            )
        if done.any():
            primal, dual = np.abs(over).max(axis=(1, 2)), dual_residual(batch, point, slope)
            done &= (primal <= PRIMAL_TOLERANCE * relative_gap / RELATIVE_GAP) & (
                dual <= 10 * relative_gap
            )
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
        if not going.all():
            if not going.any():
                break
            batch, point = batch.select(going), point.select(going)
            places, masses, slope = places[going], masses[going], slope[going]
            over, products = over[going], products[going]
        _advance(NewtonSystem(batch, point, slope, over), masses, products)
    return results


def _advance(system: NewtonSystem, masses: Floats, products: Floats) -> None:
    point = system.point
    affine = system.step(np.zeros_like(masses))
    primal, dual = _reach(point, affine)
    left = (
        products
        + primal * np.vecdot(affine.slacks, point.duals)
        + dual * np.vecdot(point.slacks, affine.duals)
        + primal * dual * np.vecdot(affine.slacks, affine.duals)
    )
    mu = products * np.clip(left / products, 1e-2, 1) ** KN["pw"]
    centre = mu[:, None] * masses
    so = {
        0: 1.0,
        1: (primal * dual)[:, None],
        2: np.minimum(primal, dual)[:, None],
        3: np.sqrt(np.minimum(primal, dual))[:, None],
    }[KN.get("som", 0)]
    aim = (centre - so * affine.slacks * affine.duals) / point.slacks
    step = system.step(aim)
    primal, dual = _reach(point, step)
    for _ in range(KN["corr"]):
        tp, td = np.minimum(primal + KN["grow"], 1), np.minimum(dual + KN["grow"], 1)
        trial = (point.slacks + tp[:, None] * step.slacks) * (
            point.duals + td[:, None] * step.duals
        )
        fix = np.maximum(np.clip(trial, 0.1 * centre, 10 * centre) - trial, -10 * centre)
        aim2 = aim + fix / point.slacks
        step2 = system.step(aim2)
        p2, d2 = _reach(point, step2)
        if (p2 + d2 > primal + dual).all():
            aim, step, primal, dual = aim2, step2, p2, d2
        else:
            break
    f = KN["frac"]
    if KN.get("ad"):
        f = np.maximum(f, np.minimum(primal, dual) * 0.999)
    primal, dual = f * primal, f * dual
    if KN.get("v"):
        print("     ", primal, dual, mu / products)
    point.coefficients += primal[:, None, None, None] * step.coefficients
    point.ceiling += primal * step.ceiling
    point.slacks += primal[:, None] * step.slacks
    point.duals += dual[:, None] * step.duals


def _reach(point: Point, step: Point) -> tuple[Floats, Floats]:
    primal = -1 / np.minimum((step.slacks / point.slacks).min(axis=1), -1)
    dual = -1 / np.minimum((step.duals / point.duals).min(axis=1), -1)
    if not KN["split"]:
        primal = dual = np.minimum(primal, dual)
    return primal, dual
