"""What is running in a home, and how far it has come, for `bp status` to show."""

import json
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from filelock import FileLock

from tasks.ops.runtime import progress
from tasks.ops.runtime.clock import timestamp
from tasks.ops.runtime.home import Home, is_held, write_whole

ACTIVITY_FORMAT = 1


@contextmanager
def activity(home: Home, name: str, job: str) -> Iterator[None]:
    """Its note counts for as long as its lock is held, so a killed job is not shown as running."""
    lock = home.lock(f"running-{uuid.uuid4().hex}")
    note = lock.with_suffix(".json")
    facts = {"format": ACTIVITY_FORMAT, "name": name, "job": job, "since": timestamp()}

    def write(doing: str) -> None:
        with suppress(OSError):
            write_whole(note, json.dumps(facts | {"doing": " ".join(doing.split())}).encode())

    progress.listeners.append(write)
    try:
        with FileLock(lock):
            write("Starting")
            yield
    finally:
        progress.listeners.remove(write)
        note.unlink(missing_ok=True)
        lock.unlink(missing_ok=True)


def running(home: Home) -> list[dict[str, Any]]:
    """`name`, `job`, `since` and `doing` for each job, the earliest first."""
    found = []
    for note in home.lock("running").parent.glob("running-*.json"):
        with suppress(FileNotFoundError):
            if is_held(lock := note.with_suffix(".lock")):
                facts = json.loads(note.read_bytes())
                found.append({key: facts[key] for key in ("name", "job", "since", "doing")})
            else:
                lock.unlink(missing_ok=True)
                note.unlink()
    return sorted(found, key=lambda one: one["since"])
