"""Numbers and names as the report writes them."""

import math
from collections.abc import Sequence
from typing import Any

from bpcore.conformal.rates import Estimate
from bpcore.data.figures import figure
from bpcore.effects.number_needed import NumberNeeded

_ABSENT = "\N{EN DASH}"
_MOST_PLACES = 3


def number(value: float, digits: int = 3) -> str:
    if math.isnan(value):
        return _ABSENT
    return "infinite" if math.isinf(value) else figure(value, digits)


def signed(value: float, digits: int = 3) -> str:
    return "+" * (value > 0) + number(value, digits)


def percent(share: float) -> str:
    """Never rounds some to none, or most to all."""
    if math.isnan(share):
        return _ABSENT
    if 0 < share < 0.0001:
        return "under 0.01%"
    if 0.999 < share < 1:
        return "over 99.9%"
    digits = 2 if share < 0.01 else 1 if share < 0.2 or share > 0.99 else 0
    text = f"{100 * share:.{digits}f}"
    return (text.rstrip("0").removesuffix(".") if digits else text) + "%"


def percents(shares: Sequence[float], places: int = 0) -> list[str]:
    """With at least so many decimal places, and as many more as it takes for unequal shares to
    differ. Some is never rounded to none, nor most to all."""

    def written(share: float, places: int) -> str:
        step = 10.0**-places
        if not places or math.isnan(share):
            return percent(share)
        if 0 < 100 * share < step / 2:
            return f"under {step:.{places}f}%"
        if 100 - step / 2 < 100 * share < 100:
            return f"over {100 - step:.{places}f}%"
        return f"{100 * share:.{places}f}%"

    distinct = len({written(share, _MOST_PLACES) for share in shares})
    while len({written(share, places) for share in shares}) < distinct:
        places += 1
    return [written(share, places) for share in shares]


def share_within(share: Estimate, places: int = 0) -> str:
    """With its 95% interval."""
    if math.isnan(share.estimate):
        return "not tested"
    return "{} ({} to {})".format(*percents([share.estimate, share.low, share.high], places))


def ratio_within(ratio: Estimate) -> str:
    """With its 95% interval, and places enough that no end is rounded onto 1."""

    def written(value: float) -> str:
        if math.isinf(value) or not 0.1 <= value < 10:
            return "infinity" if math.isinf(value) else figure(value, 2)
        return f"{value:.3f}" if round(value, 2) == 1 else f"{value:.2f}"

    if math.isnan(ratio.estimate):
        return "too few events to tell"
    return "{} ({} to {})".format(*map(written, vars(ratio).values()))


def needed(
    found: NumberNeeded, more: str = "one more", fewer: str = "one fewer", noun: str = ""
) -> str:
    """Such as "84 for one fewer (46 to 500)". People are rounded up, as is the custom."""

    def people(count: float) -> str:
        return "infinity" if math.isinf(count) else f"{math.ceil(abs(count) - 1e-9):,}"

    if math.isnan(found.estimate):
        return "too few rows to tell"
    way, other = (more, fewer) if found.estimate > 0 else (fewer, more)
    near, far = (found.low, found.high) if found.estimate > 0 else (found.high, found.low)
    size = "infinite" if math.isinf(found.estimate) else f"{people(found.estimate)} for {way}{noun}"
    if not found.through_infinity:
        return f"{size} ({people(near)} to {people(far)})"
    return f"{size} ({people(near)} for {way}, through no effect, to {people(far)} for {other})"


def p_value(chance: float) -> str:
    if math.isnan(chance):
        return _ABSENT
    if chance < 0.001:
        return "< 0.001"
    # Near 0.05, two places could put it on the wrong side.
    return f"{chance:.3f}" if chance < 0.1 else f"{chance:.2f}"


def joined(names: Sequence[str], word: str = "and") -> str:
    return f" {word} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def cell(value: Any) -> str:
    if value is None:
        return _ABSENT
    return number(value) if isinstance(value, float) else str(value)


def span(low: float, high: float) -> str:
    least, most = figure(low, 10), figure(high, 10)
    if low == high:
        return f"at {least}"
    if math.isinf(low):
        return f"at or below {most}"
    return f"at or above {least}" if math.isinf(high) else f"between {least} and {most}"
