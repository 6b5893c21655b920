"""The ways in which a column of text can spell numbers or dates.

Each function reads the cells in every convention that it knows. Which convention holds is settled
afterwards, from the whole file.
"""

import datetime
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bpcore.numerics.arrays import Bools


@dataclass(frozen=True)
class Readings:
    # For each convention, a value a cell: NaN or NaT where the cell is empty or does not fit.
    values: dict[str, np.ndarray]
    present: Bools
    # Where a cell such as "<0.3" was read as its limit, if any was.
    beyond_limit: Bools | None = None

    def misfits(self, convention: str) -> Bools:
        return self.present & np.isnan(self.values[convention])


_SIGN = r"^[$€£¥]\s*|\s*[%$€£]$"


def read_numbers(cells: pa.Array) -> Readings:
    """By decimal mark. The other mark, spaces and apostrophes may group thousands."""
    present = pc.is_valid(cells).to_numpy(zero_copy_only=False)
    try:
        plain = pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "\N{MINUS SIGN}", "-")
        cells = _without_sign(cells)
        return Readings({mark: _with_mark(cells, mark) for mark in ".,"}, present)
    if not pc.any(pc.match_substring(cells, ".")).as_py():
        return Readings({".": plain, ",": plain}, present)
    # One cell that rules the comma out spares reading the rest that way.
    sample = cells.slice(0, 100)
    if (present[:100] & np.isnan(_with_mark(sample, ","))).any():
        return Readings(
            {".": plain, ",": np.where(plain == np.rint(plain), plain, np.nan)}, present
        )
    return Readings({".": plain, ",": _with_mark(cells, ",")}, present)


def _without_sign(cells: pa.Array) -> pa.Array:
    """Drop a percent or currency sign, where every cell has the same one."""
    signs = pc.struct_field(pc.extract_regex(cells.drop_null(), r"(?P<sign>[%$€£¥])"), 0)
    if signs.null_count or len(pc.unique(signs)) != 1:
        return cells
    return pc.replace_substring_regex(pc.replace_substring(cells, "-$", "-"), _SIGN, "")


def _with_mark(cells: pa.Array, mark: str) -> np.ndarray:
    other = "," if mark == "." else "."
    grouping = f"[{other} '\N{RIGHT SINGLE QUOTATION MARK}]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({grouping}\d{{3}})+)"
    pattern = rf"(?i)^[-+]?(({whole}([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?|inf|infinity)$"
    fitting = pc.if_else(pc.match_substring_regex(cells, pattern), cells, None)
    bare = pc.replace_substring(pc.replace_substring_regex(fitting, grouping, ""), ",", ".")
    return pc.cast(bare, pa.float64()).to_numpy(zero_copy_only=False)


_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES, start=1)
    for length in (3, 4, len(name))
}
_TIME = (
    r"(?:[t :,]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc)?)?"
)
_DATES = tuple(
    re.compile(pattern + _TIME)
    for pattern in (
        r"(?P<y>\d{4})(?P<mark>[-/.])(?P<m>\d\d?)(?P=mark)(?P<d>\d\d?)",
        r"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?(?P<c>\d{4}|\d\d)",
        r"(?P<d>\d\d?)[-/. ]*(?P<m>[a-z]{3,9})[-/., ]*(?P<y>\d{4}|\d\d)",
        r"(?P<m>[a-z]{3,9})\.? (?P<d>\d\d?),? (?P<y>\d{4})",
    )
)
_ORDERS = ("dmy", "mdy", "ymd")


def read_dates(cells: pa.Array) -> Readings:
    """By the order of day, month and year. Spellings such as 2024-01-31 fit every order."""
    encoded = cells.dictionary_encode()
    texts = encoded.dictionary.to_pandas()
    iso = texts.where(texts.str.match(r"\d{4}-\d\d-\d\d"))
    known = pd.to_datetime(iso, format="ISO8601", utc=True, errors="coerce").dt.tz_localize(None)
    found = np.append(known.to_numpy("datetime64[us]"), np.datetime64("NaT", "us"))
    by_order = {order: found.copy() for order in _ORDERS}
    for k, text in texts[known.isna()].items():
        lowered = text.lower()
        match = next(filter(None, (pattern.fullmatch(lowered) for pattern in _DATES)), None)
        for order in _ORDERS if match else ():
            by_order[order][k] = _moment(match.groupdict() if match else {}, order)
    codes = encoded.indices.fill_null(-1).to_numpy()
    return Readings({order: values[codes] for order, values in by_order.items()}, codes >= 0)


def _moment(parts: dict[str, str], order: str) -> datetime.datetime | None:
    if "a" in parts:
        # Nobody puts the month first with points between.
        if order == "mdy" and parts["mark"] == ".":
            return None
        parts = parts | dict(zip(order, (parts["a"], parts["b"], parts["c"]), strict=True))
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        # Covariates lie in the past.
        year += 2000 if year + 2000 <= datetime.date.today().year + 1 else 1900
    hour = int(parts["hour"] or 0)
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"] == "pm" else 0)
    try:
        month = _MONTHS.get(parts["m"]) or int(parts["m"])
        day = datetime.datetime(year, month, int(parts["d"]), hour, int(parts["minute"] or 0))
    except ValueError:
        return None
    return day + datetime.timedelta(seconds=float(parts["second"] or 0))
