from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import pandas as pd
import pytest

from bpcore import FCRNotMetError, InputError
from tasks.io.store import Output, Store, pruning
from tasks.io.store.repeats import is_repeat, listing_entries


@pytest.fixture
def store(tmp_path):
    return Store(str(tmp_path))


def run(store, *stages, error=None, forecast=()):
    with suppress(FCRNotMetError, InputError), listing_entries(store, "study", forecast):
        for stage in stages:
            store.cached(stage, [], lambda: Output({"rows": pd.DataFrame({"x": [1]})}))
        if error:
            raise error("no")


def test_a_repeat_has_the_same_inputs_and_every_entry_whole(store):
    assert not is_repeat(store, "study")
    run(store, "ingest", "evaluate")
    assert is_repeat(store, "study") and not is_repeat(store, "another")
    next(Path(store.uri).glob("evaluate/*/*.parquet")).write_bytes(b"damaged")
    assert not is_repeat(store, "study")
    run(store, "ingest", "validate")
    assert is_repeat(store, "study")
    pruning.prune(store, timedelta.min)
    assert not list(Path(store.uri).glob("*/*"))


@pytest.mark.parametrize(
    ("last", "error", "expected"),
    [
        ("validate", FCRNotMetError, True),
        ("propensity", FCRNotMetError, False),
        ("validate", InputError, False),
    ],
)
def test_a_failed_run_is_repeated_only_if_its_refusal_is_stored(store, last, error, expected):
    run(store, "ingest", last, error=error)
    assert is_repeat(store, "study") == expected


def test_entries_of_data_that_was_replaced_meanwhile_are_not_listed(store):
    run(store, "ingest", "evaluate", forecast=["the file as it was"])
    assert not is_repeat(store, "study")
