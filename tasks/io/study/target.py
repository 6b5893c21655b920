"""Read the file of the people whom a study's model is for."""

import hashlib
from pathlib import Path

import pandas as pd

from bpcore.data.encoder import Encoder
from bpcore.data.names import locate
from bpcore.data.target import read_target
from bpcore.errors import InputError
from tasks.io.study.drawing.census import Basis
from tasks.io.study.drawing.draw import draw, is_large
from tasks.io.study.recoding import Recoding
from tasks.io.study.schema import Study
from tasks.io.tables import ReadOptions, read_table
from tasks.io.tables.fetching import Readable, fetch
from tasks.io.tables.parts import Parts
from tasks.io.tables.places import as_place, file_name
from tasks.io.tables.splitting import as_parts

# The name of its table in a stage's files.
TARGET = "target"


def target_digest(study: Study) -> str | None:
    if study.target is None:
        return None
    file = _fetched(study.target)
    if isinstance(file, Parts):
        return file.digest
    try:
        with Path(file).open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"Cannot read the target {study.target}: {error.strerror}.") from error


def read_target_file(study: Study, encoder: Encoder) -> pd.DataFrame | None:
    """Only the covariates are kept."""
    if study.target is None:
        return None
    # It is another file than the study's, so only what is said of the values carries over.
    categories = tuple(one.name for one in encoder.covariates if one.kind == "category")
    options = ReadOptions(missing=study.read.missing, categorical=categories)
    recoding = Recoding(study.recode, options)
    if is_large(file := _fetched(study.target), options):
        parts = recoding.of_parts(as_parts(file, options))
        names = parts.schema.names
        basis = Basis.among(
            names, [names[k] for k in locate(encoder.columns, names) if k is not None] or names
        )
        table, _ = draw(parts, basis, options, where=(), seed=study.seed, for_model=True)
    else:
        table = read_table(recoding.of_file(file), options, for_model=True)
    names = list(table.frame.columns)
    found = {
        name: k
        for name, k in zip(encoder.columns, locate(encoder.columns, names), strict=True)
        if k is not None
    }
    people = table.frame.iloc[:, list(found.values())].set_axis(list(found), axis="columns")
    try:
        if problems := [
            table.problems[names[k]] for k in found.values() if names[k] in table.problems
        ]:
            raise problems[0]
        read_target(people, encoder)
    except InputError as error:
        raise InputError(f"{file_name(as_place(study.target))}: {error}") from error
    return people.reset_index(drop=True)


def _fetched(target: str) -> Readable:
    return fetch(as_place(target), None)
