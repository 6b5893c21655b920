"""Stage 1: read the rows, check them, and set the test rows apart."""

from collections.abc import Sequence

from bpcore.numerics.cores import using_cores
from tasks.runtime.steps import step
from tasks.store import Entry, Store
from tasks.study.ingestion import ingest_rows
from tasks.study.schema import Study


@step
def ingest(store: Store, study: Study, also: Sequence[str] = ()) -> Entry:
    with using_cores(study.n_jobs or -1):
        return ingest_rows(store, study, also)
