"""Tell a file's format and compression from its first bytes, and hand it to its reader."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from bpcore.data.limits import MAX_ROW
from bpcore.data.names import listing
from bpcore.errors import InputError
from tasks.io.tables.delimited import open_delimited
from tasks.io.tables.options import ReadOptions
from tasks.io.tables.source import Opener, Source, damaged
from tasks.io.tables.typed_formats import open_parquet, open_statistical
from tasks.io.tables.unpacking import capped, check_unpacked
from tasks.io.tables.workbook import open_workbook

_DECOMPRESSORS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\x00": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda path: io.BufferedReader(pa.input_stream(path, compression="zstd")),
}
_ZIP = b"PK\x03\x04"
_SAS7BDAT = bytes(12) + b"\xc2\xea\x81\x60"
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel workbook",
    b"%PDF": "a PDF document",
    b"ARROW1": "an Arrow (Feather) file",
    b"RDX": "an R data file",
    b"X\n\x00": "an R data file",
    b"**COMPRESSED**": "a SAS CPORT file",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
    **dict.fromkeys((b'{"', b"[{", b"[\n", b"{\n"), "JSON"),
    **dict.fromkeys((b"<!DOCTYPE", b"<!doctype", b"<html", b"<?xml"), "a web page or XML"),
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowInvalid)
_FORMATS = "Save it as CSV, xlsx, Parquet, Stata, SPSS or SAS."


@contextmanager
def naming(path: object) -> Iterator[None]:
    """Put the file's name on whatever goes wrong in reading it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"{path}: There is no such file.") from None
    except PermissionError:
        raise InputError(f"{path}: You have no permission to read it.") from None
    except (ConnectionError, BlockingIOError):
        raise
    except _DAMAGE as error:
        raise InputError(f"{path}: {damaged(error)}") from None


def open_source(path: Path, options: ReadOptions, wanted: Sequence[str]) -> Source:
    """`wanted` names columns that the table should have, which helps to find its sheet."""
    if path.exists() and not path.is_file():
        raise InputError("This is a folder or a pipe. Name the file that holds the table.")
    opener = _opener(path)
    with opener() as stream:
        start = stream.read(512)
    if not start:
        raise InputError("The file is empty.")
    if start.startswith(_ZIP):
        return open_workbook(opener, options, wanted)
    if start.startswith(b"PAR1"):
        return open_parquet(opener)
    if kind := _statistical_kind(start):
        return open_statistical(opener, kind, options.encoding)
    if start.startswith(b"SQLite format"):
        raise InputError(
            "It is an SQLite database. Say which rows to read with --query (`query` in a study "
            "file), such as 'SELECT * FROM visits'. It must be a local file, not compressed."
        )
    for mark, what in _UNREAD.items():
        if start.startswith(mark):
            raise InputError(f"It is {what}, which cannot be read. {_FORMATS}")
    if start[257:262] == b"ustar":
        raise InputError("It is a tar archive. Unpack it and name the table inside.")
    return open_delimited(opener, options)


def most_rows(path: Path, enough: int) -> int:
    """No fewer than the rows of a file that can be read a little at a time, counted until there
    are `enough`. It is 0 for the formats that are read whole."""
    if not path.is_file():
        return 0
    opener = _opener(path)
    with opener() as stream:
        chunk = stream.read(2**20)
        if chunk.startswith(b"PAR1"):
            return open_parquet(opener).row_count or 0
        if chunk.startswith(_ZIP) or _statistical_kind(chunk):
            return 0
        lines, end = 0, b"\n" if b"\n" in chunk else b"\r"
        unbroken = 0
        # A row past the limit is the reader's to refuse.
        while chunk and lines <= enough and unbroken <= 4 * MAX_ROW:
            unbroken = 0 if end in chunk else unbroken + len(chunk)
            lines, chunk = lines + chunk.count(end), stream.read(2**20)
    return lines


def _statistical_kind(start: bytes) -> str | None:
    # Stata files before version 13 open with a release number, a byte order and a 1.
    if start.startswith(b"<stata_dta>") or start[1:4] in (b"\x01\x01\x00", b"\x02\x01\x00"):
        return "dta"
    marks = {b"$FL2": "sav", b"$FL3": "sav", b"HEADER RECORD*******LIB": "xport"}
    marks[_SAS7BDAT] = "sas7bdat"
    return next((kind for mark, kind in marks.items() if start.startswith(mark)), None)


def _opener(path: Path) -> Opener:
    with path.open("rb") as stream:
        start = stream.read(8)
    for mark, decompress in _DECOMPRESSORS.items():
        if start.startswith(mark):
            return partial(capped, partial(decompress, path), path.stat().st_size)
    if start.startswith(_ZIP):
        with zipfile.ZipFile(path) as archive:
            members = [
                member
                for member in archive.infolist()
                if not member.is_dir() and not Path(member.filename).name.startswith(".")
            ]
        # Python's reader stops at the size that a member states.
        check_unpacked(sum(member.file_size for member in members), path.stat().st_size)
        names = [member.filename for member in members]
        if "mimetype" in names:
            raise InputError(f"It is an OpenDocument file, which cannot be read. {_FORMATS}")
        if "[Content_Types].xml" not in names:
            if len(names) != 1:
                raise InputError(
                    f"The archive holds {len(names)} files ({listing(names)}). "
                    "Unpack it and name the one to read."
                )
            return partial(_zip_member, path, names[0])
    return lambda: path.open("rb")


@contextmanager
def _zip_member(path: Path, name: str) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive:
        try:
            stream = archive.open(name)
        except RuntimeError:
            raise InputError("The archive needs a password or another tool. Unpack it.") from None
        with stream:
            yield stream
