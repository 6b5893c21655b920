"""Private local copies of rows that live elsewhere, which do not outlast their use."""

import os
import shutil
import tempfile
import time
import weakref
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

from tasks.io.tables.places import Place

_PREFIX, _LOCK = "bp-rows-", "lock"
# Earlier releases' copies have no lock, so only their age tells that no one reads them.
_UNLOCKED_SECONDS = 24 * 3600


class LocalCopy(os.PathLike[str]):
    """A path that messages call by the rows' own address. The file goes when this object does."""

    def __init__(self, address: Place) -> None:
        self._address = str(address)
        self.folder = Path(tempfile.mkdtemp(prefix=_PREFIX))
        lock = FileLock(self.folder / _LOCK, thread_local=False)
        lock.acquire()
        self.remove = weakref.finalize(self, _remove, self.folder, lock)

    def __fspath__(self) -> str:
        return str(self.folder / "rows")

    def __str__(self) -> str:
        return self._address


def sweep_copies() -> None:
    """Remove those that a killed process left. Other accounts' cannot be opened, and stay."""
    for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        # A lock that is held raises a kind of OSError too.
        with suppress(OSError):
            if folder.is_symlink() or (os.name == "posix" and folder.stat().st_uid != os.getuid()):
                continue
            names = set(os.listdir(folder))
            # Nothing is written before the lock is taken.
            is_locked_kind = _LOCK in names and len(names) > 1
            if is_locked_kind or time.time() - folder.stat().st_mtime > _UNLOCKED_SECONDS:
                lock = FileLock(folder / _LOCK)
                lock.acquire(timeout=0)
                _remove(folder, lock)


def _remove(folder: Path, lock: FileLock) -> None:
    lock.release()
    shutil.rmtree(folder, ignore_errors=True)
