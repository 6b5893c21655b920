"""From bounds and a safe range to a recommendation."""

from numbers import Real
from typing import Any

import numpy as np

from bpcore.answers.caution import Check
from bpcore.answers.chances import best_arms
from bpcore.errors import InputError
from bpcore.numerics.arrays import Bools, Floats
from bpcore.settings import check_safe_range


def check_risk(risk: Any) -> float:
    if isinstance(risk, bool) or not isinstance(risk, Real) or not 0 < float(risk) <= 1:
        raise InputError(
            f"risk is {risk!r}. Use a share above 0 and up to 1, such as 0.1 to recommend an arm "
            "only where its chance of a safe outcome is at least 0.9."
        )
    return float(risk)


def decide(
    arms: tuple[str, ...],
    bounds: Floats,
    flagged: Bools,
    safe_range: Any,
    chance: Floats | float = 0.0,
) -> dict[str, np.ndarray]:
    """`bounds` is (rows, arms, 2). `flagged` and the `chance` of a safe outcome, which breaks ties,
    are (rows, arms). Returns columns by name."""
    low, high = check_safe_range(safe_range)
    lower, upper = bounds[..., 0], bounds[..., 1]
    # A flagged bound is not evidence either way.
    safe = (lower >= low) & (upper <= high) & ~flagged
    unsafe = ((upper < low) | (lower > high)) & ~flagged

    # Of several safe arms, take the one that stays farthest from an end of the range.
    room = np.full(safe.shape, -np.inf)
    # An open bound at an open end has no distance, so the other end decides.
    with np.errstate(invalid="ignore"):
        room[safe] = np.fmin(lower[safe] - low, high - upper[safe])
    case = np.where(flagged.any(axis=1), 3, np.minimum(safe.sum(axis=1), 2))
    reasons = ["no arm is safe", "the only safe arm", "the safe arm with most room", "flagged"]
    best = np.where(room == room.max(axis=1, keepdims=True), chance, -1).argmax(axis=1)
    choice = np.where((case == 1) | (case == 2), best, len(arms))
    return _columns(arms, safe, unsafe, choice, np.array(reasons, dtype=object)[case])


def decide_by_chance(
    arms: tuple[str, ...], worst: Floats, best: Floats, flagged: Bools, check: Check
) -> dict[str, np.ndarray]:
    """`worst` and `best` are each arm's least and greatest chance of a safe outcome, which differ
    only under hidden confounding. A flag rules out its own arm and no other."""
    arm, chance = best_arms(worst, flagged)
    # However much risk is accepted, an arm is not called safe at worse than even odds.
    threshold = check.threshold
    sure = max(threshold if np.isfinite(threshold) else 1 - check.risk, 0.5)
    safe, unsafe = (worst >= max(threshold, 0.5)) & ~flagged, (best < 1 - sure) & ~flagged
    case = np.where(chance < 0, 4, 2 * (chance >= threshold) + flagged.any(axis=1))
    reasons = [
        *("no arm is safe", "no unflagged arm is safe"),
        *("the highest chance", "the highest chance of the unflagged arms", "flagged"),
    ]
    if check.shortfall is not None:
        case = np.where(chance >= 1 - check.risk, len(reasons), case)
        reasons.append(check.too_few_rows)
    choice = np.where(chance >= threshold, arm, len(arms))
    return _columns(arms, safe, unsafe, choice, np.array(reasons, dtype=object)[case])


def _columns(
    arms: tuple[str, ...], safe: Bools, unsafe: Bools, choice: np.ndarray, reason: np.ndarray
) -> dict[str, np.ndarray]:
    status = np.array(["uncertain", "safe", "unsafe"], dtype=object)[safe + 2 * unsafe]
    return {
        **{f"status_{arm}": status[:, index] for index, arm in enumerate(arms)},
        "recommendation": np.array([*arms, None], dtype=object)[choice],
        "reason": reason,
    }
