"""Bring rows that live elsewhere into a private local file, which is then read like any other.

A folder of parts stays where it is.
"""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bpcore.errors import InputError
from tasks.io.tables.copies import LocalCopy, sweep_copies
from tasks.io.tables.layouts import open_folder, open_version
from tasks.io.tables.parts import Parts
from tasks.io.tables.places import Place, is_database
from tasks.io.tables.remote import explained, filesystem_of

Readable = Path | LocalCopy | Parts

# A full disk here, and a fault that has been put in words already.
_OUR_OWN = (errno.ENOSPC, errno.EHOSTUNREACH)


def fetch(place: Place, query: str | None = None) -> Readable:
    """One snapshot of the rows, so that every pass over them sees the same."""
    sweep_copies()
    if query is None:
        is_parts = is_folder(place)
        with _named(place):
            if parts := (open_folder if is_parts else open_version)(place):
                return parts
    if query is None and isinstance(place, Path):
        return place
    copy = LocalCopy(place)
    try:
        if query is not None:
            from tasks.io.tables.database import save_query

            try:
                save_query(place, query, Path(copy))
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
        else:
            with _named(place):
                _download(str(place), Path(copy))
    except BaseException:
        copy.remove()
        raise
    return copy


def is_folder(place: Place) -> bool:
    if isinstance(place, Path):
        return place.is_dir()
    if is_database(place):
        return False
    with _named(place):
        filesystem, path = filesystem_of(place)
        # The web has no folders, and there `info` reports every fault as a missing file.
        return "http" not in filesystem.protocol and filesystem.info(path)["type"] == "directory"


def _download(uri: str, target: Path) -> None:
    if is_database(uri):
        raise InputError(
            "It is not a file store that fsspec knows. If it is a database, say which rows to read "
            "with --query (`query` in a study file)."
        )
    filesystem, path = filesystem_of(uri)
    filesystem.get_file(path, str(target))


@contextmanager
def _named(place: Place) -> Iterator[None]:
    try:
        yield
    # Each store has errors of its own, and its library may not be installed.
    except Exception as error:
        found = error
        if not isinstance(error, InputError):
            if isinstance(place, Path) or getattr(error, "errno", None) in _OUR_OWN:
                raise
            found = explained(error, place)
        raise (
            InputError(f"{place}: {found}") if isinstance(found, InputError) else found
        ) from None
