"""From bounds and a safe range to a recommendation."""

from numbers import Real
from typing import Any

import numpy as np

from bpcore.errors import InputError
from bpcore.numerics.arrays import Bools, Floats


def check_safe_range(safe_range: Any) -> tuple[float, float]:
    """The two ends as numbers. None, or an infinity, leaves that side open."""
    ends = list(safe_range) if isinstance(safe_range, list | tuple | np.ndarray) else []
    if len(ends) == 2 and all(end is None or isinstance(end, Real) for end in ends):
        low = -np.inf if ends[0] is None else float(ends[0])
        high = np.inf if ends[1] is None else float(ends[1])
        if low < high and (np.isfinite(low) or np.isfinite(high)):
            return low, high
    raise InputError(
        f"safe_range is {safe_range!r}. Give a low and a higher end, such as (2, 3); "
        "one of them may be None."
    )


def decide(
    arms: tuple[str, ...], bounds: Floats, flagged: Bools, safe_range: Any
) -> dict[str, np.ndarray]:
    """`bounds` is (rows, arms, 2) and `flagged` is (rows, arms). Returns columns by name."""
    low, high = check_safe_range(safe_range)
    lower, upper = bounds[..., 0], bounds[..., 1]
    # A flagged bound is not evidence either way.
    safe = (lower >= low) & (upper <= high) & ~flagged
    unsafe = ((upper < low) | (lower > high)) & ~flagged
    status = np.array(["uncertain", "safe", "unsafe"], dtype=object)[safe + 2 * unsafe]

    # Of several safe arms, take the one that stays farthest from an end of the range.
    room = np.full(safe.shape, -np.inf)
    room[safe] = np.minimum(lower[safe] - low, high - upper[safe])
    case = np.where(flagged.any(axis=1), 3, np.minimum(safe.sum(axis=1), 2))
    reasons = ["no arm is safe", "the only safe arm", "the safe arm with most room", "flagged"]
    choice = np.where((case == 1) | (case == 2), room.argmax(axis=1), len(arms))
    return {
        **{f"status_{arm}": status[:, index] for index, arm in enumerate(arms)},
        "recommendation": np.array([*arms, None], dtype=object)[choice],
        "reason": np.array(reasons, dtype=object)[case],
    }
