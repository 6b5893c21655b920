"""Print a number as people write it."""

import math

# Beyond these, a row of zeros is harder to read than an exponent.
_SMALLEST, _LARGEST = 1e-6, 1e15


def figure(value: float, digits: int = 4) -> str:
    """17,720 or 0.0009123: `digits` significant figures, and every digit before the point."""
    if value == 0:
        return "0"
    if not _SMALLEST <= abs(value) < _LARGEST:
        return f"{value:.{digits}g}"
    places = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    text = f"{value:,.{places}f}"
    return text.rstrip("0").rstrip(".") if places else text


def round_up(value: float) -> float:
    """To two significant figures."""
    step = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / step - 1e-9) * step:.2g}")
