"""Turn rows of text, from a delimited file or a sheet, into columns under a header."""

import re
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
import pyarrow as pa

from bpcore.data.limits import MAX_EMPTY_ROWS
from bpcore.data.names import quote, tidy
from bpcore.errors import InputError
from tasks.io.tables.header import Row, find_header, is_footer, is_units, survey_rows
from tasks.io.tables.identifiers import could_number_rows
from tasks.io.tables.source import Batch, Source

_SAMPLED_ROWS = 60
_FOOTER_ROWS = 10
# Python strings are large, so few cells are held as such at a time.
_CELLS_AT_ONCE = 500_000


def first_rows(rows: Iterator[Row], header_row: int | None) -> list[Row]:
    wanted = (row for row in _not_empty(rows) if row[0] >= (header_row or 0))
    return list(islice(wanted, _SAMPLED_ROWS))


def open_grid(
    rows: Callable[[], Iterator[Row]],
    header_row: int | None,
    separator: str | None,
    starts_quoted: bool = False,
) -> Source:
    """`separator` is None for a sheet, whose rows simply end at their last value.

    `starts_quoted` says that every line opens with a quotation mark, as those that R writes do.
    """
    sample = first_rows(rows(), header_row)
    at = find_header(sample, header_row)
    if (survey := survey_rows(sample)) and header_row is None:
        at = survey[0]
    (header_number, header), body = sample[at], sample[at + 1 :]
    notes = []
    if at:
        notes.append(
            f"The column names were taken from row {header_number}, and what stands above it "
            "was skipped. If that is wrong, give --header-row."
        )
    last_skipped = header_number
    if survey:
        last_skipped = sample[survey[1]][0]
        notes.append(
            "This is a Qualtrics export, so the questions and import ids under the column names "
            f"were skipped, to row {last_skipped}."
        )
    elif body and is_units(body[0][1], body[1:]):
        last_skipped = body[0][0]
        notes.append(f"Row {last_skipped} describes the columns, and was skipped.")
    names = [tidy(cell) for cell in header]
    if separator is None:
        names += [""] * (max(len(cells) for _, cells in sample[at:]) - len(names))
    elif _has_row_names(len(names), body) and (
        separator != "," or starts_quoted or _counts_rows(names, body)
    ):
        names.insert(0, "")

    def note(text: str) -> None:
        if text not in notes:
            notes.append(text)

    def people() -> Iterator[Row]:
        for row in _not_empty(rows()):
            if row[0] <= last_skipped:
                continue
            if row[1] == header:
                note("Rows that repeat the header were skipped.")
            else:
                yield row

    def batches(size: int) -> Iterator[Batch]:
        size = max(1, min(size, _CELLS_AT_ONCE // len(names)))
        stream = people()
        # Enough is held back to know a footer when the end comes.
        ahead = size + _SAMPLED_ROWS
        held = list(islice(stream, ahead))
        while len(held) == ahead:
            yield _batch(held[:size], names, separator)
            held = held[size:] + list(islice(stream, size))
        for _ in range(_FOOTER_ROWS):
            if not held or not is_footer(held[-1][1], held[-_SAMPLED_ROWS:-1], len(names)):
                break
            note(f"Row {held.pop()[0]} is a total or a footnote, and was skipped.")
        for start in range(0, max(len(held), 1), size):
            yield _batch(held[start : start + size], names, separator)

    return Source(names, batches, notes, header_row=header_number)


def _not_empty(rows: Iterator[Row]) -> Iterator[Row]:
    empty = 0
    for row in rows:
        # The Ctrl-Z that old programs write at the end counts as nothing.
        if "".join(row[1]).strip() not in ("", "\x1a"):
            empty = 0
            yield row
        elif (empty := empty + 1) > MAX_EMPTY_ROWS:
            raise InputError(
                f"Over {MAX_EMPTY_ROWS:,} rows on end are empty, up to row {row[0]}, and that is "
                "the limit. Save the table without them."
            )


def _has_row_names(width: int, body: list[Row]) -> bool:
    """R's write.table gives every row a name, and that column no header."""
    return (
        all(len(cells) == width + 1 for _, cells in body)
        and any(cells[-1].strip() for _, cells in body)
        and len({cells[0] for _, cells in body}) == len(body) > 1
    )


def _counts_rows(names: list[str], body: list[Row]) -> bool:
    """Whether the extra field is a row's number, and not half of a number with a comma in it."""
    firsts = [cells[0] for _, cells in body]
    return (
        firsts == [str(number) for number in range(1, len(body) + 1)]
        and not could_number_rows(names[0])
        and any(re.fullmatch(r"-?\d+\.\d+", cell) for _, cells in body for cell in cells)
    )


def _batch(rows: list[Row], names: list[str], separator: str | None) -> Batch:
    width = len(names)
    cells = [row[1] if len(row[1]) == width else _refit(row, names, separator) for row in rows]
    flat = pa.array(cells, pa.list_(pa.string())).flatten()
    columns = [flat.take(np.arange(k, len(flat), width)) for k in range(width)]
    return Batch(np.array([number for number, _ in rows], dtype=np.intp), columns)


def _refit(row: Row, names: list[str], separator: str | None) -> list[str]:
    """Pad or trim a row, unless its values may have slid into the wrong columns."""
    number, cells = row
    width = len(names)
    if separator is None or not any(cell.strip() for cell in cells[width:] + names[len(cells) :]):
        return (cells + [""] * width)[:width]
    cause = (
        f"A value that holds {quote(separator)} must be in quotation marks."
        if len(cells) > width
        else "A value or a separator is missing there, or the file is cut short."
    )
    raise InputError(
        f"Row {number} has {len(cells)} fields, but the header has {width}. {cause} "
        "If the separator or the header was misjudged, give --separator or --header-row."
    )
