"""Stop a small file from unpacking into more than any real table would."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from bpcore.data.limits import ALWAYS_UNPACKED, MAX_PACKING
from bpcore.errors import InputError
from tasks.io.tables.source import Opener


def check_unpacked(unpacked: int, packed: int) -> None:
    if unpacked > max(ALWAYS_UNPACKED, MAX_PACKING * packed):
        raise InputError(
            f"It unpacks to over {ALWAYS_UNPACKED // 10**6} MB and over {MAX_PACKING} times its "
            "size, which is the limit. Look for a cell that holds far more than a value. If the "
            "table is sound, save it without compression, as CSV or Parquet."
        )


@contextmanager
def capped(opener: Opener, packed: int) -> Iterator[IO[bytes]]:
    with opener() as stream, io.BufferedReader(_Counted(stream, packed), 2**16) as counted:
        yield counted


class _Counted(io.RawIOBase):
    def __init__(self, stream: IO[bytes], packed: int) -> None:
        self._stream, self._packed, self._count = stream, packed, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(len(buffer))
        self._count += len(data)
        check_unpacked(self._count, self._packed)
        buffer[: len(data)] = data
        return len(data)
