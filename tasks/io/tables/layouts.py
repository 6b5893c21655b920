"""Tell what wrote a folder, and so which of its files are the table."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from bpcore.data.names import flag, listing
from bpcore.errors import InputError
from tasks.io.tables import commits, lakes
from tasks.io.tables.folders import UNFINISHED, as_table, files_in, is_hidden, is_part, path_values
from tasks.io.tables.parts import Parts
from tasks.io.tables.places import Place
from tasks.io.tables.remote import filesystem_of

_HUDI = (
    "It is a Hudi table, whose folder also holds rows that were replaced. Export its current rows "
    "as plain Parquet, to another folder."
)
_NOT_PLAIN = {
    ".hoodie": _HUDI,
    ".hoodie_partition_metadata": _HUDI,
    "_temporary": "It has a folder _temporary, so the job that writes it has not ended. Wait for "
    "that job, or run it again.",
    UNFINISHED: "`bp predict` has not finished writing it. Run that command again.",
}
# Hive's transactional tables keep each write, and each deletion, in a folder of its own.
_HIVE_WRITE = re.compile(r"(^|/)(base_\d{7}|(delete_)?delta_\d{7}_\d{7})(_\w+)?/")
_LOG = re.compile(
    rf"(?P<table>(?:.*?/)?)(?:(?P<log>{lakes.DELTA_LOG}|{commits.STREAM_LOG})/.*"
    rf"|metadata/{lakes.ICEBERG_VERSION.pattern})"
)


def open_folder(folder: Place) -> Parts:
    folder = folder.absolute() if isinstance(folder, Path) else folder
    files = files_in(folder)
    logs = {(one["table"], one["log"]) for one in map(_LOG.fullmatch, files) if one}
    if ("", lakes.DELTA_LOG) in logs:
        return lakes.open_delta(folder)
    if ("", None) in logs:
        return lakes.open_iceberg(folder, files)
    if inner := sorted({table for table, _ in logs if table and not is_hidden(table.rstrip("/"))}):
        raise InputError(
            f"It holds tables that keep a log of their own files: {listing(inner)}. Give the "
            "folder of one of them."
        )
    _refuse_what_is_not_plain(files)
    names = every = list(filter(is_part, files))
    if ("", commits.STREAM_LOG) in logs:
        names = commits.streamed(folder, "", names)
    for table, within in _enclosing(folder):
        if _has(table, commits.STREAM_LOG):
            names = commits.streamed(table, within, names)
        _refuse_a_piece(table, within)
    names = commits.committed(folder, files, names)
    if not names:
        raise InputError(
            "None of its parts has been committed. Wait for the job that writes it, or run that "
            "job again."
            if every
            else "This is a folder with no Parquet parts. Name the file that has the table."
        )
    notes = []
    if skipped := [name for name in files if not (is_part(name) or is_hidden(name))]:
        notes.append(f"Skipped in the folder: {listing(skipped)}.")
    if dead := sorted(set(every) - set(names)):
        notes.append(f"Skipped as replaced or never committed: {listing(dead, 3)}.")
    return as_table(folder, names, notes)


def open_version(place: Place) -> Parts | None:
    """The Iceberg table as of the metadata file `place`, if it is one."""
    table, mark, name = str(place.absolute() if isinstance(place, Path) else place).rpartition(
        "/metadata/"
    )
    if not (mark and lakes.ICEBERG_VERSION.fullmatch(name)):
        return None
    return lakes.open_iceberg_version(Path(table) if isinstance(place, Path) else table, name)


def _refuse_what_is_not_plain(files: list[str]) -> None:
    for name in files:
        for step in name.split("/"):
            if why := _NOT_PLAIN.get(step.removesuffix(".parquet") if step[0] == "." else step):
                raise InputError(why)
        if _HIVE_WRITE.search(name):
            raise InputError(_HUDI.replace("Hudi", "transactional Hive"))


def _enclosing(folder: Place) -> Iterator[tuple[Place, str]]:
    """Each folder of which this one may be a partition, and its path from there."""
    address = (folder.resolve().as_posix() if isinstance(folder, Path) else folder).rstrip("/")
    within = ""
    while "?" not in address and address.rpartition("://")[2].count("/"):
        address, _, step = address.rpartition("/")
        within = f"{step}/{within}"
        yield (Path(address or "/") if isinstance(folder, Path) else address), within
        if "=" not in step:
            return


def _refuse_a_piece(table: Place, within: str) -> None:
    is_iceberg = within.startswith("data/") and any(
        lakes.ICEBERG_VERSION.fullmatch(name) for name in _names_in(table, "metadata")
    )
    is_delta = not is_hidden(within.rstrip("/")) and _has(table, lakes.DELTA_LOG)
    if not (is_iceberg or is_delta):
        return
    chosen = " ".join(flag("where", f"{k}={v or ''}") for k, v in path_values(within).items())
    # Iceberg's partitions may be by a function of a column, such as its month.
    how = chosen if is_delta else "--where" * bool(chosen)
    raise InputError(
        f"It is a part of the {'Delta' if is_delta else 'Iceberg'} table {table}, and may hold "
        f"rows that were deleted or replaced. Give the table's folder"
        + f", and choose the rows with {how}" * bool(how)
        + "."
    )


def _has(folder: Place, name: str) -> bool:
    return bool(_names_in(folder, name))


def _names_in(folder: Place, name: str) -> list[str]:
    filesystem, root = filesystem_of(folder)
    # The user may have been given the one partition, and nothing above it.
    with suppress(FileNotFoundError, NotADirectoryError, PermissionError):
        return [PurePosixPath(path).name for path in filesystem.ls(f"{root}/{name}", detail=False)]
    return []
