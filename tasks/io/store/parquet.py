"""Tables, and the library's own objects, as the bytes of a Parquet file."""

import ctypes
import gc
import importlib
import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from bpcore.codec.packing import Packed, pack, unpack
from tasks.io.tables.writing import repeating_columns

STAGE_FORMAT = 1
_VERSION = {b"bp.format": str(STAGE_FORMAT).encode()}
_PIECE_BYTES = 2**23
_WORTH_COLLECTING_BYTES = 2**27
_STATE = pa.schema([("part", pa.int32()), ("bytes", pa.large_binary())])


def table_to_parquet(frame: pd.DataFrame) -> memoryview:
    table = pa.Table.from_pandas(frame, preserve_index=False)
    sink = pa.BufferOutputStream()
    table = table.replace_schema_metadata(table.schema.metadata | _VERSION)
    pq.write_table(table, sink, use_dictionary=repeating_columns(table))
    return memoryview(sink.getvalue())


def table_from_parquet(data: bytes, columns: list[str] | None = None) -> pd.DataFrame:
    frame = pq.ParquetFile(pa.BufferReader(data)).read(columns).to_pandas()
    release_memory()
    return frame


def release_memory() -> None:
    """Arrow keeps what it has freed, where NumPy cannot use it."""
    pa.default_memory_pool().release_unused()


def return_freed_memory() -> None:
    """The GNU allocator keeps what each thread has freed: after a large fit, half a gigabyte."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


@contextmanager
def leaving_no_garbage() -> Iterator[None]:
    """A large fit leaves hundreds of megabytes in cycles, too few objects to start a collection."""
    process = psutil.Process()
    before = process.memory_info().rss
    yield
    release_memory()
    if process.memory_info().rss - before > _WORTH_COLLECTING_BYTES:
        gc.collect()
        return_freed_memory()


def state_to_parquet(value: Any) -> memoryview:
    """Part 0 is the codec's JSON and the others are its arrays, in pieces of bounded size."""
    packed = pack(value)
    arrays = [np.frombuffer(packed.document.encode(), np.uint8), *packed.arrays]
    # The order in memory is kept, since it decides the last digits of a matrix product.
    layout = [[array.dtype.str, array.shape, _order(array)] for array in arrays]
    schema = _STATE.with_metadata(_VERSION | {b"bp.layout": json.dumps(layout).encode()})
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(sink, schema, use_dictionary=False, write_statistics=False) as writer:
        for part, array in enumerate(arrays):
            raw = array.ravel(_order(array)).view(np.uint8)
            for start in range(0, len(raw), _PIECE_BYTES):
                piece = raw[start : start + _PIECE_BYTES].tobytes()
                writer.write_table(pa.table([[part], [piece]], schema=schema))
    return memoryview(sink.getvalue())


def state_from_parquet(data: bytes) -> Any:
    # The codec builds only classes whose modules have been imported.
    importlib.import_module("bpcore.evaluation")
    file = pq.ParquetFile(pa.BufferReader(data))
    layout = json.loads(file.schema_arrow.metadata[b"bp.layout"])
    arrays = [np.empty(shape, dtype, order) for dtype, shape, order in layout]
    filled = [0] * len(arrays)
    for group in range(file.num_row_groups):
        row = file.read_row_group(group, use_threads=False)
        part, piece = row["part"][0].as_py(), np.frombuffer(row["bytes"][0].as_buffer(), np.uint8)
        arrays[part].ravel("K").view(np.uint8)[filled[part] : filled[part] + len(piece)] = piece
        filled[part] += len(piece)
    return unpack(Packed(arrays[0].tobytes().decode(), tuple(arrays[1:])))


def _order(array: np.ndarray) -> Any:
    return "F" if np.isfortran(array) else "C"
