"""Know before a run begins whether the store holds every stage that it will ask for.

A stage's key depends on what the stages before it made, so only an earlier run can list them. The
list is no more than a forecast: each stage still checks its own entry, and builds what is missing.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from bpcore.errors import FCRNotMetError
from tasks.io.store.entries import Output, Store, folder_of, listeners

_STAGE = "run"


def is_repeat(store: Store, inputs: Any) -> bool:
    """`inputs` are all that the run's stages depend on."""
    listed = store.find(folder_of(_STAGE, inputs))
    return listed is not None and all(map(store.find, listed.facts["entries"]))


@contextmanager
def listing_entries(store: Store, inputs: Any, ingested: Any) -> Iterator[None]:
    """`ingested` are the first stage's inputs, as they were when `inputs` were taken."""
    used: list[str] = []

    def keep() -> None:
        # The data was replaced meanwhile, so these are another run's entries.
        if folder_of("ingest", ingested) not in used:
            return
        # A run that has ended must not fail for want of this.
        with suppress(OSError):
            store.put(_STAGE, inputs, Output(facts={"entries": list(dict.fromkeys(used))}))

    listeners.append(used.append)
    try:
        yield
    except FCRNotMetError:
        # A refusal is cached too, but only the one that validation gives.
        if used and used[-1].startswith("validate/"):
            keep()
        raise
    else:
        keep()
    finally:
        listeners.remove(used.append)
