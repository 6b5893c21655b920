"""The Parquet store that stages write to, which is also their cache."""

from tasks.store.entries import Entry, Output, Store, open_store

__all__ = ["Entry", "Output", "Store", "open_store"]
