"""What a user can say about a file where the file itself leaves doubt."""

import io
from dataclasses import dataclass

from bpcore.data.names import quote
from bpcore.errors import InputError

_SEPARATOR_WORDS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_DECIMAL_WORDS = {"point": ".", "comma": ","}
_ORDER_WORDS = {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"}


@dataclass(frozen=True)
class ReadOptions:
    """Each field is a flag of the same name. None means that it is told from the file."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    # A name, or a number counted from 1.
    sheet: str | int | None = None
    # Counted from 1, as a spreadsheet shows it.
    header_row: int | None = None
    date_order: str | None = None
    # More spellings of a missing value.
    missing: tuple[str, ...] = ()
    # Columns to read as categories whatever they hold.
    categorical: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, words in (
            ("separator", _SEPARATOR_WORDS),
            ("decimal", _DECIMAL_WORDS),
            ("date_order", _ORDER_WORDS | {order: order for order in _ORDER_WORDS.values()}),
        ):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, words.get(value.lower(), value))
        for name in ("missing", "categorical"):
            values = getattr(self, name) or ()
            values = [values] if isinstance(values, str) else values
            object.__setattr__(self, name, tuple(str(value) for value in values))
        self._check()

    def _check(self) -> None:
        if self.encoding is not None:
            try:
                io.TextIOWrapper(io.BytesIO(), encoding=self.encoding)
            except LookupError:
                raise InputError(
                    f"--encoding {quote(self.encoding)} is not an encoding. "
                    "Examples are utf-8, cp1252, cp1251 and shift_jis."
                ) from None
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise InputError(
                f"--separator must be one character or 'tab', not {quote(self.separator)}."
            )
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {quote(self.decimal)}.")
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"--date-order must be dmy, mdy or ymd, not {quote(self.date_order)}.")
        if self.header_row is not None and self.header_row < 1:
            raise InputError(f"--header-row counts from 1, so it cannot be {self.header_row}.")
