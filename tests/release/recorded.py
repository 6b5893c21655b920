"""Compare today's predictions with those that the release wrote down."""

import io

import pandas as pd


def read(source):
    """`None` is an arm's label, so only an empty cell is missing."""
    return pd.read_csv(source, keep_default_na=False, na_values=[""])


def assert_as_recorded(table, path):
    """Columns may be added, and the sentence in `reason` may be reworded."""
    recorded = read(path).drop(columns="reason", errors="ignore")
    today = read(io.StringIO(table.to_csv(index=False)))
    pd.testing.assert_frame_equal(today[recorded.columns], recorded, rtol=1e-9, atol=1e-9)
