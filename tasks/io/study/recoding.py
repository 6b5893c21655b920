"""Apply a study's `recode` to a file's cells, before they are typed and before `where` reads them.

Recoding twice would undo a swap, so it is done in one place: where a file or its parts are opened.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bpcore.data.labels import as_labels, label_text, match_labels, sort_labels
from bpcore.data.names import find_column, listing, locate, quote
from bpcore.data.recoding import BLANK, Codes, gives_numbers, match_codes, number_in
from bpcore.errors import InputError
from bpcore.numerics.arrays import Ints
from tasks.io.tables import ReadOptions, cells
from tasks.io.tables.fetching import Readable
from tasks.io.tables.formats import naming
from tasks.io.tables.parts import Part, Parts
from tasks.io.tables.reading import open_table
from tasks.io.tables.source import Batch, Opened
from tasks.ops.runtime.parts import each_part

# A column with more other values than this holds measurements, and a few codes among them.
_MOST_CODES = 12


@dataclass
class Tally:
    """Which of a column's codes were met, and some of the values that are none of them."""

    codes: Codes
    met: set[str] = field(default_factory=set)
    others: set[str] = field(default_factory=set)

    def add(self, column: pd.Series, found: Ints) -> None:
        listed = list(self.codes)
        self.met.update(listed[k] for k in np.unique(found[found >= 0]))
        if len(self.others) <= _MOST_CODES:
            self.others.update(as_labels(column[found < 0].unique()[: 10 * _MOST_CODES]).levels)

    def note(self, name: str) -> str:
        by_new: dict[str | None, list[str]] = {}
        for code, new in self.codes.items():
            by_new.setdefault(new, []).append(code)
        said = "; ".join(
            f"{_listing(codes)} as {'missing' if new is None else quote(new)}"
            for new, codes in list(by_new.items())[:_MOST_CODES]
        )
        more = "; and so on" * (len(by_new) > _MOST_CODES)
        rest = " Its other values stay as they are." * bool(self.others)
        return f"Column {quote(name)} was recoded: {said}{more}.{rest}"

    def warnings(self, name: str) -> list[str]:
        found, others = [], sort_labels(self.others)
        if absent := [code for code in self.codes if code not in self.met]:
            left = f" The values that it leaves are {listing(others)}." * (
                0 < len(others) <= _MOST_CODES
            )
            found.append(
                f"`recode` lists {_listing(absent)} for {quote(name)}, but no row has "
                f"{'it' if len(absent) == 1 else 'them'}.{left} Check the spelling and the column."
            )
        new = {self.codes[code] for code in self.met} - {None}
        # Where new values take the place of a whole set of codes, one that is left passes for new.
        is_new = match_labels(pd.Series(list(new), dtype=object), others) < 0
        if len(new) > 1 and is_new.any() and 0 < len(others) <= min(len(self.met), _MOST_CODES):
            found.append(
                f"`recode` does not list {listing(others, _MOST_CODES)} for {quote(name)}, so "
                "those rows keep the file's codes among the new values. List each: with null if "
                "it means unknown, or with itself if it is to stay."
            )
        return found


def _listing(codes: list[str]) -> str:
    named = [code for code in codes if code != BLANK]
    return " and ".join(filter(None, [listing(named), "an empty cell" * (BLANK in codes)]))


@dataclass(frozen=True)
class _Column:
    codes: Codes
    # Whether the file may have decimal commas, so that a point of ours could be misread.
    may_have_commas: bool = False

    def apply(
        self, stored: pa.Array, numbers: pa.Array | None = None, tally: Tally | None = None
    ) -> pa.Array:
        """`numbers` are the stored codes of a column of labels. The result's type depends on the
        column's type alone, so that all batches have the same."""
        shown = cells.as_stored(stored)
        found = match_codes(shown, self.codes)
        if numbers is not None:
            found = np.where(found < 0, match_codes(numbers.to_pandas(), self.codes), found)
        if tally is not None:
            tally.add(shown, found)
        is_code = pa.array(found >= 0)
        if not any(self.codes.values()):
            return stored.take(pa.array(np.arange(len(found)), mask=found >= 0))
        if numbers is not None and gives_numbers(self.codes):
            stored = numbers
        kept = cells.plain(stored)
        is_number = pa.types.is_integer(kept.type) or pa.types.is_floating(kept.type)
        if is_number and gives_numbers(self.codes):
            new = pa.array(map(number_in, self.codes.values()), pa.float64())
            if pa.types.is_integer(kept.type) and not np.any(new.drop_null().to_numpy() % 1):
                new = new.cast(pa.int64(), safe=False)
            kept = kept.cast(new.type, safe=False)
        else:
            kept = cells.exact(stored).cast(pa.string())
            new = pa.array(map(self._written, self.codes.values()), pa.string())
        return pc.if_else(is_code, new.take(np.maximum(found, 0)), kept)

    def _written(self, new: str | None) -> str | None:
        if not (new and "." in new and self.may_have_commas and gives_numbers(self.codes)):
            return new
        # 0.5 as 5e-1, which says nothing of the decimal mark.
        sign, digits, exponent = Decimal(new).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"


@dataclass(frozen=True)
class _RecodedPart(Part):
    # Its `schema` has the types that recoding gives, and this those that are stored.
    stored: pa.Schema = None
    columns: Mapping[int, _Column] = field(default_factory=dict)

    def batches(
        self,
        columns: Sequence[int],
        size: int | None = None,
        tallies: Mapping[int, Tally] | None = None,
    ) -> Iterator[Batch]:
        for batch in Part.batches(replace(self, schema=self.stored), columns, size):
            for place, k in enumerate(columns):
                if k in self.columns:
                    tally = tallies[k] if tallies else None
                    batch.columns[place] = self.columns[k].apply(batch.columns[place], None, tally)
            yield batch

    def tallies(self) -> dict[int, Tally]:
        found = {k: Tally(column.codes) for k, column in self.columns.items()}
        with naming(self):
            for _ in self.batches(list(found), tallies=found):
                pass
        return found


class Recoding:
    """A study's `recode`, for one file. It learns what the file holds as that is read.

    With `strict`, a column that the file lacks is an error. Otherwise it is passed over.
    """

    def __init__(
        self, recode: Mapping[str, Codes], options: ReadOptions, *, strict: bool = False
    ) -> None:
        self._recode, self._options, self._strict = recode, options, strict
        self._tallies: dict[str, Tally] = {}

    def of_file(self, file: Readable | Opened, wanted: Sequence[str] = ()) -> Readable | Opened:
        """For `read_table` or `iter_table`. `wanted` columns help to find the header."""
        if not self._recode:
            return file
        with naming(file):
            source = open_table(file, self._options, wanted)
            columns = self._columns(source.names, source.separator)
        numbers, labels = dict(source.codes), dict(source.labels)
        for k, column in columns.items():
            if any(column.codes.values()):
                # The file's labels were for its own codes.
                numbers.pop(k, None)
                if (name := source.names[k]) in labels:
                    labels[name] = labels[name] | {"values": {}}
            elif k in numbers:
                # A label that is emptied takes its number with it.
                shown = pa.concat_arrays(
                    [b.columns[k] for b in source.batches(len(numbers[k]) + 1)]
                )
                gone = column.apply(shown, numbers[k]).is_null()
                numbers[k] = pc.if_else(gone, None, numbers[k])

        def batches(size: int) -> Iterator[Batch]:
            done = 0
            for batch in source.batches(size):
                made = list(batch.columns)
                for k, column in columns.items():
                    own = (
                        source.codes[k].slice(done, len(batch.rows)) if k in source.codes else None
                    )
                    made[k] = column.apply(made[k], own, self._tallies[source.names[k]])
                done += len(batch.rows)
                yield Batch(batch.rows, made)

        return Opened(str(file), replace(source, batches=batches, codes=numbers, labels=labels))

    def of_parts(self, parts: Parts) -> Parts:
        if not self._recode or any(isinstance(part, _RecodedPart) for part in parts.parts):
            return parts
        with naming(parts):
            columns, schema = self._columns(parts.schema.names, parts.separator), parts.schema
        for k, column in columns.items():
            kind = column.apply(pa.nulls(0, schema.types[k])).type
            schema = schema.set(k, schema.field(k).with_type(kind))
        recoded: list[Part] = [
            _RecodedPart(**vars(part) | {"schema": schema}, stored=part.schema, columns=columns)
            for part in parts.parts
        ]
        return replace(parts, schema=schema, parts=recoded)

    def of_frame(self, frame: pd.DataFrame) -> pd.DataFrame:
        """For a built-in source's rows."""
        names = list(frame.columns)
        return frame.assign(
            **{
                names[k]: column.apply(pa.array(frame[names[k]]), None, self._tallies[names[k]])
                .to_pandas()
                .array
                for k, column in self._columns(names, None).items()
            }
        )

    def count_in(self, parts: Parts) -> None:
        """Of what `of_parts` gave. A rare code may be in none of the rows that are drawn."""
        pieces = [piece for piece in parts.pieces() if isinstance(piece, _RecodedPart)]
        works = (partial(_RecodedPart.tallies, piece) for piece in pieces)
        for found in (
            each_part("recode-part", works, len(pieces), shared=parts.shared) if pieces else ()
        ):
            for k, tally in found.items():
                whole = self._tallies[parts.schema.names[k]]
                whole.met |= tally.met
                whole.others |= tally.others

    @property
    def columns(self) -> list[str]:
        return list(self._tallies)

    def notes(self) -> list[str]:
        return [tally.note(name) for name, tally in self._tallies.items()]

    def warnings(self) -> list[str]:
        return [text for name, tally in self._tallies.items() for text in tally.warnings(name)]

    def _columns(self, names: list[str], separator: str | None) -> dict[int, _Column]:
        options, found = self._options, {}
        has_commas = options.decimal == "," or separator not in (None, ",")
        categories = locate(options.categorical, names)
        for name, codes in self._recode.items():
            k = find_column(name, names, "`recode`") if self._strict else locate([name], names)[0]
            if k is None:
                continue
            if k in found:
                raise InputError(f"`recode` names the column {quote(names[k])} twice. Keep one.")
            found[k] = _Column(codes, has_commas and k not in categories)
            self._tallies[names[k]] = Tally(codes)
        return found


def by_real_names(recode: Mapping[str, Codes], names: Sequence[str]) -> dict[str, dict]:
    """The entries for these columns, under their names."""
    found = zip(recode.values(), locate(list(recode), names), strict=True)
    return {names[k]: dict(codes) for codes, k in found if k is not None}


def changed_meanings(
    then: Mapping[str, Codes], now: Mapping[str, Codes], rows_then: pd.DataFrame
) -> list[str]:
    """The columns of an earlier run's rows in which some code would now become another value.

    A code that those rows never had may be added, and any code may come to mean unknown.
    """
    names = list(rows_then.columns)
    then, now = by_real_names(then, names), by_real_names(now, names)

    def becomes(code: str, codes: Codes) -> str | None:
        (found,) = match_codes(pd.Series([code or None], dtype=object), codes)
        return list(codes.values())[found] if found >= 0 else code or None

    def has_changed(name: str, code: str) -> bool:
        old, new = (becomes(code, one.get(name, {})) for one in (then, now))
        if old is None or new is None or label_text(old) == label_text(new):
            return False
        return bool((match_codes(rows_then[name], {old: None}) >= 0).any())

    return [
        name
        for name in {**then, **now}
        if any(has_changed(name, code) for code in {**then.get(name, {}), **now.get(name, {})})
    ]
