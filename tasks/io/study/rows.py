"""Read a study's rows, and have them checked. Every error in the user's data is raised here."""

import errno
import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bpcore.errors import InputError
from tasks.io.sources import acic, ist
from tasks.io.study.checked import Rows, checked_rows
from tasks.io.study.drawing.draw import draw, is_large
from tasks.io.study.further_rows import with_further
from tasks.io.study.large import (
    better_basis,
    draw_note,
    dropped_counts,
    first_basis,
    thin_group_warnings,
    with_a_fair_test,
)
from tasks.io.study.recoding import Recoding
from tasks.io.study.schema import Study
from tasks.io.study.several import alone, further_columns
from tasks.io.tables import ReadOptions, Table, read_table
from tasks.io.tables.fetching import Readable, fetch
from tasks.io.tables.parts import Parts
from tasks.io.tables.splitting import as_parts
from tasks.io.tables.where import choose_rows

_MOST_DRAWS = 4


def fetch_data(study: Study) -> Readable | None:
    if study.source:
        # ACIC's folder is of files of its own kind.
        return Path(study.data) if study.data else None
    return fetch(study.data, study.query) if study.data else None


def source_digest(study: Study, file: Readable | None = None) -> str:
    """A digest of the bytes of every file that the study reads."""
    digest, file = hashlib.sha256(), file or fetch_data(study)
    if isinstance(file, Parts):
        return file.digest
    for path in _source_files(study, Path(file) if file else None):
        try:
            with path.open("rb") as stream:
                digest.update(hashlib.file_digest(stream, "sha256").digest())
        except OSError as error:
            hint = ist.WHERE_PUBLISHED if study.source in ist.SOURCES else ""
            raise InputError(f"Cannot read {path}: {error.strerror}. {hint}".strip()) from error
    return digest.hexdigest()


def load_rows(study: Study, digest: str, file: Readable | None = None) -> Rows:
    """The rows of the files whose `source_digest` is `digest`."""
    file = file or fetch_data(study)
    if file and is_drawn(study, file):
        return _drawn_rows(study, digest, file)
    recoding = _recoding(study)
    table = _read(study, file, recoding)
    _check_unchanged(study, digest, file)
    return _checked(table, study, recoding)


def _recoding(study: Study) -> Recoding:
    return Recoding(study.recode, ReadOptions(**dict(study.read)), strict=True)


def _checked(
    table: Table, study: Study, recoding: Recoding, chance: pd.Series | None = None
) -> Rows:
    warnings, table = recoding.warnings(), replace(table, notes=(*table.notes, *recoding.notes()))

    def of_one(study: Study) -> Rows:
        try:
            rows = checked_rows(table, study, chance)
        except InputError as error:
            # A code that was missed may be why.
            raise InputError(" ".join([str(error), *warnings])) from error
        return replace(rows, warnings=(*warnings, *rows.warnings))

    return with_further(study, of_one)


def is_drawn(study: Study, file: Readable | None) -> bool:
    reading = _reading(study)
    return (
        not study.source
        and file is not None
        and is_large(file, reading["options"], reading["needed"])
    )


def parts_of(study: Study, file: Readable, recoding: Recoding | None = None) -> Parts:
    parts = as_parts(file, ReadOptions(**dict(study.read)))
    return (recoding or _recoding(study)).of_parts(parts)


def _drawn_rows(study: Study, digest: str, file: Readable) -> Rows:
    parts = parts_of(study, file, recoding := _recoding(study))
    recoding.count_in(parts)
    _check_unchanged(study, digest, file)
    share = study.split.test if study.split.test < 1 else 0
    basis = first_basis(alone(study), parts)
    # An id and clusters may each come to light only once the other is whole.
    for _ in range(_MOST_DRAWS):
        table, drawn = draw(parts, basis, seed=study.seed, test_share=share, **_reading(study))
        rows = _checked(table, study, recoding, drawn.chance)
        if (better := better_basis(drawn, rows.roles)) is None:
            break
        basis = better
    drawn = with_a_fair_test(drawn, rows.usable, rows.roles, study)
    notes = [draw_note(drawn, rows.roles)] if drawn.is_partial else []
    dropped = dropped_counts(drawn, rows.roles, rows.dropped)
    thin = thin_group_warnings(rows.usable, rows.roles) if study.calibrate_groups else []
    return replace(
        rows,
        warnings=(*thin, *rows.warnings),
        draw=drawn,
        notes=(*notes, *rows.notes),
        dropped=dropped,
    )


def _check_unchanged(study: Study, digest: str, file: Readable | None) -> None:
    if source_digest(study, file) != digest:
        raise OSError(errno.EAGAIN, "The file changed while it was being read", str(study.data))


def warnings_of(study: Study) -> list[str]:
    """All that is amiss with the study's columns, which may explain why a fit was refused."""
    file = fetch_data(study)
    rows = load_rows(study, source_digest(study, file), file)
    return list(dict.fromkeys([*rows.warnings, *rows.unsaid]))


def _source_files(study: Study, path: Path | None) -> list[Path]:
    if study.source == "acic":
        return list(acic.acic_files(path, study.seed))
    if study.source in ist.SOURCES and study.data is None:
        raise InputError(f"The study `{study.name}` needs the trial's file. {ist.WHERE_PUBLISHED}")
    if study.source == "heparin" and study.data:
        raise InputError("`heparin` generates its own rows. For the trial's file, run `ist`.")
    return [path] if path else []


def _reading(study: Study) -> dict[str, Any]:
    return {
        "options": ReadOptions(**dict(study.read)),
        "text_columns": [study.id] if study.id else [],
        "needed": [
            *study.treatments,
            study.outcome,
            *further_columns(study),
            *(study.covariates or ()),
        ],
        "where": study.where,
        "were_numbers": study._precedent.numbers if study._precedent else (),
    }


def _read(study: Study, file: Readable | None, recoding: Recoding) -> Table:
    assert not isinstance(file, Parts)
    if study.source == "acic":
        frame = acic.load_acic(study.data, study.seed).drop(columns="e", errors="ignore")
    elif file is None:
        frame = ist.simulate_inr(ist.synthetic_cohort(study.seed), study.seed)
    elif study.source == "ist-events":
        frame = ist.ist_events(Path(file))
    elif study.source == "ist":
        frame = ist.simulate_inr(ist.ist_cohort(Path(file)), study.seed)
    else:
        reading = _reading(study)
        wanted = [*reading["needed"], *reading["text_columns"]]
        return read_table(recoding.of_file(file, wanted), **reading)
    frame = recoding.of_frame(frame).set_index(frame["id"].to_numpy())
    if not study.where:
        return Table(frame)
    kept, note = choose_rows(study.where, list(frame.columns), lambda k: [frame.iloc[:, k]])
    return Table(frame[kept], (note,), rows_read=len(frame))
