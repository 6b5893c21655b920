"""Remove the store's entries that no run has used for some time."""

import re
from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from tasks.io.store.entries import KEY_LENGTH, Store

# The store may share a folder or bucket with other things, which must stay.
_HEX = f"[0-9a-f]{{{KEY_LENGTH}}}"
_OURS = re.compile(
    rf"/([\w-]+/{_HEX})/(manifest\.json|[\w.-]+-{_HEX}\.parquet)(\.[0-9a-f]+\.partial)?"
)


@dataclass(frozen=True)
class Pruned:
    removed: int
    kept: int
    bytes_freed: int


def entries(store: Store) -> dict[str, dict[str, int]]:
    """For each entry's folder, the size of each of its files."""
    filesystem, root = store.open()
    sizes: defaultdict[str, dict[str, int]] = defaultdict(dict)
    for path, details in filesystem.find(root, detail=True).items():
        if match := _OURS.fullmatch(path.removeprefix(root.rstrip("/"))):
            sizes[match[1]][path] = details["size"]
    return sizes


def prune(store: Store, unused_for: timedelta) -> Pruned:
    (filesystem, root), sizes = store.open(), entries(store)
    now = datetime.now(UTC)
    removed = freed = 0
    for folder, files in sizes.items():
        last_used = max(filesystem.modified(path).astimezone(UTC) for path in files)
        if now - last_used < unused_for:
            continue
        for path in files:
            filesystem.rm_file(path)
        if filesystem.isdir(f"{root}/{folder}") and not filesystem.ls(f"{root}/{folder}"):
            filesystem.rmdir(f"{root}/{folder}")
        removed += 1
        freed += sum(files.values())
    return Pruned(removed, len(sizes) - removed, freed)
