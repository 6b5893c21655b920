"""Tell which of a folder's Parquet files count, where its writer keeps a record of that.

Spark's streaming sink and Databricks both leave the files of failed and replaced writes in place.
"""

import json
import re
from collections.abc import Sequence
from pathlib import PurePosixPath
from urllib.parse import unquote

from bpcore.data.names import listing
from bpcore.errors import InputError
from tasks.io.tables.places import Place
from tasks.io.tables.remote import filesystem_of

STREAM_LOG = "_spark_metadata"
_BATCH = re.compile(r"(\d+)(\.compact)?")
_MARKER = re.compile(r"_(started|committed)_(\w+)")
_TRANSACTION = re.compile(r"-tid-(\d+)-")


def streamed(table: Place, within: str, names: Sequence[str]) -> list[str]:
    """Those of `names` that the stream has committed. They lie in the table's folder `within`."""
    filesystem, root = filesystem_of(table)
    paths = filesystem.ls(f"{root}/{STREAM_LOG}", detail=False)
    found = filter(None, (_BATCH.fullmatch(PurePosixPath(path).name) for path in paths))
    batches = {int(one[1]): one[0] for one in sorted(found, key=lambda one: one[0])}
    # A compacted batch repeats all that came before it.
    first = max((number for number, name in batches.items() if "." in name), default=0)
    if lost := sorted(set(range(first, max(batches, default=0))) - set(batches)):
        raise InputError(f"{STREAM_LOG} lacks batch {lost[0]}. Copy the whole folder again.")
    listed = []
    for name in (name for number, name in batches.items() if number >= first):
        try:
            _, *lines = filesystem.cat_file(f"{root}/{STREAM_LOG}/{name}").splitlines()
            listed += [unquote(json.loads(line)["path"]) for line in lines if line.strip()]
        except (ValueError, KeyError, TypeError):
            raise _damaged(f"{STREAM_LOG}/{name}") from None
    # The log's paths are absolute, and the folder may have been moved since.
    depth = f"{within}{next(iter(names), '')}".count("/") + 1
    tails = {"/".join(path.split("/")[-depth:]) for path in listed}
    live = {tail.removeprefix(within) for tail in tails if tail.startswith(within)}
    _check_present(live, names, STREAM_LOG)
    return [name for name in names if name in live]


def committed(folder: Place, files: Sequence[str], names: Sequence[str]) -> list[str]:
    """`names` without those that Databricks' markers, among `files`, show to be dead."""
    started, ended, added, removed = set(), set(), set(), set()
    filesystem, root = filesystem_of(folder)
    for path in map(PurePosixPath, files):
        if not (marker := _MARKER.fullmatch(path.name)):
            continue
        if marker[1] == "started":
            started.add((path.parent, marker[2]))
            continue
        try:
            content = filesystem.cat_file(f"{root}/{path}")
            record = json.loads(content or "{}") if "vacuum" in path.name else json.loads(content)
            added |= {str(path.parent / name) for name in record.get("added", ())}
            removed |= {str(path.parent / name) for name in record.get("removed", ())}
        except (ValueError, AttributeError, TypeError):
            raise _damaged(str(path)) from None
        ended.add((path.parent, marker[2]))

    def is_live(name: str) -> bool:
        transaction = _TRANSACTION.search(PurePosixPath(name).name)
        write = PurePosixPath(name).parent, transaction and transaction[1]
        return name not in removed and (name in added or not (write in started or write in ended))

    return list(filter(is_live, names))


def _check_present(live: set[str], names: Sequence[str], log: str) -> None:
    if absent := sorted(live - set(names)):
        raise InputError(
            f"{log} lists parts that are not there: {listing(absent, 3)}. Copy the whole folder "
            "again."
        )


def _damaged(name: str) -> InputError:
    return InputError(
        f"{name}, which says what has been written, is damaged or still being written. Wait for "
        "the job that writes the folder, or export its rows again."
    )
