"""Stage 1: read the rows, check them, and set the test rows apart."""

from collections.abc import Sequence

from bpcore.stages import using_cores
from tasks.io.store import Entry, Store
from tasks.io.study.further_rows import as_ingested
from tasks.io.study.ingestion import ingest_rows
from tasks.io.study.schema import Study
from tasks.ops.runtime.steps import step


@step
def ingest(store: Store, study: Study, also: Sequence[str] = ()) -> Entry:
    with using_cores(study.n_jobs or -1):
        return ingest_rows(store, study, also)


@step
def ingest_further(ingested: Entry, values: Entry) -> Entry:
    return as_ingested(ingested, values)
