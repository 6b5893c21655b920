"""Numbers and names as the report writes them."""

import math
from collections.abc import Sequence
from typing import Any

from bpcore.conformal.rates import Estimate
from bpcore.data.figures import figure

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
