"""The Parquet store that stages write to, which is also their cache.

In: a stage's inputs, and a function that builds it.
Out: an `Entry`, built or reused.
Imports: `runtime`.
"""

from tasks.io.store.entries import Entry, Output, Store, open_store

__all__ = ["Entry", "Output", "Store", "open_store"]
