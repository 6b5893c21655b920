"""Give each row a number that depends on the row alone, so that it outlives growth and reordering.

Runs store these keys, and retraining compares them: the arithmetic here must never change.
"""

import hashlib
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bpcore.numerics.arrays import Floats

Keys = NDArray[np.uint64]


def person_keys(ids: pd.Series) -> Keys:
    """One key for each identifier. 7, 7.0 and "7" are the same person."""
    return _text_hashes(ids)


def content_keys(frame: pd.DataFrame, columns: Sequence[str]) -> Keys:
    """Keys from the values. Equal rows are numbered, so that each falls on a side of its own."""
    # Single precision forgives the last digits that a spreadsheet drops on saving.
    return numbered(_row_hashes(frame, columns, np.float32))


def numbered(hashes: Keys) -> Keys:
    """A different key for each, from its hash and how many equal ones came before it."""
    repeat = np.zeros(len(hashes), np.uint64)
    if not np.diff(np.sort(hashes)).all():
        repeat = pd.Series(hashes).groupby(hashes, sort=False).cumcount().to_numpy(np.uint64)
    return mix(hashes + mix(repeat))


def rows_digest(frame: pd.DataFrame) -> str:
    """A digest of every value, whatever the order of the rows and columns."""
    hashes = np.sort(_row_hashes(frame, list(frame.columns), np.float64))
    return hashlib.sha256(hashes.astype("<u8").tobytes()).hexdigest()


def uniform(keys: Keys, seed: int, purpose: str) -> Floats:
    """A draw from [0, 1) for each key, independent between seeds and between purposes."""
    return (mix(keys ^ _hash(f"{purpose} {seed}")) >> np.uint64(11)) / 2.0**53


def _row_hashes(frame: pd.DataFrame, columns: Sequence[str], precision: type) -> Keys:
    total = np.zeros(len(frame), np.uint64)
    for name in columns:
        column = frame[name]
        if pd.api.types.is_numeric_dtype(column):
            with np.errstate(over="ignore"):
                numbers = column.to_numpy(float, na_value=np.nan).astype(precision)
            # Adding zero turns -0.0 into 0.0.
            hashes = mix((numbers.astype(float) + 0.0).view(np.uint64))
        else:
            hashes = _text_hashes(column)
        hashes[column.isna().to_numpy()] = 0
        total += mix(hashes ^ _hash(name.strip().casefold()))
    return total


def _text_hashes(column: pd.Series) -> Keys:
    # An instant is the same in whichever zone a connection or an export happens to give it.
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert("UTC")
    codes, values = pd.factorize(column)
    texts = (
        str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
        for value in values.tolist()
    )
    # A missing value has the code -1, which picks the last entry.
    return np.array([*(_hash(text.strip()) for text in texts), 0], np.uint64)[codes]


def _hash(text: str) -> np.uint64:
    digest = hashlib.blake2b(text.encode(errors="replace"), digest_size=8).digest()
    return np.uint64(int.from_bytes(digest, "little"))


def mix(values: Keys) -> Keys:
    """The output function of the SplitMix64 generator."""
    values = values + np.uint64(0x9E3779B97F4A7C15)
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))
