"""`bp`, killed in the middle of writing the stage that KILL_IN names."""

import os
import signal

from flows.cli import main
from tasks.store import Store

write = Store._write
manifests = []


def write_or_die(store, path, data):
    if path.startswith(os.environ["KILL_IN"]) and path.endswith("manifest.json"):
        manifests.append(path)
        # In training, some candidates are done first.
        if len(manifests) == (3 if path.startswith("train") else 1):
            os.kill(os.getpid(), signal.SIGKILL)
    write(store, path, data)


Store._write = write_or_die
main()
