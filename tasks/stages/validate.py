"""Stage 5: set each candidate's margin, check its FCR, and make the model from the best."""

import tempfile
from pathlib import Path

import numpy as np

from bpcore import PotentialOutcomeBounds, stages
from bpcore.stages import using_cores
from bpcore.storage.pyfunc import MODEL_FILE
from tasks.io.store import Entry, Output, Store
from tasks.io.store.parquet import return_freed_memory
from tasks.ops.runtime.steps import step
from tasks.stages.testing.rows import model_from
from tasks.stages.train import search_in


@step
def validate(
    store: Store, prepared: Entry, trained: list[Entry], n_jobs: int | None = None
) -> Entry:
    """A refusal is a result too: it is kept as the fact `refusal`, beside the candidates."""

    def build() -> Output:
        search = search_in(prepared)
        trials = [entry.state("trial") for entry in trained]
        checked = stages.validate(search, trials)
        states = {}
        if checked.refusal is None:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, MODEL_FILE)
                PotentialOutcomeBounds.from_stages(search, trials, checked).save(path)
                states["model"] = np.fromfile(path, np.uint8)
        return Output({"candidates": checked.table()}, states, {"refusal": checked.refusal})

    try:
        with using_cores(n_jobs or -1):
            return store.cached("validate", [e.content for e in (prepared, *trained)], build)
    finally:
        search_in.cache_clear()
        return_freed_memory()


def model_file(validated: Entry) -> bytes:
    return validated.state("model").tobytes()


def model_in(validated: Entry) -> PotentialOutcomeBounds:
    """Later stages test the very file that is logged and served."""
    return model_from(model_file(validated))
