"""Find where a table starts and ends among titles, units, totals and footnotes."""

import re
from collections.abc import Sequence

from bpcore.data.missing import MISSING_NUMBERS
from bpcore.data.names import fold
from bpcore.errors import InputError

# A row's number in the file, and its cells.
Row = tuple[int, list[str]]

_NUMERIC = re.compile(r"[-+\N{MINUS SIGN}$€£]*[.,]?\d[\d\s.,:/-]*([eE][-+]?\d+|[%€])?")
_IMPORT_ID = re.compile(r"""\s*\{\s*["']ImportId["']""")
_TOTAL = re.compile(r"((grand|overall) )?(totals?|sum|summe|gesamt):?")


def filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _is_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell.strip()) is not None


def _has_number(cells: Sequence[str]) -> bool:
    return any(_is_numeric(cell) for cell in cells)


def find_header(rows: Sequence[Row], given: int | None) -> int:
    """The header's position among the first rows that are not empty."""
    if given is not None:
        for position, (number, _) in enumerate(rows):
            if number == given:
                return position
        raise InputError(f"--header-row is {given}, but that row is empty or past the end.")
    if not rows:
        raise InputError("The file is empty.")
    first = next((k for k, (_, cells) in enumerate(rows) if not cells[0].startswith("#")), 0)
    # Lines that open with # are comments, unless the last of them is the only header.
    if first and _has_number(rows[first][1]):
        first -= 1
    # pandas and R leave the column of row names without a header.
    counts = [len(cells) if all(cells[1:]) else filled(cells) for _, cells in rows]
    fullest = max(counts[first:])
    widest = max(len(cells) for _, cells in rows[first:])
    best = None
    for position in range(first, len(rows)):
        count, cells = counts[position], rows[position][1]
        # Half the width is a title, unless one overlong row has stretched the width.
        if 2 * count <= fullest and not (1 < count == len(cells) and _is_usual(count, rows)):
            continue
        if best is None:
            best = position
        elif not _has_number(cells):
            best = position if count > counts[best] else best
        elif count > counts[best] or count in (fullest, widest):
            break
    return best or 0


def _is_usual(width: int, rows: Sequence[Row]) -> bool:
    return 2 * sum(len(cells) == width for _, cells in rows) > len(rows)


def survey_rows(rows: Sequence[Row]) -> tuple[int, int] | None:
    """The positions of the first and the last of the rows that head a Qualtrics export."""
    for position, (_, cells) in enumerate(rows[:5]):
        if position and 2 * sum(map(bool, map(_IMPORT_ID.match, cells))) > filled(cells):
            return max(position - 2, 0), position
    return None


def is_units(cells: Sequence[str], below: Sequence[Row]) -> bool:
    """Whether the row under the header describes the columns and is not a person."""
    if _has_number(cells) or not below:
        return False
    over_numbers: list[str] = []
    over_words: list[str] = []
    for k, cell in enumerate(map(fold, cells)):
        column = [row[k] for _, row in below if k < len(row) and row[k].strip()]
        if cell and cell in map(fold, column):
            return False
        is_number_column = 2 * sum(map(_is_numeric, column)) > len(column)
        (over_numbers if is_number_column else over_words).append(cell)
    described = sum(cell == "-" or cell not in MISSING_NUMBERS for cell in over_numbers)
    # One word alone is more likely a stray value, which must be refused and not skipped.
    is_clear = described >= 2 or (len(over_words) > 0 and not any(over_words))
    return is_clear and 2 * described >= len(over_numbers) > 0


def is_footer(cells: Sequence[str], above: Sequence[Row], width: int) -> bool:
    """Whether the last row is a total or a footnote."""
    k, label = next((k, fold(cell)) for k, cell in enumerate(cells) if cell.strip())
    if not above or any(k < len(row) and fold(row[k]) == label for _, row in above):
        return False
    if _TOTAL.fullmatch(label):
        return True
    is_sentence = not _is_numeric(label) and (" " in label or len(cells) < width)
    return width > 1 and filled(cells) == 1 and k == 0 and is_sentence
