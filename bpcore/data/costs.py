"""What each arm costs for each person, and the budget that pays for them."""

from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bpcore.data.figures import figure
from bpcore.data.labels import match_labels
from bpcore.data.names import find_column, listing, quote
from bpcore.data.numbers import as_numbers, first_of
from bpcore.data.vectors import as_frame, as_series, check_aligned, row_name
from bpcore.errors import InputError
from bpcore.numerics.arrays import Bools, Floats, Ints

# By judgement: a cost that so few rows of the other arms have was recorded only where it was paid.
_HARDLY_ANY, _FEWEST_ROWS = 0.05, 20


def read_costs(costs: Any, arms: tuple[str, ...], X: Any) -> Floats:
    """(rows, arms). `costs` maps an arm to a number, a value a row or a column of X. One of those
    alone is the cost of every arm but the control, which is free unless it is named."""
    frame = as_frame(X)
    found = np.zeros((len(frame), len(arms)))
    for arm, cost in costs_by_arm(_with_arms(costs, arms, frame), arms).items():
        name = f"the cost of arm {quote(arms[arm])}"
        if isinstance(cost, str):
            column = frame.iloc[:, find_column(cost, list(frame.columns), name[4:])]
            found[:, arm] = _each(column, f"column {quote(cost)}, {name}")
        elif pd.api.types.is_list_like(cost):
            check_aligned(X=X if isinstance(X, pd.DataFrame) else range(len(frame)), costs=cost)
            column = as_series(cost, name)
            found[:, arm] = _each(column.set_axis(frame.index), name)
        else:
            found[:, arm] = check_amount(name.replace("the", "The", 1), cost)
    return found


def costs_by_arm(costs: Any, arms: tuple[str, ...]) -> dict[int, Any]:
    """Each cost as it was given, by its arm's place."""
    if costs is None:
        raise InputError(f"costs is missing. Give each arm's, such as {{{quote(arms[1])}: 40}}.")
    if not isinstance(costs, Mapping | pd.DataFrame):
        return dict.fromkeys(range(1, len(arms)), costs)
    by_arm: dict[int, Any] = {}
    places = match_labels(pd.Series(list(costs), dtype=object), arms).tolist()
    for (label, cost), arm in zip(costs.items(), places, strict=True):
        if arm < 0:
            raise InputError(
                f"costs names {quote(label)}, which is not an arm. The arms are {listing(arms)}."
            )
        if arm in by_arm:
            raise InputError(f"costs names the arm {quote(arms[arm])} twice. Keep one.")
        by_arm[arm] = cost
    if absent := [label for arm, label in enumerate(arms) if arm and arm not in by_arm]:
        raise InputError(
            f"costs has no cost for {listing(absent)}. Give one for every arm but the control, "
            f"{quote(arms[0])}, with 0 for an arm that is free."
        )
    return by_arm


def seems_as_paid(cost: Floats, had: Bools) -> bool:
    """Such a cost would make an arm look free for everyone who went without it."""
    if min(had.sum(), (~had).sum()) < _FEWEST_ROWS:
        return False
    return bool(np.mean(cost[~had] > 0) <= _HARDLY_ANY <= np.mean(cost[had] > 0) / 10)


def check_not_as_paid(costs: Floats, arm: Ints, arms: tuple[str, ...]) -> None:
    """`costs` is (rows, arms), and `arm` is what each row had."""
    for label, cost in zip(arms, costs.T, strict=True):
        # One column may serve several arms.
        had = np.isin(arm, np.flatnonzero((costs == cost[:, None]).all(axis=0)))
        if seems_as_paid(cost, had):
            raise InputError(
                f"The cost of arm {quote(label)} is 0 for {np.mean(cost[~had] == 0):.0%} of those "
                "who did not have it, so it seems to be what was paid. A budget needs what the arm "
                "would cost for everyone, as known before treatment. Give that, or one number, "
                f"such as its mean of {figure(cost[had & (cost > 0)].mean())} among those who paid."
            )


def check_amount(name: str, amount: Any) -> float:
    """A cost or a budget."""
    is_number = isinstance(amount, Real | Decimal) and not isinstance(amount, bool)
    if not is_number or not 0 <= float(amount) < np.inf:
        shown = amount.item() if isinstance(amount, np.generic) else amount
        raise InputError(f"{name} is {shown!r}. Give a finite number, 0 or more.")
    return float(amount)


def _with_arms(costs: Any, arms: tuple[str, ...], frame: pd.DataFrame) -> Any:
    """A Series may be by arm. An array may have a column an arm, with or without the control."""
    if isinstance(costs, pd.Series) and 0 < len(costs) <= len(arms):
        by_arm = not costs.index.equals(frame.index) and match_labels(costs.index, arms).min() >= 0
        return costs.to_dict() if by_arm else costs
    if isinstance(costs, np.ndarray) and costs.ndim == 2 and 0 <= len(arms) - costs.shape[1] <= 1:
        return dict(zip(arms[-costs.shape[1] :], costs.T, strict=True))
    return costs


def _each(column: pd.Series, name: str) -> Floats:
    values = as_numbers(column, name, "Write each cost as a number alone, in one unit.")
    if (missing := np.isnan(values)).any():
        count, row = int(missing.sum()), row_name(column, int(missing.argmax()))
        raise InputError(
            f"A value is missing in {name}: {row}{f' (one of {count:,} such rows)' * (count > 1)}. "
            "Fill in what the arm would cost for that person, even if they did not have it."
        )
    if (negative := values < 0).any():
        raise InputError(
            f"A value is negative in {name}: {first_of(column, negative)}. A cost is 0 or more. "
            "If the arm saves money, give the control's cost too, and each cost in full."
        )
    return values
