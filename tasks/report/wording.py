"""Numbers and names as the report writes them."""

import math
from typing import Any

_ABSENT = "\N{EN DASH}"


def number(value: float) -> str:
    """Three significant figures, with no exponent at everyday sizes."""
    if math.isnan(value):
        return _ABSENT
    if math.isinf(value):
        return "infinite"
    if value == 0 or not 1e-4 <= abs(value) < 1e12:
        return f"{value:.3g}"
    return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"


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


def cell(value: Any) -> str:
    if value is None:
        return _ABSENT
    return number(value) if isinstance(value, float) else str(value)


def span(low: float, high: float) -> str:
    if math.isinf(low):
        return f"at or below {high:g}"
    return f"at or above {low:g}" if math.isinf(high) else f"between {low:g} and {high:g}"
