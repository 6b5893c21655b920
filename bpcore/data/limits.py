"""The largest input that is accepted. docs/input.md states the same figures."""

from bpcore.errors import InputError

MAX_ROWS = 10_000_000
MAX_FILE_COLUMNS = 20_000
MAX_COVARIATES = 2_000
MAX_LEVELS = 1_000
MAX_FEATURES = 5_000
# Rows times features; as float64 this is 4 GB.
MAX_CELLS = 500_000_000
MAX_ARMS = 8
MAX_OUTCOMES = 8
# In characters. A cell's is that of Python's `csv`, and four times Excel's.
MAX_CELL, MAX_ROW = 131_072, 4_000_000
# Excel can save a whole sheet of empty rows, which is half of this.
MAX_EMPTY_ROWS = 2**21
# A compressed file may unpack to so many bytes, or to so many times its size.
ALWAYS_UNPACKED, MAX_PACKING = 100_000_000, 300
# Of a study file with its aliases written out: its characters, and how deep it nests.
MAX_STUDY, MAX_NESTING = 1_000_000, 20


def check_limit(count: int, limit: int, what: str, mend: str) -> None:
    if count > limit:
        raise InputError(f"There are {count:,} {what}, and the limit is {limit:,}. {mend}")


# What files often hold in place of a missing number.
MISSING_CODES = (-9999, -999, -99, -9, 99, 999, 9999, 99999)
