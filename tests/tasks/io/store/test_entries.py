import errno
import gc
import os
import weakref
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tasks.io.store import Output, Store, entries, parquet
from tasks.io.store.pruning import prune
from tasks.ops.runtime import code_version
from tasks.ops.runtime.faults import RunError

TABLE = pd.DataFrame({"a": [1.5, np.inf], "b": ["x", None]})


def build():
    return Output({"table": TABLE}, {"state": (np.eye(3), "text")}, {"count": 2})


@pytest.fixture
def store(tmp_path):
    return Store(str(tmp_path))


def open_full_device(path, mode):
    return open("/dev/full", mode)


def files(store):
    return sorted(path for path in Path(store.uri).rglob("*") if path.is_file())


def test_an_entry_is_reused_only_for_the_same_inputs_and_code(store, monkeypatch):
    first, second = store.cached("stage", [1], build), store.cached("stage", [1], None)
    assert (first.reused, second.reused, first.content) == (False, True, second.content)
    pd.testing.assert_frame_equal(second.table("table"), TABLE)
    assert not store.cached("stage", [2], build).reused
    for module in (entries, code_version):
        monkeypatch.setattr(module, "code_version", lambda: "newer")
    assert not Store(store.uri).cached("stage", [1], build).reused
    with pytest.raises(RunError, match="other code than the flow"):
        store.cached("stage", [1], build)


@pytest.mark.parametrize("which", range(3))
@pytest.mark.parametrize(
    "damage",
    [
        Path.unlink,
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes().replace(b"2", b"3")),
    ],
)
def test_a_damaged_file_is_rebuilt(store, which, damage):
    store.cached("stage", [], build)
    damage(files(store)[which])
    again = store.cached("stage", [], build)
    assert (again.reused, again.facts, again.state("state")[1]) == (False, {"count": 2}, "text")


def test_damage_during_a_run_is_an_error_and_not_a_result(store):
    entry = store.cached("stage", [], build)
    files(store)[-1].write_bytes(parquet.table_to_parquet(TABLE[:1]))
    with pytest.raises(RunError, match="missing or damaged"):
        entry.table("table")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_leaves_no_entry_behind(store, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(entries, "open", open_full_device, raising=False)
        with pytest.raises(OSError, match=r"No space left.*stage") as raised:
            store.cached("stage", [], build)
    assert raised.value.errno == errno.ENOSPC
    assert files(store) == []


def test_arrays_come_back_as_they_were(monkeypatch):
    monkeypatch.setattr(parquet, "_PIECE_BYTES", 16)
    wide = np.arange(24.0).reshape(4, 6)
    arrays = [wide, wide.T, wide[:, ::2], wide[:, 0], np.empty((0, 3)), np.array(7), wide > 5]
    back = parquet.state_from_parquet(bytes(parquet.state_to_parquet(arrays)))
    for before, after in zip(arrays, back, strict=True):
        np.testing.assert_array_equal(after, before, strict=True)
    assert back[1].flags.f_contiguous


def test_pruning_removes_only_its_own_unused_entries(store):
    for inputs in (1, 2):
        store.cached("stage", inputs, build)
    other = Path(store.uri, "stage", "notes.parquet")
    other.write_text("mine")
    for path in files(store):
        os.utime(path, (0, 0))
    store.cached("stage", 2, None)
    pruned = prune(store, timedelta(days=30))
    assert (pruned.removed, pruned.kept) == (1, 1)
    assert (store.holds("stage", 1), store.holds("stage", 2)) == (False, True)
    prune(store, timedelta(0))
    assert files(store) == [other]


def test_a_stage_that_took_much_memory_leaves_no_garbage(tmp_path):
    made = []

    def build():
        cycle = [np.ones(2**25)]
        cycle.append(cycle)
        made.append(weakref.ref(cycle[0]))
        return Output()

    gc.collect(0)
    Store(str(tmp_path)).cached("large", [], build)
    assert made[0]() is None
