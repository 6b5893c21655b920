"""Tell lists of ticked boxes, such as "1,3", from numbers with a decimal comma."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from bpcore.data.missing import MISSING_NUMBERS
from bpcore.data.names import flag, quote
from tasks.io.tables import cells

_CODE, _BETWEEN = r"(?:0|[1-9]\d?)", r" ?[,;| ] ?"
_LIST = re.compile(rf"{_CODE}(?:{_BETWEEN}{_CODE})*")


@dataclass(frozen=True)
class Ticked:
    """A column that looks like lists of choices."""

    # One that lists several.
    cell: str
    may_be_decimals: bool

    def note(self, name: str) -> str:
        way_out = " If they are decimals, give --decimal ','." if self.may_be_decimals else ""
        return (
            f"Column {quote(name)} holds lists of choices, such as {quote(self.cell)}, and each "
            f"combination was read as a category.{way_out}"
        )

    def doubt(self, name: str) -> str:
        return (
            f"In column {quote(name)}, {quote(self.cell)} was read as a decimal, but may be a list "
            f"of choices. If it is, give {flag('categorical', name)}. If the reading is right, "
            "--decimal ',' says so."
        )


def ticked_list(column: pa.Array, missing: Collection[str], decimal: str | None) -> Ticked | None:
    if not pc.any(pc.match_substring_regex(column.slice(0, 2_000), rf"\d{_BETWEEN}\d")).as_py():
        return None
    texts = pc.unique(cells.blank(column, MISSING_NUMBERS, missing).drop_null()).to_pylist()
    if not all(map(_LIST.fullmatch, texts)):
        return None
    parts = {text: [int(part) for part in re.split(_BETWEEN, text)] for text in texts}
    several = {text: codes for text, codes in parts.items() if len(codes) > 1}
    no_numbers = [text for text in several if not re.fullmatch(r"\d+,\d+", text)]
    if not several or any(len(set(codes)) < len(codes) for codes in several.values()):
        return None
    if len(no_numbers) >= 2:
        return Ticked(no_numbers[0], False)
    if decimal == "," or any(codes[0] == 0 for codes in several.values()):
        return None
    # Choices are listed in order, and a later one is also ticked alone or first. Decimals are
    # neither. Among many different cells, one of the two signs is enough.
    firsts = {codes[0] for codes in parts.values()}
    later = {code for codes in several.values() for code in codes[1:]}
    in_order = all(codes == sorted(codes) for codes in several.values())
    # The last choice is never first, and may never have been ticked alone.
    is_known = later - firsts <= ({max(firsts) + 1} if len(later) > 1 else set())
    is_varied = len(several) >= 10 and len({codes[0] for codes in several.values()}) >= 3
    if in_order:
        is_list = (is_known or is_varied) and later != {5}
    else:
        # Decimals that were so many would have had a "2,2" among them.
        is_list = is_known and is_varied and len(several) >= 0.7 * len(firsts) * (len(firsts) - 1)
    return Ticked(next(iter(several)), not no_numbers) if is_list else None
