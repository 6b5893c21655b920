"""Check a study's costs on its rows, before anything is fitted."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bpcore.data.costs import costs_by_arm, read_costs, seems_as_paid
from bpcore.data.figures import figure
from bpcore.data.names import listing, quote
from bpcore.data.numbers import as_numbers
from bpcore.errors import InputError
from tasks.io.study.by_arm import columns_in
from tasks.io.study.keys import ByArm
from tasks.io.study.roles import Roles


def by_label(costs: ByArm | None, arms: tuple[str, ...]) -> dict[str, str | float]:
    return {} if costs is None else {arms[k]: one for k, one in costs_by_arm(costs, arms).items()}


def check_costs(
    rows: pd.DataFrame,
    roles: Roles,
    arms: tuple[str, ...],
    budget_per_person: float | None,
    problems: Mapping[str, InputError],
) -> None:
    """`problems` are those of the columns that could not be read."""
    if not roles.costs:
        return
    later = {
        roles.treatment: "the treatment",
        roles.outcome: "the outcome",
        roles.event: "the event",
    }
    later |= dict.fromkeys(roles.potential_outcomes.values(), "a potential outcome")
    for name in columns_in(roles.costs):
        if name in later:
            raise InputError(
                f"{quote(name)} is {later[name]}, so it cannot be a cost: a cost must be known "
                "before an arm is chosen. Give each arm a number, or name another column."
            )
        if name in problems:
            raise problems[name]
        own = [arm for arm, cost in roles.costs.items() if cost == name]
        _check_not_as_paid(rows[name], roles.arms_of(rows).isin(own).to_numpy(), own)
    least = read_costs(roles.costs, arms, rows).min(axis=1)
    weights = roles.sample_weight(rows)
    mean = np.average(least, weights=None if weights is None else as_numbers(weights, "weights"))
    if budget_per_person is not None and mean > budget_per_person * (1 + 1e-9):
        raise InputError(
            f"budget_per_person is {figure(budget_per_person, 6)}, and the cheapest choice costs "
            f"{figure(mean, 6)} a person. Raise it, or give only what each arm costs beyond the "
            "control."
        )


def _check_not_as_paid(column: pd.Series, had: np.ndarray, arms: list[str]) -> None:
    cost = as_numbers(column, f"the cost {quote(column.name)}")
    if seems_as_paid(cost, had):
        paid = cost > 0
        raise InputError(
            f"The cost {quote(column.name)} is empty or 0 for {1 - paid[~had].mean():.0%} of those "
            f"who did not have {listing(arms)}, so it seems to be what was paid. A budget needs "
            "what the arm would cost for everyone, as known before treatment. Give such a column, "
            f"or one number, such as its mean of {figure(cost[had & paid].mean())} "
            f"among those who paid. Then list {quote(column.name)} under `exclude`."
        )


def cost_warnings(roles: Roles) -> list[str]:
    if not (unused := [name for name in columns_in(roles.costs) if name not in roles.covariates]):
        return []
    return [
        f"The cost in {listing(unused)} is no covariate, though a budget chooses people by it. If "
        "it goes with the outcome or with who was treated, the gains and the risk will be wrong "
        "for those who are served. List it under `covariates` with the others, unless it was not "
        "known before treatment; then it cannot be the cost either."
    ]
