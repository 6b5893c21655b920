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
    differ from one another, from none and from all."""

    def written(values: Sequence[float], places: int) -> list[str]:
        fixed = (f"{100 * one:.{places}f}%" if not math.isnan(one) else _ABSENT for one in values)
        return list(fixed if places else map(percent, values))

    marks = [*shares, 0.0, 1.0]
    distinct = len(set(written(marks, _MOST_PLACES)))
    while len(set(written(marks, places))) < distinct and places < _MOST_PLACES:
        places += 1
    return written(shares, places)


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
