"""Each limit on a file, at its edge and far past it, in a process whose memory is capped."""

import gzip
import io
import json
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from bpcore.data import limits
from tasks.io.study.files import load_study
from tasks.io.study.rows import load_rows, source_digest

_CAPPED = """
import json, resource, sys
from pathlib import Path
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
from bpcore import InputError
from tasks.io.study.files import load_study
from tasks.io.tables import read_table
from tasks.io.tables.formats import most_rows, naming

said = {}
for path in Path(sys.argv[1]).iterdir():
    try:
        if path.suffix == ".yaml":
            load_study(path)
        else:
            with naming(path):
                most_rows(path, 500_000)
            read_table(path)
        said[path.name] = "read"
    except InputError as error:
        said[path.name] = str(error)
print(json.dumps(said))
"""
STUDY = "data: a.csv\ntreatment: t\noutcome: y\n"


def row_of(length):
    cells = [*["x" * 99_999] * (length // 100_000), "x" * (length % 100_000)]
    header = ",".join(f"c{k}" for k in range(len(cells)))
    return f"{header}\n{','.join(cells)}".encode()


def workbook(length):
    book, saved, packed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in (["a", "b"], [1, "cell"], [2, "y"]):
        book.active.append(row)
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b">cell<", b">" + b"x" * length + b"<"))
    return packed.getvalue()


def parquet(length):
    saved = io.BytesIO()
    pq.write_table(pa.table({"a": ["x" * length]}), saved, compression="zstd")
    return saved.getvalue()


def one_text_in(rows):
    saved, text = io.BytesIO(), pa.DictionaryArray.from_arrays([0] * rows, ["x" * 100_000])
    pq.write_table(pa.table({"a": text}), saved, compression="zstd", store_schema=False)
    return saved.getvalue()


def nested(depth):
    return f"{STUDY}exclude: {'[' * (depth - 1)}{']' * (depth - 1)}".encode()


def aliases():
    lines = (f"k{k + 1}: &k{k + 1} [{', '.join([f'*k{k}'] * 9)}]" for k in range(9))
    return "\n".join([STUDY, "k0: &k0 x", *lines]).encode()


def chain():
    lines = (f"k{k + 1}: &k{k + 1} [*k{k}]" for k in range(300))
    return "\n".join([STUDY, "k0: &k0 x", *lines]).encode()


def members(start, count):
    """A gzip file may be several on end, so a huge one costs nothing to make."""
    return gzip.compress(start) + gzip.compress(b"x" * 10**7) * count


CASES = {
    "row.csv": (lambda: row_of(limits.MAX_ROW), "read"),
    "row-past.csv": (lambda: row_of(limits.MAX_ROW + 1), "Row 2 has over 4,000,000"),
    "line.csv.gz": (lambda: members(b"a,b\n1,", 150), "Row 2 has over 4,000,000"),
    "quoted.csv": (lambda: b"a,b\n" + (b'"' + b"x" * 999 + b'\n",') * 4000, "Row 2 has over"),
    "columns.csv": (lambda: b"a,b\n" + b"1," * limits.MAX_FILE_COLUMNS, "20,001 columns"),
    "empty.csv": (lambda: b"a,b\n1,2\n" + b"\n" * (limits.MAX_EMPTY_ROWS + 1), "on end are empty"),
    "cell.xlsx": (lambda: workbook(limits.MAX_CELL), "read"),
    "cell-past.xlsx": (lambda: workbook(limits.MAX_CELL + 1), "A cell on row 2 has over"),
    "packed.xlsx": (lambda: workbook(limits.ALWAYS_UNPACKED), "It unpacks to over"),
    "packed.parquet": (lambda: parquet(limits.ALWAYS_UNPACKED), "It unpacks to over"),
    "repeated.parquet": (lambda: one_text_in(100), "read"),
    "repeated-past.parquet": (lambda: one_text_in(1_001), "It unpacks to over"),
    "repeated-far.parquet": (lambda: one_text_in(100_000), "It unpacks to over"),
    "packed.dta.gz": (lambda: members(b"<stata_dta>", 10), "It unpacks to over"),
    "nested.yaml": (lambda: nested(limits.MAX_NESTING), "exclude cannot be"),
    "nested-past.yaml": (lambda: nested(limits.MAX_NESTING + 1), "line 4: It nests over 20"),
    "brackets.yaml": (lambda: nested(2000), "nest"),
    "chain.yaml": (chain, "It nests over 20"),
    "aliases.yaml": (aliases, "over 1,000,000 characters"),
    "itself.yaml": (lambda: f"{STUDY}exclude: &a [*a]".encode(), "over 1,000,000 characters"),
    "long.yaml": (lambda: f"{STUDY}#".ljust(limits.MAX_STUDY).encode(), "read"),
    "long-past.yaml": (lambda: f"{STUDY}#".ljust(limits.MAX_STUDY + 1).encode(), "over 1,000,000"),
}


@pytest.mark.slow
def test_each_limit_holds_at_its_edge_within_a_gigabyte(tmp_path):
    for name, (content, _) in CASES.items():
        (tmp_path / name).write_bytes(content())
    said = json.loads(subprocess.check_output([sys.executable, "-c", _CAPPED, tmp_path]))
    assert {name: said[name] for name, case in CASES.items() if case[1] not in said[name]} == {}


def test_a_limit_is_bad_input(bp, tmp_path):
    (tmp_path / "study.yaml").write_bytes(aliases())
    assert "which is the limit" in bp("check", "study.yaml", code=2).stderr


def test_a_place_with_too_many_labels_is_not_dropped_in_silence(tmp_path):
    rng, place = np.random.default_rng(0), np.arange(6 * (limits.MAX_LEVELS + 1)) // 6
    rows = pd.DataFrame(rng.normal(size=(len(place), 2)), columns=["x", "y"])
    rows = rows.assign(t=rng.integers(2, size=len(place)), hospital=[f"H{k}" for k in place])
    rows.assign(note=[f"n{k}" for k in rows.index]).to_csv(path := tmp_path / "a.csv", index=False)

    def read(**flags):
        study = load_study(path, {"treatment": "t", "outcome": "y"} | flags)
        return load_rows(study, source_digest(study))

    (warning,) = read().warnings
    assert "1,001 labels" in warning and "--clusters hospital" in warning
    followed = read(clusters="hospital")
    assert not followed.warnings and followed.roles.clusters == "hospital"
