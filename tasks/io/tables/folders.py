"""List a folder of Parquet parts, and check that they are one table."""

import os
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from bpcore.data.names import listing, quote, tidy
from bpcore.errors import InputError
from tasks.io.tables.parts import Origin, Part, Parts, open_part
from tasks.io.tables.places import Place
from tasks.io.tables.remote import filesystem_of
from tasks.io.tables.typed_formats import counted_columns, stored_columns, without_views

# It stands in a folder of predictions until the last part is written. Other programs take it for
# a part and fail on it, as they should.
UNFINISHED = "0-UNFINISHED.parquet"
_BESIDE_THE_DATA = (".md", ".txt", ".json", ".yaml", ".yml", ".crc", "$folder$")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_FOOTERS_AT_ONCE = 16


def as_table(folder: Place, names: Sequence[str], notes: Sequence[str] = ()) -> Parts:
    notes = list(notes)
    if isinstance(folder, Path):
        _refuse_links(folder, names)
    with ThreadPoolExecutor(_FOOTERS_AT_ONCE) as pool:
        parts = list(pool.map(partial(_described, folder), names))
    schema = _agreed([part for part in parts if part.rows] or parts[:1])
    twice = {
        name: None
        for part in parts
        for name, origin in zip(part.schema.names, part.origins, strict=True)
        if isinstance(origin, str) and name in path_values(part.name)
    }
    if twice:
        notes.append(f"The parts hold {listing(twice)}, so the values in their paths were ignored.")
    before = 0
    for number, part in enumerate(parts):
        origins = dict(zip(part.schema.names, part.origins, strict=True))
        ordered = tuple(origins[name] for name in schema.names) if part.rows else ()
        parts[number] = replace(part, schema=schema, origins=ordered, before=before)
        before += part.rows
    return Parts(str(folder), schema, parts, notes, shared=True)


def files_in(folder: Place) -> list[str]:
    """Every file's path within the folder, hidden or not."""
    if isinstance(folder, Path):

        def refuse(error: OSError) -> None:
            raise InputError(f"Cannot list {error.filename}: {error.strerror}.")

        walk = os.walk(folder, onerror=refuse, followlinks=True)
        return sorted(
            Path(at, name).relative_to(folder).as_posix() for at, _, names in walk for name in names
        )
    filesystem, root = filesystem_of(folder)
    found = filesystem.find(root, detail=True)
    return sorted(
        path.removeprefix(root).lstrip("/")
        for path, about in found.items()
        if about["type"] != "directory" and not path.endswith("/") and path != root
    )


def describe(folder: Place, name: str, address: str) -> Part:
    """A part by its own footer and path. A column that it never fills has the type null."""
    with open_part(folder, name) as (file, stamp):
        schema, about = file.schema_arrow, file.metadata
    empty = _empty_columns(about)
    columns: list[tuple[str, pa.DataType, Origin]] = [
        (tidy(one.name), pa.null() if one.name in empty else without_views(one.type), one.name)
        for one in map(schema.field, stored_columns(schema))
    ]
    columns += [(tidy(name), pa.int64(), count) for name, count in counted_columns(schema)]
    for key, value in path_values(name).items():
        if key not in [column[0] for column in columns]:
            columns.append((key, pa.string(), pa.scalar(value, pa.string())))
    rows = tuple(about.row_group(k).num_rows for k in range(about.num_row_groups))
    found = pa.schema([column[:2] for column in columns])
    origins = tuple(column[2] for column in columns)
    return Part(folder, name, address, stamp, found, origins, rows, range(len(rows)))


def path_values(name: str) -> dict[str, str | None]:
    """The columns that Hive's partitioning keeps in a part's path, as in site=north/0.parquet."""
    pairs = (folder.split("=", 1) for folder in name.split("/")[:-1] if "=" in folder[1:])
    return {tidy(unquote(k)): None if v == _NO_VALUE else unquote(v) for k, v in pairs}


def is_part(name: str) -> bool:
    return not (is_hidden(name) or name.lower().endswith(_BESIDE_THE_DATA))


def is_hidden(name: str) -> bool:
    return any(step[0] == "." or (step[0] == "_" and "=" not in step) for step in name.split("/"))


def _refuse_links(folder: Path, names: Sequence[str]) -> None:
    real: dict[Path, str] = {}
    for name in names:
        if (first := real.setdefault(Path(folder, name).resolve(), name)) != name:
            raise InputError(f"The parts {first} and {name} are one file. Remove the link.")


def _described(folder: Place, name: str) -> Part:
    try:
        part = describe(folder, name, f"{str(folder).rstrip('/')}/{name}")
    except FileNotFoundError:
        raise InputError(f"The part {name} is a broken link, or has just been removed.") from None
    except InputError as error:
        if "damaged" in str(error) and not name.lower().endswith((".parquet", ".pq", ".parq")):
            raise InputError(
                f"{name} is not Parquet, and a folder must hold only Parquet parts. Name the "
                "folder of the parts alone, or the one file that holds the table."
            ) from None
        raise InputError(f"In the part {name}: {error}") from None
    if twice := [name for name, count in Counter(part.schema.names).items() if count > 1]:
        raise InputError(
            f"In the part {name}, more than one column is called {listing(twice)}. Rename or "
            "remove all but one."
        )
    return part


def _empty_columns(about: pq.FileMetaData) -> set[str]:
    """pandas gives a column of text the type double in a part where it is all missing."""
    groups = [about.row_group(k) for k in range(about.num_row_groups)]
    return {
        about.schema.column(k).path
        for k in range(about.num_columns if about.num_rows else 0)
        if all(
            (found := group.column(k).statistics) is not None and found.null_count == group.num_rows
            for group in groups
        )
    }


def _agreed(parts: list[Part]) -> pa.Schema:
    """The commonest columns are taken to be right, and the parts that differ are named."""
    usual = Counter(frozenset(part.schema.names) for part in parts).most_common(1)[0][0]
    model = next(part for part in parts if set(part.schema.names) == usual)
    if odd := [part for part in parts if set(part.schema.names) != usual]:
        own = set(odd[0].schema.names)
        faults = [f"lacks {listing(sorted(usual - own))}"] * bool(usual - own)
        faults += [f"also has {listing(sorted(own - usual))}"] * bool(own - usual)
        raise InputError(
            f"The columns of {_some(odd)} differ from those of {model.name}: {odd[0].name} "
            f"{' and '.join(faults)}. Export every part with the same columns."
        )
    fields = []
    for name in model.schema.names:
        kinds = [part.schema.field(name).type for part in parts]
        common = [kind for kind, _ in Counter(kinds).most_common() if kind != pa.null()]
        if unlike := {kind for kind in common if _common(common[0], kind) is None}:
            odd = [part for part, kind in zip(parts, kinds, strict=True) if kind in unlike]
            raise InputError(
                f"Column {quote(name)} is {odd[0].schema.field(name).type} in {_some(odd)}, but "
                f"{common[0]} in {parts[kinds.index(common[0])].name}. Export every part with the "
                "same types."
            )
        fields.append((name, reduce(lambda a, b: _common(a, b) or a, common or [pa.null()])))
    return pa.schema(fields)


def _common(one: pa.DataType, other: pa.DataType) -> pa.DataType | None:
    """A type that holds both: whole numbers fit among fractions, and categories among text."""
    if one == other and not pa.types.is_dictionary(one):
        return one
    is_coded = [pa.types.is_dictionary(kind) for kind in (one, other)]
    plain = [kind.value_type if pa.types.is_dictionary(kind) else kind for kind in (one, other)]
    if all(pa.types.is_integer(kind) or pa.types.is_decimal(kind) for kind in plain) and (
        scales := [kind.scale for kind in plain if pa.types.is_decimal(kind)]
    ):
        return pa.decimal256(76, max(scales))
    # Nanoseconds end in 2262, and a record that is still open is often dated 9999.
    plain = [pa.timestamp("us", k.tz) if pa.types.is_timestamp(k) else k for k in plain]
    try:
        schemas = [pa.schema([("", kind)]) for kind in plain]
        found = pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except pa.ArrowException:
        return None
    if all(is_coded):
        return pa.dictionary(pa.int32(), found, one.ordered and other.ordered)
    return pa.float64() if pa.types.is_floating(found) else found


def _some(parts: list[Part]) -> str:
    return f"the part{'s' * (len(parts) > 1)} {listing([part.name for part in parts])}"
