"""Run a command for only as long as standard input stays open.

The parent holds the other end of that pipe, so its servers end with it even when it is killed.
"""

import contextlib
import os
import subprocess
import sys
import threading

import psutil

GRACE_SECONDS = 15


def main(command: list[str]) -> int:
    child = subprocess.Popen(command, stdin=subprocess.DEVNULL)
    over = threading.Event()

    def watch_parent() -> None:
        os.read(0, 1)
        over.set()

    def watch_child() -> None:
        child.wait()
        over.set()

    for watch in (watch_parent, watch_child):
        threading.Thread(target=watch, daemon=True).start()
    over.wait()

    family = psutil.Process().children(recursive=True)
    for process in family:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.terminate()
    for process in _still_running(family):
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    return child.returncode or 0


def _still_running(family: list[psutil.Process]) -> list[psutil.Process]:
    def runs(process: psutil.Process) -> bool:
        # In a container without an init process, an orphan stays a zombie for ever.
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE
        return False

    for _ in range(GRACE_SECONDS * 20):
        if not (family := [process for process in family if runs(process)]):
            break
        psutil.wait_procs(family, timeout=0.05)
    return family


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
