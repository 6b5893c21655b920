"""`bp run clinic.yaml` once for each stage named, killed in the middle of writing that stage.

Each run is a fork, so the imports are paid for once. It prints to STAGE.log, and its exit code is
printed here.
"""

import os
import signal
import sys

import flows.study  # noqa: F401
from flows.cli import app
from tasks.io.store import Store


def run_until(stage):
    write, manifests = Store._write, []

    def write_or_die(store, path, data):
        if path.startswith(stage) and path.endswith("manifest.json"):
            manifests.append(path)
            # In training, some candidates are done first.
            if len(manifests) == (3 if stage == "train" else 1):
                os.kill(os.getpid(), signal.SIGKILL)
        write(store, path, data)

    Store._write = write_or_die
    with open(f"{stage}.log", "wb") as log:
        os.dup2(log.fileno(), sys.stderr.fileno())
    app(["run", "clinic.yaml"], prog_name="bp")


for stage in sys.argv[1:]:
    if not (child := os.fork()):
        run_until(stage)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
