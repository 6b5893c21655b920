"""Dataclasses whose arrays all have a value, or a line, for each row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bpcore.numerics.arrays import Bools, Ints
from bpcore.numerics.splits import at_most, generator


@dataclass(frozen=True)
class Columns:
    """A field may be another such table. Any field that is neither belongs to all the rows."""

    def _columns(self) -> dict[str, Any]:
        fields = ((name, getattr(self, name)) for name in self.__dataclass_fields__)
        return {name: value for name, value in fields if isinstance(value, np.ndarray | Columns)}

    def take(self, rows: Ints | Bools | slice) -> Self:
        taken: dict[str, Any] = {
            name: value.take(rows) if isinstance(value, Columns) else value[rows]
            for name, value in self._columns().items()
        }
        return replace(self, **taken)

    def followed_by(self, others: Sequence[Self]) -> Self:
        def joined(name: str, first: Any) -> Any:
            rest = [getattr(other, name) for other in others]
            if isinstance(first, Columns):
                return first.followed_by(rest)
            return np.concatenate([first, *rest])

        return replace(self, **{name: joined(name, v) for name, v in self._columns().items()})


@dataclass(frozen=True)
class ReadOnlyColumns(Columns):
    def __post_init__(self) -> None:
        for name, value in self._columns().items():
            if isinstance(value, np.ndarray) and value.flags.writeable:
                # A view, since the array may be the user's own.
                object.__setattr__(self, name, view := value.view())
                view.flags.writeable = False


@dataclass(frozen=True)
class ColumnsByArm(Columns):
    """Of rows that each have one of `arm_count` arms."""

    if TYPE_CHECKING:

        @property
        def arm(self) -> Ints: ...

        @property
        def arm_count(self) -> int: ...

    def __len__(self) -> int:
        return len(self.arm)

    @property
    def own(self) -> tuple[Ints, Ints]:
        """Picks each row's own arm from a (rows, arms) array."""
        return np.arange(len(self)), self.arm

    def of_arm(self, arm: int) -> Self:
        return self.take(self.arm == arm)

    def thin(self, limit: int, seed: int) -> Self:
        """About `limit` rows at most, taken from the largest arms first."""
        if len(self) <= limit:
            return self
        rng, arms = generator(seed, "thin"), self.arm_count
        by_size = sorted((np.flatnonzero(self.arm == arm) for arm in range(arms)), key=len)
        kept: list[Ints] = []
        for taken, rows in enumerate(by_size):
            kept.append(at_most(rows, (limit - sum(map(len, kept))) // (arms - taken), rng))
        return self.take(np.sort(np.concatenate(kept)))
