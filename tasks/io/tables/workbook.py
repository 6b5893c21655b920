"""Read one sheet of an xlsx workbook as rows of text."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

from bpcore.data.limits import MAX_CELL
from bpcore.data.names import listing, locate, quote
from bpcore.errors import InputError
from tasks.io.tables.grid import first_rows, open_grid
from tasks.io.tables.header import Row, filled, find_header
from tasks.io.tables.options import ReadOptions
from tasks.io.tables.source import Opener, Source
from tasks.io.tables.unpacking import check_unpacked

_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def open_workbook(opener: Opener, options: ReadOptions, wanted: Sequence[str]) -> Source:
    import openpyxl

    with opener() as stream:
        content = io.BytesIO(stream.read())
    try:
        # Here as well, for a workbook that was itself packed.
        members = zipfile.ZipFile(content).infolist()
        check_unpacked(sum(member.file_size for member in members), len(content.getbuffer()))
        with warnings.catch_warnings(action="ignore"):
            sheets = openpyxl.load_workbook(content, read_only=True, data_only=True).worksheets
    except InputError:
        raise
    # openpyxl lets out whatever its XML and zip readers raise.
    except Exception as error:
        raise _unreadable(error) from None
    sheet = _choose(sheets, wanted) if options.sheet is None else _named(sheets, options.sheet)
    source = open_grid(lambda: _rows(sheet), options.header_row, separator=None)
    if len(sheets) > 1 and options.sheet is None:
        source.notes.insert(0, f"Sheet {quote(sheet.title)} was read. For another, give --sheet.")
    return source


def _unreadable(error: Exception) -> InputError:
    return InputError(f"It cannot be read as an xlsx workbook ({quote(error)}). Save it again.")


def _named(sheets: list[Any], name: str | int) -> Any:
    titles = [sheet.title for sheet in sheets]
    (position,) = locate([name], titles)
    if position is None and str(name).isdecimal() and 1 <= int(name) <= len(sheets):
        position = int(name) - 1
    if position is None:
        raise InputError(f"There is no sheet {quote(name)}. The sheets are {listing(titles)}.")
    return sheets[position]


def _choose(sheets: list[Any], wanted: Sequence[str]) -> Any:
    """The sheet with most of the wanted columns, or failing that the widest table."""

    def merit(sheet: Any) -> tuple[int, int]:
        sample = first_rows(_rows(sheet), None)
        if not sample:
            return 0, 0
        header = sample[find_header(sample, None)][1]
        found = sum(position is not None for position in locate(wanted, sorted(set(header))))
        return (found, 0) if found else (0, filled(header))

    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(visible) == 1:
        return visible[0]
    merits = [merit(sheet) for sheet in visible]
    best = [sheet for sheet, own in zip(visible, merits, strict=True) if own == max(merits)]
    if len(best) != 1:
        raise InputError(
            f"More than one sheet could hold the table: {listing(s.title for s in best)}. "
            "Choose one with --sheet."
        )
    return best[0]


def _rows(sheet: Any) -> Iterator[Row]:
    # Some programs state a wrong size, which would hide rows.
    sheet.reset_dimensions()
    try:
        for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
            cells = [_text(value) for value in values]
            while cells and not cells[-1]:
                cells.pop()
            if max(map(len, cells), default=0) > MAX_CELL:
                raise InputError(
                    f"A cell on row {number} has over {MAX_CELL:,} characters, which is the limit. "
                    "Correct that row."
                )
            yield number, cells
    except InputError:
        raise
    except Exception as error:
        raise _unreadable(error) from None


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # A true number must not be taken for text in which the point may group thousands.
        return text + "0" if _LIKE_THOUSANDS.fullmatch(text) else text
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)
