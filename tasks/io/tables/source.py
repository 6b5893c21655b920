"""What every format is turned into before its columns are given types."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import IO, Any

import pyarrow as pa

from bpcore.errors import InputError
from bpcore.numerics.arrays import Ints

# Opens the file's content afresh, already decompressed.
Opener = Callable[[], AbstractContextManager[IO[bytes]]]


@dataclass(frozen=True)
class Batch:
    """Some rows: their numbers in the file, and a text or typed array for each column."""

    rows: Ints
    columns: list[pa.Array]


@dataclass(frozen=True)
class Source:
    # As the header has them: a name may be empty or repeated.
    names: list[str]
    # Each call starts again from the top, and gives at least one batch, of at most so many rows.
    batches: Callable[[int], Iterator[Batch]]
    # What was guessed or skipped. Reading the batches can add to it.
    notes: list[str]
    separator: str | None = None
    # Where the format states it up front.
    row_count: int | None = None
    # Where the format leaves the header to be found.
    header_row: int | None = None
    # By position, the stored numbers of each column that is given as their labels.
    codes: dict[int, pa.Array] = field(default_factory=dict)
    # By column: the `label` and the `values` that the file gives it, as a study file would.
    labels: dict[str, dict[str, Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Opened:
    """Rows that come from no single file, and what messages call them."""

    address: str
    source: Source

    def __str__(self) -> str:
        return self.address


def damaged(cause: Exception) -> InputError:
    return InputError(f"It is damaged or cut short ({str(cause)!r}). Export or copy it again.")
