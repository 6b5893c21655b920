"""Regroup more records than memory holds, so that those which share a key are read together."""

import numpy as np

from tasks.io.tables.copies import LocalCopy

_BUCKET_BYTES = 2**26


class Buckets:
    """How many there are follows from `most`, the number of records that may come."""

    def __init__(self, kind: np.dtype, most: int) -> None:
        self.kind, self.count = kind, most * kind.itemsize // _BUCKET_BYTES + 1
        self._copy = LocalCopy("buckets")

    def add(self, records: np.ndarray, keys: np.ndarray) -> None:
        """`keys` must be hashes, which spread evenly."""
        number = (keys % np.uint64(self.count)).astype(np.min_scalar_type(self.count))
        order, ends = number.argsort(kind="stable"), np.bincount(number).cumsum()
        for bucket, rows in enumerate(np.split(order, ends[:-1])):
            with (self._copy.folder / str(bucket)).open("ab") as file:
                # Taken as plain bytes, which NumPy copies far faster than fields.
                file.write(records.view(f"V{self.kind.itemsize}").take(rows).data)

    def read(self, number: int) -> np.ndarray:
        path = self._copy.folder / str(number)
        return np.fromfile(path, self.kind) if path.exists() else np.zeros(0, self.kind)

    def remove(self) -> None:
        self._copy.remove()
