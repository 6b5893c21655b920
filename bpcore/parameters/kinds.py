"""The values that a parameter may take: in Python, in a study file and as a flag."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, Literal, NewType

from bpcore.errors import InputError

# In a study file: text that may look like a number, two ends, and a scikit-learn class by name.
Label = NewType("Label", str)
Ends = NewType("Ends", tuple)
Named = NewType("Named", str)


@dataclass(frozen=True)
class Kind:
    written: Any  # The type in a study file, within pydantic's `limits`.
    wanted: str = ""
    accepts: Callable[[Any], bool] = lambda value: True
    convert: Callable[[Any], Any] = lambda value: value
    limits: dict[str, float] = field(default_factory=dict)

    def check(self, name: str, value: Any) -> Any:
        if not self.accepts(value):
            raise InputError(f"{name} is {value!r}. Use {self.wanted}.")
        return self.convert(value)


def choice(*words: str, other: Callable[[Any], bool] = lambda value: False) -> Kind:
    def accepts(value: Any) -> bool:
        return value in words if isinstance(value, str) else other(value)

    return Kind(Literal[words], f"one of: {', '.join(words)}", accepts)


def number(wanted: str, **limits: float) -> Kind:
    """A finite number. `limits` are any of gt, ge, lt and le."""

    def accepts(value: Any) -> bool:
        is_finite = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
        return is_finite and all(getattr(float(value), f"__{k}__")(v) for k, v in limits.items())

    return Kind(float, wanted, accepts, float, limits)


def share(example: str) -> Kind:
    return number(f"a share between 0 and 1, such as {example}", gt=0, lt=1)


def at_least(low: float, below: float | None = None) -> Kind:
    if below is None:
        return number(f"a number that is at least {low:g}", ge=low)
    return number(f"a number that is at least {low:g} and below {below:g}", ge=low, lt=below)


def as_range(ends: Any, or_equal: bool = False) -> tuple[float, float] | None:
    """Two rising ends, where None leaves a side open; None if `ends` is no such thing."""
    is_sequence = isinstance(ends, list | tuple) or getattr(ends, "ndim", 0) > 0
    ends = list(ends) if is_sequence else []
    if len(ends) != 2 or not all(end is None or isinstance(end, Real) for end in ends):
        return None
    low = -math.inf if ends[0] is None else float(ends[0])
    high = math.inf if ends[1] is None else float(ends[1])
    return (low, high) if low < high or (or_equal and low == high) else None


def _as_levels(levels: Any) -> tuple[float, ...] | None:
    is_sequence = isinstance(levels, list | tuple | range) or getattr(levels, "ndim", 0) == 1
    if not is_sequence or not all(map(number("").accepts, levels)):
        return None
    return tuple(sorted(map(float, levels))) if 2 <= len({*levels}) == len(levels) <= 8 else None


# NumPy's booleans have the same name as Python's.
SWITCH = Kind(bool, "True or False", lambda value: type(value).__name__ == "bool", bool)
LABEL = Kind(Label, "a label")
LABELS = Kind(tuple[Label, ...], "a label, or a list of labels")
DOSES = Kind(
    Literal["auto"] | tuple[float, ...],
    "'auto', or two to eight different doses such as [0, 10, 20]",
    lambda levels: levels == "auto" if isinstance(levels, str) else bool(_as_levels(levels)),
    lambda levels: _as_levels(levels) or levels,
)
LOSS = choice("l1", "l2", "linf", other=callable)
SEED = Kind(int, "a whole number, a RandomState or None", limits={"ge": 0, "lt": 2**32})
CORES = Kind(
    int, "a number of cores, -1 for all, or None", lambda n: isinstance(n, Integral) and n != 0, int
)
LEARNER = Kind(
    Named,
    "a scikit-learn regressor or, for a yes or no, classifier",
    lambda it: hasattr(it, "fit") and hasattr(it, "predict"),
)
CLASSIFIER = Kind(
    Literal["auto", "logistic"] | Named,
    "'auto', 'logistic' or a scikit-learn classifier that has predict_proba",
    lambda model: hasattr(model, "predict_proba") or model in ("auto", "logistic"),
)
LIMITS = Kind(
    Literal["auto"] | Ends | None,
    "'auto', None for no limits, or a low and a higher end such as (0, 100); "
    "either end may be None",
    lambda ends: ends == "auto" if isinstance(ends, str) else ends is None or bool(as_range(ends)),
    lambda ends: as_range(ends) or ends,
)
