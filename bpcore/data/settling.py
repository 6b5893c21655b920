"""What is settled by looking at the outcomes: the horizon, and whether they can be bounded."""

from dataclasses import replace

import numpy as np

from bpcore.data.cohort import Cohort
from bpcore.data.figures import figure
from bpcore.data.names import listing
from bpcore.data.outcomes import Outcomes, cut_at_horizon
from bpcore.errors import InputError
from bpcore.numerics.arrays import Bools, Floats, Ints


def settle_outcomes(cohort: Cohort, may_see: Bools | None = None) -> Cohort:
    """Only the rows `may_see`, by default all, have a say in the horizon."""
    may_see = np.ones(len(cohort), dtype=bool) if may_see is None else may_see
    given = Outcomes(
        cohort.y, cohort.followed, cohort.horizon, notes=cohort.notes, cause=cohort.cause
    )
    found, name = cut_at_horizon(given, cohort.arm, may_see), cohort.outcome_name
    seen = ~np.isnan(found.y)
    values = found.y[seen]
    _check_outcome(values, cohort.arm[seen], cohort.arms, name)
    return replace(
        cohort,
        y=found.y,
        followed=found.followed,
        cause=found.cause,
        horizon=found.horizon,
        notes=found.notes,
        warnings=(
            *cohort.warnings,
            *found.warnings,
            *_binary_warning(values, name),
            *_stray_value_warning(values, name),
        ),
    )


def _check_outcome(y: Floats, arm: Ints, arms: tuple[str, ...], name: str) -> None:
    if len(y) == 0:
        raise InputError(f"No row has both a treatment and a value of {name}.")
    empty = [label for k, label in enumerate(arms) if not (arm == k).any()]
    if empty:
        raise InputError(
            f"No row of arm {listing(empty)} has a value of {name}. "
            "Fill those outcomes in, or remove the arm's rows."
        )
    if y.min() == y.max():
        raise InputError(
            f"Every value of {name} is {figure(y[0], 6)}, so there is nothing to bound. "
            "Choose an outcome that varies."
        )


def _binary_warning(y: Floats, name: str) -> list[str]:
    low, high = y.min(), y.max()
    if ((y > low) & (y < high)).any():
        return []
    return [
        f"Bounds on a binary outcome say little, and {name} takes only two values "
        f"({figure(low)} and {figure(high)}): many bounds will span both. "
        "Each person's chance says more."
    ]


def _stray_value_warning(y: Floats, name: str) -> list[str]:
    low, high = np.quantile(y, [0.05, 0.95])
    beyond = np.maximum(low - y, y - high)
    if high == low or beyond.max() <= 20 * (high - low):
        return []
    return [
        f"One value of {name} is {figure(y[beyond.argmax()], 6)}, though nine in ten lie between "
        f"{figure(low, 3)} and {figure(high, 3)}. If it is a slip or a code for missing, mend it: "
        "it widens the bounds and moves the means."
    ]
