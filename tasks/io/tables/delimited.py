"""Split CSV, TSV and their kin into rows of text."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice

from bpcore.data.limits import MAX_FILE_COLUMNS, MAX_ROW, check_limit
from bpcore.errors import InputError
from tasks.io.tables.encodings import Encoding, find_encoding
from tasks.io.tables.grid import open_grid
from tasks.io.tables.header import Row
from tasks.io.tables.options import ReadOptions
from tasks.io.tables.source import Opener, Source

# On a tie the first wins: commas inside a semicolon file are decimal marks.
_SEPARATORS = ("\t", ";", "|", ",")
_SNIFFED_LINES = 200
# What R's write.table gives by default.
_R_HEADER = re.compile(r'"[^"]+"( "[^"]+")+\s*')
_LONE_NUMBER = re.compile(r"(-?\d+(,\d+)?)?\s*")


def open_delimited(opener: Opener, options: ReadOptions) -> Source:
    encoding = find_encoding(opener, options.encoding)
    start = _first_lines(_lines(opener, encoding))
    declared = re.fullmatch(r'"?sep=(.)"?\s*', start[0], re.IGNORECASE) if start else None
    separator = options.separator or (declared[1] if declared else _sniff(start))

    def rows() -> Iterator[Row]:
        lines = _lines(opener, encoding)
        if declared:
            lines = chain([""], islice(lines, 1, None))
        return _split(lines, separator)

    # R quotes its row names. People quote a name with a comma in it, and leave the header bare.
    starts_quoted = all(line.startswith('"') for line in start if line.strip())
    source = open_grid(rows, options.header_row, separator, starts_quoted)
    if encoding.note:
        source.notes.insert(0, encoding.note)
    return replace(source, separator=separator)


def _lines(opener: Opener, encoding: Encoding) -> Iterator[str]:
    with opener() as stream, encoding.text(stream) as text:
        try:
            yield text.readline(MAX_ROW + 2).removeprefix("\ufeff")
            yield from iter(partial(text.readline, MAX_ROW + 1), "")
        except UnicodeError:
            raise InputError(
                f"It is not {encoding.name} text throughout. Name its encoding with --encoding "
                "(such as cp1252), or save it as UTF-8."
            ) from None


def _first_lines(lines: Iterator[str]) -> list[str]:
    found, length = [], 0
    for line in islice(lines, _SNIFFED_LINES):
        found.append(line)
        if (length := length + len(line)) > MAX_ROW:
            break
    return found


def _sniff(lines: list[str]) -> str:
    """The separator that splits most lines into the same number of fields."""

    def agreement(separator: str) -> int:
        try:
            widths = [
                len(row) for row in csv.reader(lines, delimiter=separator, skipinitialspace=True)
            ]
        except csv.Error:
            return 0
        return max(Counter(width for width in widths if width > 1).values(), default=0)

    # One column of decimal commas under its name.
    if lines[1:] and "," not in lines[0] and all(map(_LONE_NUMBER.fullmatch, lines[1:])):
        return ";"
    if lines and _R_HEADER.fullmatch(lines[0]):
        return " "
    best = max(_SEPARATORS, key=agreement)
    return best if agreement(best) else ","


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """Rows, numbered by the line on which they start."""
    number, length = 1, 0

    def measured() -> Iterator[str]:
        # A row goes on through the line breaks in its quotations.
        nonlocal length
        for line in lines:
            if (length := length + len(line)) > MAX_ROW:
                raise InputError(
                    f"Row {number} has over {MAX_ROW:,} characters, which is the limit. Check "
                    "that the file is a table, with a line for each row."
                )
            yield line

    reader = csv.reader(measured(), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if reader.line_num > number and _swallows_rows(cells, separator):
                raise csv.Error
            if len(cells) > MAX_FILE_COLUMNS:
                mend = "Export only the ones you need."
                check_limit(len(cells), MAX_FILE_COLUMNS, f"columns on row {number}", mend)
            yield number, cells
            number, length = reader.line_num + 1, 0
    except csv.Error:
        raise InputError(
            f'A quotation mark (") on row {number} is not closed, or a cell there is over '
            f"{csv.field_size_limit():,} characters long. Correct that row."
        ) from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell with line breaks holds what look like whole rows of the table."""
    return any(
        len(later := cell.splitlines()[1:]) > 0
        and sum(line.count(separator) for line in later) >= max(len(cells) - 1, 2) * len(later)
        for cell in cells
    )
