"""Read a table whole for training, or in chunks for prediction."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bpcore.data.encoder import Encoder, Kind
from bpcore.data.limits import MAX_CELLS, MAX_FILE_COLUMNS, MAX_ROWS, check_limit
from bpcore.data.names import find_column, listing, locate, quote
from bpcore.data.numbers import limit_note
from bpcore.errors import InputError
from tasks.io.tables import cells
from tasks.io.tables.conventions import DetectionLimitError, Evidence, proven, settle
from tasks.io.tables.fetching import Readable
from tasks.io.tables.formats import naming, open_source
from tasks.io.tables.options import ReadOptions
from tasks.io.tables.parts import Parts
from tasks.io.tables.source import Batch, Opened, Source
from tasks.io.tables.ticked import Ticked, ticked_list
from tasks.io.tables.where import choose_rows

_CHUNK_ROWS = 100_000
_DEFAULTS = ReadOptions()
_CONVENTION_NOTES = {
    ",": "Commas were read as decimal marks in",
    "dmy": "Dates were read day first in",
    "mdy": "Dates were read month first in",
    "ymd": "Dates were read year first in",
}


@dataclass(frozen=True)
class Table:
    # Its index is each row's number in the file.
    frame: pd.DataFrame
    notes: tuple[str, ...] = ()
    # Columns that could not be read, and are left as text. Only using one is an error.
    problems: Mapping[str, InputError] = field(default_factory=dict)
    # What messages call the table.
    path: str | Path | None = None
    # A second reading, as numbers, of columns that have value labels or detection limits.
    numbers: Mapping[str, pd.Series] = field(default_factory=dict)
    # For each column that may have been misread, a warning to give if it is used.
    doubts: Mapping[str, str] = field(default_factory=dict)
    # The options `decimal` and `date_order`, where its cells settled them.
    conventions: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    # How many rows the file has, before `where` chooses among them.
    rows_read: int | None = None

    def with_columns(self, made: Mapping[str, Any]) -> "Table":
        """These take the place of any of their names, and of all that was said of those."""
        kept: dict[str, Any] = {
            part: {name: one for name, one in getattr(self, part).items() if name not in made}
            for part in ("problems", "numbers", "doubts")
        }
        return replace(self, frame=self.frame.assign(**made), **kept) if made else self

    def repeated(self, times: np.ndarray) -> "Table":
        """Each row so many times over, under its own number."""
        rows = np.arange(len(times)).repeat(times)
        numbers = {name: column.iloc[rows] for name, column in self.numbers.items()}
        return replace(self, frame=self.frame.iloc[rows], numbers=numbers, rows_read=None)

    def with_rows(self, frame: pd.DataFrame, outcome: str) -> "Table":
        """The table as `frame`, which has some of its rows, and its outcome as numbers."""
        numbers = {name: c.loc[frame.index] for name, c in self.numbers.items() if name != outcome}
        return replace(self, frame=frame, numbers=numbers)


def read_table(
    path: str | Readable | Opened,
    options: ReadOptions = _DEFAULTS,
    *,
    text_columns: Sequence[str] = (),
    needed: Sequence[str] = (),
    where: Sequence[str] = (),
    for_model: bool = False,
    were_numbers: Sequence[str] = (),
) -> Table:
    """`text_columns` are kept as written. The lack of a `needed` one is refused before reading.

    Only the rows that meet `where` are typed. Rows `for_model` may be few, so that none meets it,
    and the model has settled which columns are categories. Columns that `were_numbers` to an
    earlier model stay so, though they look like lists of choices.
    """
    with naming(path):
        source = open_table(path, options, [*needed, *text_columns])
        for name in needed:
            _find(name, source)
        declared = {_find(name, source) for name in options.categorical}
        verbatim = set(locate(text_columns, source.names))
        rows, columns = _whole(source)
        codes, told, count = source.codes, [], len(rows)
        if where:
            spellings = partial(_spellings, columns, codes)
            chosen, note = choose_rows(where, source.names, spellings, must_occur=not for_model)
            rows, columns = rows[chosen], [column.filter(chosen) for column in columns]
            codes = {k: column.filter(chosen) for k, column in codes.items()}
            told.append(note)
        names, problems = _unique_names(source.names)
        typed: dict[int, pd.Series] = {}
        evidence: dict[int, Evidence] = {}
        lists: dict[int, Ticked] = {}
        for k, stored in enumerate(columns):
            column = cells.plain(stored)
            if pa.types.is_nested(column.type):
                problems[names[k]] = InputError(
                    f"Column {quote(names[k])} holds lists or records. Leave it out."
                )
                typed[k] = pd.Series(np.nan, index=range(len(rows)))
            elif k in declared or (pa.types.is_dictionary(stored.type) and k not in verbatim):
                typed[k] = cells.as_categories(stored, options.missing)
            elif k in verbatim:
                typed[k] = cells.as_written(stored, options.missing)
            elif not cells.is_text(column):
                typed[k] = cells.as_stored(stored, options.missing)
            elif not for_model and (seem := ticked_list(column, options.missing, options.decimal)):
                lists[k] = seem
            elif (kind := cells.kind_of_text(column, options.missing)) == "category":
                typed[k] = cells.as_words(column, options.missing)
            else:
                evidence[k] = Evidence(names[k], kind)
                _observe(evidence[k], column, rows, options)
        in_file = proven(evidence.values())
        has_commas = options.decimal is None and (source.separator == ";" or "," in in_file)
        earlier, doubts = locate(were_numbers, names), {}
        for k, ticked in lists.items():
            column = cells.plain(columns[k])
            if ticked.may_be_decimals and (has_commas or k in earlier):
                evidence[k], doubts[names[k]] = Evidence(names[k], "number"), ticked.doubt(names[k])
                _observe(evidence[k], column, rows, options)
            else:
                typed[k] = cells.as_categories(column, options.missing)
                told.append(ticked.note(names[k]))
        settled: dict[int, str] = {}
        numbers = {
            k: cells.blank(column, (), options.missing).to_pandas() for k, column in codes.items()
        }
        for k, seen in evidence.items():
            column = cells.plain(columns[k])
            try:
                settled[k] = settle(seen, in_file, options, source.separator)
                typed[k] = _spelt(column, seen.kind, settled[k], options)
                if seen.first_limit:
                    numbers[k] = pd.Series(_values(column, "number", settled[k], options))
                    raise DetectionLimitError(names[k], seen.first_limit, seen.limit_count)
            except InputError as problem:
                problems[names[k]] = problem
                typed[k] = cells.as_words(column, options.missing)
    kept = [k for k in sorted(typed) if source.names[k] or typed[k].notna().any()]
    frame = pd.DataFrame({names[k]: typed[k] for k in kept}, copy=False)
    frame.index = pd.Index(rows)
    notes = (*source.notes, *told, *_convention_notes(evidence, settled))
    by_name = {names[k]: column.set_axis(frame.index) for k, column in numbers.items()}
    conventions = _options(evidence, settled)
    return Table(
        frame, notes, problems, str(path), by_name, doubts, conventions, source.labels, count
    )


def iter_table(
    path: str | Readable | Opened,
    options: ReadOptions = _DEFAULTS,
    *,
    model_encoder: Encoder | None = None,
    text_columns: Sequence[str] = (),
    chunk_rows: int = _CHUNK_ROWS,
    notes: list[str] | None = None,
    others: Sequence[str] | None = None,
    optional: Mapping[str, Kind] | None = None,
) -> Iterator[pd.DataFrame]:
    """Chunks of a file, at least one, each read by the same conventions.

    The model's covariates are typed as it expects; other columns come as written. Covariates and
    `text_columns` take the spelling by which they were asked for. What was guessed or skipped is
    added to `notes` after the last chunk. Given `others`, a file that has all the `text_columns`
    yields no further columns but those. Any `optional` column that it has is typed as well.
    """
    covariates = model_encoder.covariates if model_encoder else ()
    with naming(path):
        source = open_table(path, options, [*(c.name for c in covariates), *text_columns])
        names, _ = _unique_names(source.names)
        for name, k in zip(text_columns, locate(text_columns, source.names), strict=True):
            if k is not None:
                names[k] = name
        kinds: dict[int, Kind] = {}
        if model_encoder:
            for covariate, k in zip(covariates, model_encoder.by_name(source.names), strict=True):
                names[k], kinds[k] = covariate.name, covariate.kind
        for name, kind in (optional or {}).items():
            if (k := locate([name], source.names)[0]) is not None:
                names[k], kinds[k] = name, kind
        kept = set(range(len(names)))
        if others is not None and None not in locate(text_columns, source.names):
            kept &= {*kinds, *locate([*text_columns, *others], names)}
        evidence = _survey(source, names, kinds, options)
        in_file = proven(evidence.values())
        settled = {
            k: settle(seen, in_file, options, source.separator) for k, seen in evidence.items()
        }
        for batch in source.batches(chunk_rows):
            typed = {}
            for k in sorted(kept):
                column = cells.plain(batch.columns[k])
                if k in settled:
                    typed[names[k]] = pd.Series(_values(column, kinds[k], settled[k], options))
                elif k in kinds:
                    typed[names[k]] = cells.as_stored(batch.columns[k], options.missing)
                else:
                    typed[names[k]] = cells.as_written(batch.columns[k])
            yield pd.DataFrame(typed, copy=False).set_axis(batch.rows)
    if notes is not None:
        notes += [*source.notes, *_convention_notes(evidence, settled)]
        notes += [
            limit_note(seen.name, seen.first_limit.one_of(seen.limit_count))
            for seen in evidence.values()
            if seen.first_limit
        ]


def open_table(
    path: str | Readable | Opened, options: ReadOptions, wanted: Sequence[str]
) -> Source:
    path = path.opened() if isinstance(path, Parts) else path
    source = path.source if isinstance(path, Opened) else open_source(Path(path), options, wanted)
    check_limit(len(source.names), MAX_FILE_COLUMNS, "columns", "Export only the ones you need.")
    return source


def _find(name: str, source: Source) -> int:
    try:
        return find_column(name, source.names)
    except InputError as error:
        if source.header_row is None or "Did you mean" in str(error):
            raise
        flags = "--separator" if len(source.names) == 1 else "--header-row"
        raise InputError(
            f"{error} If those, from row {source.header_row}, are not its columns, give {flags}."
        ) from None


def _whole(source: Source) -> tuple[np.ndarray, list[pa.Array]]:
    def check(count: int, what: str) -> None:
        check_limit(count, MAX_ROWS, what, "Fit on a random sample.")
        check_limit(count * len(source.names), MAX_CELLS, "cells", "Export fewer rows or columns.")

    check(source.row_count or 0, "rows")
    batches: list[Batch] = []
    count = 0
    for batch in source.batches(_CHUNK_ROWS):
        batches.append(batch)
        count += len(batch.rows)
        check(count, "rows or more")
    rows = np.concatenate([batch.rows for batch in batches])
    # Each column's pieces are let go once joined, so the table is never held twice.
    return rows, [cells.end_to_end([b.columns.pop(0) for b in batches]) for _ in source.names]


def _spellings(columns: list[pa.Array], codes: Mapping[int, pa.Array], k: int) -> list[pd.Series]:
    return [cells.as_stored(one) for one in (columns[k], codes.get(k)) if one is not None]


def _unique_names(header: list[str]) -> tuple[list[str], dict[str, InputError]]:
    names: dict[str, str] = {}
    problems = {}
    for k, written in enumerate(header):
        name = written or f"Unnamed: {k}"
        if name in names:
            problem = InputError(
                f"More than one column is called {quote(name)}. Rename or remove all but one."
            )
            problems[name] = problem
            while name in names:
                name += " (again)"
            problems[name] = problem
        names[name] = written
    return list(names), problems


def _observe(evidence: Evidence, column: pa.Array, rows: np.ndarray, options: ReadOptions) -> None:
    text, readings = cells.read(column, evidence.kind, options.missing)
    evidence.add(readings, text, rows)


def _survey(
    source: Source, names: list[str], kinds: Mapping[int, Kind], options: ReadOptions
) -> dict[int, Evidence]:
    """A first pass, since the cell that settles a column may be its last."""
    evidence: dict[int, Evidence] = {}
    for batch in source.batches(_CHUNK_ROWS):
        for k, kind in kinds.items():
            column = cells.plain(batch.columns[k])
            if kind != "category" and cells.is_text(column):
                seen = evidence.setdefault(k, Evidence(names[k], kind))
                _observe(seen, column, batch.rows, options)
        if not evidence:
            break
    return evidence


def _values(column: pa.Array, kind: Kind, convention: str, options: ReadOptions) -> np.ndarray:
    _, readings = cells.read(column, kind, options.missing)
    values = readings.values[convention]
    if kind == "number" and options.missing:
        return np.where(cells.is_code(values, options.missing), np.nan, values)
    return values


def _spelt(column: pa.Array, kind: Kind, convention: str, options: ReadOptions) -> pd.Series:
    values = _values(column, kind, convention, options)
    if kind == "date":
        return pd.Series(values)
    is_whole = (values == np.rint(values)).all()
    if is_whole or np.isnan(values).any():
        text = cells.blank(column, (), options.missing)
        if cells.spelling_matters(text):
            return cells.as_words(cells.respell(text, values), ())
    is_whole &= (np.abs(values) < 2**53).all()
    return pd.Series(values.astype(np.int64) if is_whole else values)


def _options(evidence: Mapping[int, Evidence], settled: Mapping[int, str]) -> dict[str, str]:
    found = {}
    for option, kind in (("decimal", "number"), ("date_order", "date")):
        told = [k for k in settled if evidence[k].disputed or evidence[k].first_misfit]
        if len(chosen := {settled[k] for k in told if evidence[k].kind == kind}) == 1:
            found[option] = chosen.pop()
    return found


def _convention_notes(evidence: Mapping[int, Evidence], settled: Mapping[int, str]) -> list[str]:
    notes = []
    for convention, sentence in _CONVENTION_NOTES.items():
        # Where every convention fits and they agree, nothing was chosen.
        columns = [
            evidence[k].name
            for k, chosen in settled.items()
            if chosen == convention and (evidence[k].disputed or evidence[k].first_misfit)
        ]
        if columns:
            notes.append(f"{sentence} {listing(columns)}.")
    return notes
