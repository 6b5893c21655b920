"""Settle each column's decimal mark or date order, from evidence anywhere in the file."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pyarrow as pa

from bpcore.data.encoder import Kind
from bpcore.data.names import quote
from bpcore.data.numbers import limit_advice
from bpcore.errors import InputError
from bpcore.numerics.arrays import Bools, Ints
from tasks.io.tables.options import ReadOptions
from tasks.io.tables.spellings import Readings


class StrayValueError(InputError):
    """A column of numbers or dates holds something else."""


class DetectionLimitError(StrayValueError):
    """A column of numbers holds values such as "<0.3", which only a covariate may."""

    def __init__(self, name: str, cell: "Cell", count: int) -> None:
        self.where = cell.one_of(count)
        super().__init__(
            f"Expected numbers in column {quote(name)}, but {self.where}. {limit_advice(cell.text)}"
        )


@dataclass(frozen=True)
class Cell:
    row: int
    text: str

    def one_of(self, count: int) -> str:
        others = f" (one of {count:,} such rows)" if count > 1 else ""
        return f"row {self.row} holds {quote(self.text)}{others}"


@dataclass
class Evidence:
    """What the cells of one column have shown so far."""

    name: str
    kind: Kind
    # For each convention, how many cells do not fit it, and the first of them.
    misfit_count: dict[str, int] = field(default_factory=dict)
    first_misfit: dict[str, Cell] = field(default_factory=dict)
    # For each pair of conventions, the first cell that they read differently.
    disputed: dict[frozenset[str], Cell] = field(default_factory=dict)
    # The first cell beyond a detection limit, and how many are.
    first_limit: Cell | None = None
    limit_count: int = 0

    def add(self, readings: Readings, cells: pa.Array, rows: Ints) -> None:
        def first(where: Bools) -> Cell:
            position = int(where.argmax())
            return Cell(int(rows[position]), cells[position].as_py())

        if readings.beyond_limit is not None:
            self.first_limit = self.first_limit or first(readings.beyond_limit)
            self.limit_count += int(readings.beyond_limit.sum())
        for convention in readings.values:
            misfits = readings.misfits(convention)
            count = self.misfit_count.get(convention, 0)
            self.misfit_count[convention] = count + int(misfits.sum())
            if misfits.any():
                self.first_misfit.setdefault(convention, first(misfits))
        for (a, a_values), (b, b_values) in combinations(readings.values.items(), 2):
            differ = (a_values != b_values) & ~np.isnan(a_values) & ~np.isnan(b_values)
            if differ.any():
                self.disputed.setdefault(frozenset((a, b)), first(differ))

    @property
    def possible(self) -> list[str]:
        return [convention for convention, count in self.misfit_count.items() if count == 0]


def proven(columns: Iterable[Evidence]) -> set[str]:
    """The conventions that some column of the file can only be read by."""
    return {column.possible[0] for column in columns if len(column.possible) == 1}


def settle(
    column: Evidence, in_file: Collection[str], options: ReadOptions, separator: str | None
) -> str:
    """The column's own cells decide; then the user's flag; then the file's other columns."""
    possible = column.possible
    if not possible:
        raise _stray(column)
    given = options.decimal if column.kind == "number" else options.date_order
    if given in possible:
        return str(given)
    # 12/11/10 is year first only if the user says so, or nothing else fits.
    possible = [convention for convention in possible if convention != "ymd"] or possible
    cell = column.disputed.get(frozenset(possible))
    if cell is None:
        return possible[0]
    shown = [convention for convention in possible if convention in in_file]
    if column.kind == "number" and "." in cell.text:
        if separator != ";" and "," not in shown:
            return "."
    # In a sheet, true numbers say nothing of how the ones typed as text are meant.
    elif column.kind == "number" and separator is None and shown == ["."]:
        shown = []
    if len(shown) == 1:
        return shown[0]
    where = f"Column {quote(column.name)} is ambiguous: {quote(cell.text)} on row {cell.row}"
    if column.kind == "date":
        raise InputError(
            f"{where} may have the day or the month first. "
            "Give --date-order dmy or --date-order mdy."
        )
    raise InputError(
        f"{where} may have a decimal mark or a thousands separator. "
        "Name the decimal mark with --decimal '.' or --decimal ','."
    )


def _stray(column: Evidence) -> StrayValueError:
    closest = min(column.misfit_count, key=column.misfit_count.__getitem__)
    cell, count = column.first_misfit[closest], column.misfit_count[closest]
    mend = limit_advice(cell.text) or (
        f"Correct it; or give --missing {quote(cell.text)} if it means only that no value was "
        f"recorded; or, in training, --categorical {quote(column.name)} if these are categories."
    )
    return StrayValueError(
        f"Expected {column.kind}s in column {quote(column.name)}, but {cell.one_of(count)}. {mend}"
    )
