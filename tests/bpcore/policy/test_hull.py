"""The knapsack, against a linear program and against every choice there is."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from bpcore.policy.hull import Steps
from bpcore.policy.options import Options


def problem(seed, most_rows=30):
    """Some have ties, free arms, or a control that is not the cheapest."""
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, most_rows), rng.integers(2, 6)
    gain, cost = rng.normal(0.5, 1, shape), rng.exponential(2, shape)
    if seed % 2:
        gain, cost = gain.round(), cost.round()
    gain[:, 0], cost[:, 0] = 0, cost[:, 0] * (seed % 3 == 0)
    allowed = (rng.random(shape) < 0.8) | (np.arange(shape[1]) == 0)
    least = np.where(allowed, cost, np.inf).min(axis=1).sum()
    return Options(gain, allowed, cost=cost), least + rng.random() * shape[0] * 2


def optimum(options, budget, weight=1.0):
    rows, arms = options.merit.shape
    weight = np.broadcast_to(weight, rows)[:, None]
    return -linprog(
        -(weight * options.merit).ravel(),
        A_ub=(weight * options.cost).reshape(1, -1),
        b_ub=[budget],
        A_eq=np.kron(np.eye(rows), np.ones(arms)),
        b_eq=np.ones(rows),
        bounds=[(0, int(one)) for one in options.allowed.ravel()],
    ).fun


def test_an_allocation_is_the_optimum_to_one_person_and_never_passes_the_budget():
    bound = 0
    for seed in range(150):
        options, budget = problem(seed)
        steps = Steps.of(options)
        bought = steps.within(budget)
        own = np.arange(len(steps.start)), steps.chosen(bought)
        assert options.allowed[own].all()
        assert options.cost[own].sum() <= budget
        one_step = 0.0 if bought.all() else (steps.cost / steps.price)[bought.argmin()]
        short = optimum(options, budget) - options.merit[own].sum()
        assert -1e-7 <= short <= one_step + 1e-7
        bound += not bought.all()
    assert 30 < bound < 140


def test_steps_bought_in_part_reach_the_optimum_of_weighted_people_exactly():
    for seed in range(60):
        options, _ = problem(seed)
        steps, rng = Steps.of(options), np.random.default_rng(seed)
        weight = rng.integers(0, 4, len(steps.start)) * 1.0
        spend = weight @ steps.least + rng.random() * weight.sum()
        mixed = steps.mixed(steps.shares(spend, weight), options.merit.shape[1])
        assert mixed.min() > -1e-12 and np.allclose(mixed.sum(axis=1), 1)
        assert weight @ (mixed * options.cost).sum(axis=1) <= spend + 1e-9
        gain = weight @ (mixed * options.merit).sum(axis=1)
        assert gain == pytest.approx(optimum(options, spend, weight), abs=1e-6)


def test_no_choice_gains_more_for_what_the_line_has_spent():
    for seed in range(30):
        options, _ = problem(seed, most_rows=5)
        steps, rows = Steps.of(options), np.arange(len(options.merit))
        every = np.array([*itertools.product(*map(np.flatnonzero, options.allowed))])
        costs, gains = (of[rows, every].sum(axis=1) for of in (options.cost, options.merit))
        for count in range(len(steps.cost) + 1):
            own = rows, steps.chosen(np.arange(len(steps.cost)) < count)
            best = gains[costs <= options.cost[own].sum() + 1e-9].max()
            assert options.merit[own].sum() == pytest.approx(best)


def two_arms(gain, cost):
    gain, cost = (np.column_stack([np.zeros(len(gain)), of]) for of in (gain, cost))
    return Steps.of(Options(gain, np.ones(gain.shape, dtype=bool), cost=cost))


def test_what_the_next_in_line_cannot_use_goes_on_down_the_line():
    steps = two_arms([100, 3, 2, 1], [50, 4, 7, 5])
    assert steps.chosen(steps.within(10)).tolist() == [0, 1, 0, 1]
    assert steps.ranks().tolist() == [1, 2, 3, 4]


def test_a_sum_that_is_over_only_in_binary_fits():
    steps = two_arms(np.linspace(2, 1, 300), np.full(300, 0.1))
    assert steps.within(20).sum() == 200
    assert steps.within(19.999999).sum() == 199


def test_a_price_leaves_out_all_who_tie_where_the_budget_cannot_reach_them_all():
    steps = two_arms([3, 2, 2 + 1e-15, 1], np.ones(4))
    served = [(steps.price <= steps.price_within(k, np.ones(4))).sum() for k in range(5)]
    assert served == [0, 1, 1, 3, 4]
