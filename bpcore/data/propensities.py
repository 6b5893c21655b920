"""Check propensities that the user knows, in whichever form they come."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bpcore.data.labels import match_labels, sort_labels
from bpcore.data.names import listing, quote
from bpcore.data.numbers import as_numbers, first_of
from bpcore.data.vectors import as_frame, as_series, is_numbered, row_name
from bpcore.errors import InputError
from bpcore.numerics.arrays import Floats, Ints

# Allows for probabilities rounded to two places, such as 0.33 three times.
_SUM_TOLERANCE = 0.021
# Right propensities make independent rows this much likelier when swapped at most once in as many
# studies. The standard errors guard against rows of one person, and against rough estimates.
_ODDS_AGAINST = 1_000
_STANDARD_ERRORS = 2.5


def check_propensity(
    propensity: Any, arms: Sequence[str], n_rows: int, rows: Ints | None = None
) -> Floats:
    """Probabilities of shape (rows, arms), each row summing to one.

    With two arms, a number or a vector is P(T = the arm that is not the control). With any number,
    a DataFrame or dict is read by arm label and a 2-D array in sorted label order. Where `rows` is
    given, only those positions are checked and returned.
    """
    columns = {
        arm: _column(values, n_rows, rows) for arm, values in _by_arm(propensity, arms).items()
    }
    result = np.zeros((n_rows if rows is None else len(rows), len(arms)))
    for arm, column in columns.items():
        result[:, arm] = column.to_numpy()
    if len(columns) < len(arms):
        (given,) = columns
        result[:, 1 - given] = 1.0 - result[:, given]
    total = result.sum(axis=1)
    wrong = np.abs(total - 1.0) > _SUM_TOLERANCE
    if wrong.any():
        first = int(wrong.argmax())
        raise InputError(
            "The propensities of a row must sum to 1 over the arms, but those of "
            f"{row_name(columns[0], first)} sum to {total[first]:.3g}."
        )
    return result / total[:, None]


def check_direction(
    known: Floats, arm: Ints, arms: Sequence[str], person: Ints, weights: Floats
) -> None:
    """Refuse propensities that fit the arms received far better with two of them swapped."""
    logs = np.log(np.maximum(known, 1e-3))
    for a, b in combinations(range(len(arms)), 2):
        side = ((arm == a).astype(float) - (arm == b)) * weights / weights.mean()
        gain = np.bincount(person, side * (logs[:, b] - logs[:, a]))
        if gain.sum() > max(
            np.log(_ODDS_AGAINST), _STANDARD_ERRORS * gain.std() * len(gain) ** 0.5
        ):
            raise InputError(
                "The known propensities run against the arms received, and would fit far better "
                f"with {quote(arms[a])} and {quote(arms[b])} swapped. They give arm "
                f"{quote(arms[b])} a mean chance of {known[:, b].mean():.0%}, and "
                f"{known[arm == b, b].mean():.0%} among the {(arm == b).mean():.0%} who received "
                "it. With two arms, a single column is the probability of the arm that is not the "
                f"control ({quote(arms[0])}). Name the control, or give each column under its "
                "arm's label."
            )


def _by_arm(propensity: Any, arms: Sequence[str]) -> dict[int, Any]:
    if not isinstance(propensity, Mapping | pd.DataFrame) and np.ndim(propensity) == 2:
        propensity = as_frame(propensity)
    if isinstance(propensity, Mapping | pd.DataFrame):
        keys = list(propensity.keys())
        bare = [key.removeprefix("propensity_") if isinstance(key, str) else key for key in keys]
        positions = match_labels(pd.Series(bare, dtype=object), arms).tolist()
        if isinstance(propensity, pd.DataFrame):
            numbered = is_numbered(propensity.columns)
            if numbered and len(keys) == len(arms):
                positions = [list(arms).index(label) for label in sort_labels(arms)]
            elif len(keys) == 1 and (numbered or positions == [-1]):
                return _by_arm(propensity.iloc[:, 0], arms)
        complete = sorted(positions) == list(range(len(arms)))
        if not complete and not (len(arms) == 2 and positions in ([0], [1])):
            raise InputError(
                f"The propensity needs one column for each arm ({listing(arms)}), "
                f"but has {listing(keys) or 'none'}."
            )
        return {arm: propensity[key] for arm, key in zip(positions, keys, strict=True)}
    if len(arms) != 2:
        raise InputError(
            f"With {len(arms)} arms, give the propensity as a DataFrame or dict with an entry "
            f"for each of {listing(arms)}."
        )
    return {1: propensity}


def _column(values: Any, n_rows: int, rows: Ints | None) -> pd.Series:
    name = "the propensity"
    column = as_series(np.full(n_rows, values) if np.ndim(values) == 0 else values, name)
    if len(column) != n_rows:
        raise InputError(f"The propensity has {len(column):,} rows, but X has {n_rows:,}.")
    if rows is not None:
        column = column.iloc[rows]
    numbers = as_numbers(column, name, "Give probabilities between 0 and 1.")
    wrong = ~((numbers >= 0) & (numbers <= 1))
    if wrong.any():
        raise InputError(
            f"A propensity must be a probability between 0 and 1, but {first_of(column, wrong)}."
        )
    return pd.Series(numbers, index=column.index)
