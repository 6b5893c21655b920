"""Hash cells before they are typed, so that no cell's hash depends on the rest of its column.

A number hashes alike whether it is stored as one, spelt in a text file or kept in a part's path.
The monitor repeats the champion's draw: the arithmetic here must never change.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bpcore.data.missing import MISSING_WORDS
from tasks.io.study.row_keys import Keys, mix
from tasks.io.tables import cells

_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_MICROSECONDS = pa.timestamp("us")


def row_hashes(columns: Sequence[pa.Array]) -> Keys:
    """The columns must always come in the same order."""
    total = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        total ^= _cell_hashes(column)
        total *= np.uint64(0x9E3779B97F4A7C15)
        total ^= total >> np.uint64(32)
    return mix(total)


def label_hashes(labels: pa.Array) -> Keys:
    """Of identifiers, whose every digit counts. 7, 7.0 and "7" are the same."""
    labels = cells.exact(labels)
    if pa.types.is_floating(labels.type):
        numbers = labels.to_numpy(zero_copy_only=False)
        if ((numbers == np.rint(numbers)) & (abs(numbers) < 2.0**63) | np.isnan(numbers)).all():
            labels = pa.array(numbers, from_pandas=True).cast(pa.int64())
    coded = labels.cast(pa.string()).fill_null("").dictionary_encode()
    return _text_hashes(coded.dictionary)[coded.indices.to_numpy()]


def _cell_hashes(column: pa.Array) -> Keys:
    if pa.types.is_nested(column.type):
        return np.zeros(len(column), np.uint64)
    column = cells.plain(column)
    if not cells.is_text(column):
        return _number_hashes(column)
    coded = column.fill_null("").dictionary_encode()
    try:
        found = _number_hashes(coded.dictionary.cast(pa.float64()))
    except pa.ArrowInvalid:
        found = _spelt_hashes(coded.dictionary)
    return found[coded.indices.to_numpy()]


def _spelt_hashes(texts: pa.Array) -> Keys:
    texts = cells.blank(texts, MISSING_WORDS, ())
    words = pc.utf8_lower(texts)
    spelt = pc.or_(
        pc.match_substring_regex(texts, _NUMBER),
        pc.match_substring_regex(words, r"^[-+]?inf(inity)?$"),
    )
    days = pc.if_else(pc.match_substring_regex(texts, r"^\d{4}-\d\d-\d\d$"), texts, None)
    days = pc.strptime(days, "%Y-%m-%d", "us", error_is_null=True).cast(pa.int64())
    truth = pc.index_in(words, pa.array(["false", "true"], texts.type))
    readings = (pc.if_else(spelt, texts, None), days, truth)
    numbers = pc.coalesce(*(one.cast(pa.float64(), safe=False) for one in readings))
    found, is_word = _number_hashes(numbers), pc.and_(numbers.is_null(), texts.is_valid())
    found[is_word.to_numpy(zero_copy_only=False)] = _text_hashes(texts.filter(is_word))
    return found


def _number_hashes(column: pa.Array) -> Keys:
    if pa.types.is_timestamp(column.type):
        column = column.cast(_MICROSECONDS, safe=False)
    if pa.types.is_temporal(column.type):
        column = column.cast(pa.int64())
    # Adding zero turns -0.0 into 0.0.
    numbers = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False) + 0.0
    bits = numbers.view(np.uint64)
    bits[np.isnan(numbers)] = 1
    # A whole number differs from the next only in its high bits, which a product would lose.
    return bits ^ (bits >> np.uint64(32))


def _text_hashes(texts: pa.Array) -> Keys:
    trimmed = pc.utf8_trim_whitespace(texts).to_numpy(zero_copy_only=False)
    return pd.util.hash_array(trimmed, categorize=False)
