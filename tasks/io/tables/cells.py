"""Clean the cells of one column, and tell what kind of values they spell."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bpcore.data.encoder import Kind
from bpcore.data.labels import as_labels, label_text
from bpcore.data.limits import MAX_ARMS, MAX_LEVELS
from bpcore.data.missing import MISSING_NUMBERS, MISSING_WORDS
from bpcore.data.names import fold
from bpcore.data.numbers import BEYOND_LIMIT, ParsedNumbers, parse_numbers
from tasks.io.tables.spellings import Readings, read_dates, read_numbers

_SAMPLED_CELLS = 2_000
_DIGITS = r"^(\d+|-?\d{16,}(\.0+)?|-[1-9]\d*)$"
_INVISIBLE = "\x00\u200b\ufeff"
_SPACES = " \t\r\n\xa0\u202f\u3000"


def is_text(cells: pa.Array) -> bool:
    return cells.type in (pa.string(), pa.large_string())


def plain(cells: pa.Array) -> pa.Array:
    """Reduce the many Arrow types to text, numbers, booleans and times."""
    kind = cells.type
    if pa.types.is_dictionary(kind):
        return plain(cells.dictionary_decode())
    if pa.types.is_decimal(kind) or pa.types.is_float16(kind) or pa.types.is_null(kind):
        return cells.cast(pa.float64())
    if pa.types.is_date(kind):
        return cells.cast(pa.timestamp("us"))
    if pa.types.is_time(kind) or pa.types.is_string_view(kind):
        return cells.cast(pa.string())
    if kind == pa.binary(16):
        return _as_text(pa.ExtensionArray.from_storage(pa.uuid(), cells))
    if kind in (pa.binary(), pa.large_binary(), pa.uuid()) or pa.types.is_fixed_size_binary(kind):
        return _as_text(cells)
    return cells


def exact(cells: pa.Array) -> pa.Array:
    """As `plain`, for labels and identifiers: a decimal becomes text, and keeps every digit."""
    if pa.types.is_dictionary(cells.type):
        return exact(cells.dictionary_decode())
    if not pa.types.is_decimal(cells.type):
        return plain(cells)
    text = cells.cast(pa.string())
    # Arrow gives an exponent to what is near zero.
    if pc.any(pc.match_substring(text, "E")).as_py():
        text = pa.array([None if v is None else f"{v:f}" for v in cells.to_pylist()], pa.string())
    return pc.replace_substring_regex(text, r"\.0*$|(\.\d*[1-9])0+$", r"\1")


def has_long_numbers(cells: pa.Array) -> bool:
    """Whether it holds exactly numbers that a float could not, as a long identifier does."""
    if not (pa.types.is_integer(cells.type) or pa.types.is_decimal(cells.type)):
        return False
    return any(abs(end or 0) > 2**53 for end in pc.min_max(cells).as_py().values())


def as_stored(cells: pa.Array, missing: Collection[str] = ()) -> pd.Series:
    """pandas would make floats of whole numbers among which one is missing."""
    cells = cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells
    if has_long_numbers(cells):
        whole = blank(exact(cells), (), missing)
        return (whole.cast(pa.string()) if whole.null_count else whole).to_pandas()
    return blank(plain(cells), (), missing).to_pandas()


def end_to_end(pieces: Sequence[pa.Array]) -> pa.Array:
    """One column. Its categories stay ordered only if the pieces' orders leave one choice."""
    whole = pa.concat_arrays(pieces)
    if len(pieces) == 1 or not (pa.types.is_dictionary(whole.type) and whole.type.ordered):
        return whole
    steps = {step for piece in pieces for step in pairwise(piece.dictionary.to_pylist())}
    sorter = TopologicalSorter(dict.fromkeys(whole.dictionary.to_pylist(), ()))
    for lower, higher in steps:
        sorter.add(higher, lower)
    with suppress(CycleError):
        order = list(sorter.static_order())
        if steps >= set(pairwise(order)):
            levels = pa.array(order, whole.type.value_type)
            codes = pc.index_in(whole.dictionary_decode(), levels)
            return pa.DictionaryArray.from_arrays(codes, levels, ordered=True)
    return pa.DictionaryArray.from_arrays(whole.indices, whole.dictionary)


def _as_text(cells: pa.Array) -> pa.Array:
    # NaN alone differs from itself.
    texts = [None if v is None or v != v else label_text(v) for v in cells.to_pylist()]
    return pa.array(texts, pa.string())


def blank(cells: pa.Array, words: Collection[str], missing: Collection[str]) -> pa.Array:
    """Trim text, and empty the cells that spell one of `words` or of the user's `missing`."""
    if is_text(cells):
        cells = pc.utf8_trim(cells, _SPACES + _INVISIBLE)
        absent = pa.array(["", *words, *map(fold, missing)], cells.type)
        return pc.if_else(pc.is_in(pc.utf8_lower(cells), absent), None, cells)
    if missing and (pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)):
        return pc.if_else(is_code(cells.to_numpy(zero_copy_only=False), missing), None, cells)
    return cells


def is_code(values: np.ndarray, missing: Collection[str]) -> np.ndarray:
    """Where a number is one of the user's codes for missing, so that -99 covers -99.0."""
    codes = parse_numbers(pd.Series(list(missing), dtype=object)).values
    return np.isin(values, codes.astype(values.dtype) if values.dtype.kind == "f" else codes)


def read(cells: pa.Array, kind: Kind, missing: Collection[str]) -> tuple[pa.Array, Readings]:
    """The cleaned text of a number or date column, and its readings."""
    if kind == "number" and not missing and _all_plain_numbers(cells):
        return cells, read_numbers(cells)
    cells = blank(cells, MISSING_NUMBERS, missing)
    if kind == "date":
        return cells, read_dates(cells)
    # A column that was 0 and 1 in training may be true and false in a later file.
    digits = pc.index_in(pc.ascii_lower(cells), pa.array(["false", "true"], cells.type))
    cells = pc.coalesce(digits.cast(cells.type), cells)
    beyond = pc.match_substring_regex(cells, BEYOND_LIMIT).fill_null(False)
    if not pc.any(beyond).as_py():
        return cells, read_numbers(cells)
    readings = read_numbers(pc.replace_substring_regex(cells, BEYOND_LIMIT, r"\1"))
    return cells, replace(readings, beyond_limit=beyond.to_numpy(zero_copy_only=False))


def _all_plain_numbers(cells: pa.Array) -> bool:
    try:
        return not pc.any(pc.is_nan(cells.cast(pa.float64()))).as_py()
    except pa.ArrowInvalid:
        return False


def kind_of_text(cells: pa.Array, missing: Collection[str]) -> Kind:
    """What most cells spell, judged on a sample spread over the column."""
    present = blank(cells, MISSING_NUMBERS, missing).drop_null()
    if len(present) == 0:
        return "category"
    sample = present.take(np.arange(0, len(present), -(-len(present) // _SAMPLED_CELLS)))
    numbers = np.fmax(*read_numbers(sample).values.values())
    if ParsedNumbers(numbers, np.isnan(numbers)).mostly_numbers(sample.to_pandas()):
        return "number"
    dated = ~np.all([np.isnan(values) for values in read_dates(sample).values.values()], axis=0)
    return "date" if dated.mean() >= 0.5 else "category"


def spelling_matters(cells: pa.Array) -> bool:
    """Whether numbers would lose something: leading zeros, digits past 15, or an arm "None"."""
    if pc.any(pc.match_substring_regex(cells, r"^(0\d+|-?\d{16,}(\.0+)?)$")).as_py():
        return pc.all(pc.match_substring_regex(blank(cells, MISSING_NUMBERS, ()), _DIGITS)).as_py()
    has_none = pc.any(pc.equal(pc.utf8_lower(cells), "none")).as_py()
    return bool(has_none) and len(pc.unique(cells)) <= 3 * MAX_ARMS


def as_words(cells: pa.Array, missing: Collection[str]) -> pd.Series:
    """Text with one spelling a label; true and false become booleans."""
    column = blank(cells, MISSING_WORDS, missing).to_pandas()
    if column.nunique() > 10 * MAX_LEVELS:
        return column
    labels = as_labels(column)
    levels: list[object] = list(labels.levels)
    if {fold(level) for level in levels} <= {"true", "false"}:
        levels = [fold(level) == "true" for level in levels]
    return pa.array([*levels, None]).take(labels.codes % (len(levels) + 1)).to_pandas()


def as_categories(stored: pa.Array, missing: Collection[str]) -> pd.Series:
    """Ordered where the file says that its categories have an order."""
    labels = as_labels(as_stored(stored, missing), keep_case=True)
    column = pd.Series(pd.Categorical.from_codes(labels.codes, list(labels.levels)))
    if not (pa.types.is_dictionary(stored.type) and stored.type.ordered):
        return column
    rank = {label_text(value): k for k, value in enumerate(stored.dictionary.to_pylist())}
    order = sorted(labels.levels, key=lambda level: rank.get(level, len(rank)))
    return column.cat.reorder_categories(order, ordered=True)


def as_written(cells: pa.Array, missing: Collection[str] = ()) -> pd.Series:
    """An identifier, unchanged and of one type whichever rows are missing."""
    cells = blank(exact(cells), (), missing)
    if pa.types.is_integer(cells.type):
        return pd.Series(pd.array(cells.to_pandas(integer_object_nulls=True), _nullable(cells)))
    return (_as_text(cells) if pa.types.is_floating(cells.type) else cells).to_pandas()


def _nullable(cells: pa.Array) -> str:
    return "UInt64" if cells.type == pa.uint64() else "Int64"


def respell(cells: pa.Array, values: np.ndarray) -> pa.Array:
    """Write the numbers among some words in the plain way, leaving bare digits as they are."""
    numbers = pa.array(values, from_pandas=True).cast(cells.type)
    keep = pc.or_(pc.is_null(numbers), pc.match_substring_regex(cells, _DIGITS))
    return pc.if_else(keep, cells, numbers)
