"""Find the encoding of a text file."""

import codecs
import io
import re
from dataclasses import dataclass
from typing import IO

from bpcore.data.limits import MAX_ROW
from bpcore.errors import InputError
from tasks.io.tables.source import Opener

_BLOCK = 1 << 20
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTES = "bounded-outcomes-cp1252"
_CODE_PAGES = [
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp932",
    "gb18030",
    "cp949",
    "big5",
]


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_cp1252)


@dataclass(frozen=True)
class Encoding:
    name: str
    errors: str = "strict"
    # Set where it is a guess.
    note: str | None = None

    def text(self, stream: IO[bytes]) -> io.TextIOWrapper:
        return io.TextIOWrapper(stream, self.name, self.errors, newline="")


def find_encoding(opener: Opener, given: str | None) -> Encoding:
    if given is not None:
        return Encoding(given)
    with opener() as stream:
        start = stream.read(4096)
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return Encoding(name)
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 + 10 * min(even, odd):
        return Encoding("utf-16-le" if odd > even else "utf-16-be")
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50 + 1:
        raise InputError("It is not a table in a known format: CSV, xlsx, Parquet, Stata or SAS.")
    sample = _first_block_not_utf8(opener)
    return Encoding("utf-8") if sample is None else _guess(sample)


def _first_block_not_utf8(opener: Opener) -> bytes | None:
    decoder, unbroken = codecs.getincrementaldecoder("utf-8")(), 0
    with opener() as stream:
        # Whole lines where they are short, so that a sample has no character cut in two.
        while block := stream.read(_BLOCK) + stream.readline(_BLOCK):
            try:
                decoder.decode(block, final=len(block) < _BLOCK)
            except UnicodeDecodeError:
                return block
            unbroken = 0 if b"\n" in block or b"\r" in block else unbroken + len(block)
            # A row past the limit is the reader's to refuse.
            if unbroken > 4 * MAX_ROW:
                break
    return None


def _guess(sample: bytes) -> Encoding:
    mend = "If its text looks wrong, name the encoding with --encoding."
    as_utf8 = sample.decode("utf-8", "replace")
    broken = as_utf8.count("\ufffd")
    if len(re.findall(r"[^\x00-\x7f]", as_utf8)) >= 4 * broken:
        note = f"The file is UTF-8 but for a few bytes, which were read as Windows-1252. {mend}"
        return Encoding("utf-8", _STRAY_BYTES, note)
    # Accents stand alone among plain letters; other scripts come in runs.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if sum(map(len, runs)) < 1.5 * len(runs) and "\ufffd" not in sample.decode("cp1252", "replace"):
        name = "cp1252"
    else:
        from charset_normalizer import from_bytes

        fields = re.split(rb"[,;\t\r\n]", sample)
        words = b" ".join(dict.fromkeys(field for field in fields if not field.isascii()))
        best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
        if best is None:
            raise InputError(
                "It is not UTF-8, and its encoding cannot be told. Name it with --encoding "
                "(such as cp1252, cp1251 or shift_jis), or save the file as UTF-8."
            )
        name = best.encoding
    return Encoding(name, note=f"The file is not UTF-8 and was read as {name}. {mend}")
