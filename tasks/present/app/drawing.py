"""Where things go in the page's pictures. Places are percentages, so the text keeps its size."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from matplotlib.ticker import MaxNLocator

from bpcore.data.figures import figure


@dataclass(frozen=True)
class Axis:
    low: float
    high: float

    @classmethod
    def around(cls, values: Iterable[float], least: float, most: float) -> "Axis":
        """With room on each side, up to the outcome's limits."""
        finite = [value for value in values if math.isfinite(value)] or [0.0]
        room = 0.15 * (max(finite) - min(finite)) or 0.15 * abs(finite[0]) or 1.0
        low, high = max(min(finite) - room, least), min(max(finite) + room, most)
        return cls(low, high) if low < high else cls(min(finite) - room, max(finite) + room)

    def place(self, value: float) -> float:
        return round(100 * min(max((value - self.low) / (self.high - self.low), 0), 1), 2)

    def stretch(self, low: float, high: float) -> str:
        start = self.place(low)
        return f"left: {start}%; width: {self.place(high) - start:.2f}%"

    @property
    def ticks(self) -> list[tuple[float, str]]:
        values = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(self.low, self.high)
        slack = 1e-9 * (self.high - self.low)
        return [
            (self.place(value), figure(value if abs(value) > slack else 0, 8))
            for value in values
            if self.low - slack <= value <= self.high + slack
        ]


@dataclass(frozen=True)
class Plot:
    across: Axis
    up: Axis

    def points(self, xs: Iterable[float], ys: Iterable[float]) -> str:
        pairs = zip(xs, ys, strict=True)
        return " ".join(f"{self.across.place(x)},{100 - self.up.place(y):.2f}" for x, y in pairs)


@dataclass(frozen=True)
class Count:
    """A chance as people out of 100. No model can vouch for all or for none."""

    chance: float

    @property
    def filled(self) -> int:
        return min(round(100 * self.chance), 99)

    @property
    def rest(self) -> "Count":
        return Count(1 - round(100 * self.chance) / 100)

    def __str__(self) -> str:
        count = round(100 * self.chance)
        return {0: "fewer than 1", 100: "more than 99"}.get(count, str(count))
