import bz2
import datetime
import decimal
import gzip
import lzma
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from bpcore.data.encoder import Encoder
from bpcore.errors import InputError
from tasks.io.tables import ReadOptions, iter_table, read_table, reading

PEOPLE = pd.DataFrame(
    {
        "age": [61.0, 0.0, np.nan],
        "dose": [1.234, 2.125, 3.375],
        "arm": ["None", "heparin", "None"],
        "seen": [datetime.date(2024, 1, 31), datetime.date(2024, 2, 1), datetime.date(1959, 3, 2)],
    }
)
CSV = PEOPLE.to_csv(index=False).encode()


def write_zip(path, names=("people.csv", "__MACOSX/._people.csv")):
    with zipfile.ZipFile(path, "w") as archive:
        for name in names:
            archive.writestr(name, CSV)


def write_stata(path, version):
    frame = PEOPLE.assign(seen=pd.to_datetime(PEOPLE["seen"]))
    frame.to_stata(path, write_index=False, convert_dates={"seen": "td"}, version=version)


WRITERS = {
    "p.csv": lambda path: path.write_bytes(CSV),
    "p.TSV": lambda path: PEOPLE.to_csv(path, sep="\t", index=False),
    "p.csv.gz": lambda path: path.write_bytes(gzip.compress(CSV)),
    "p.csv.bz2": lambda path: path.write_bytes(bz2.compress(CSV)),
    "p.csv.xz": lambda path: path.write_bytes(lzma.compress(CSV)),
    "p.csv.zst": lambda path: path.write_bytes(pa.compress(CSV, "zstd", asbytes=True)),
    "p.zip": write_zip,
    "p.parquet": lambda path: PEOPLE.set_axis([5, 3, 9]).to_parquet(path),
    "p.parquet.gz": lambda path: path.write_bytes(gzip.compress(PEOPLE.to_parquet())),
    "parquet-under-another-name.csv": PEOPLE.to_parquet,
    "p.xlsx": lambda path: PEOPLE.to_excel(path, index=False),
    "old.dta": lambda path: write_stata(path, 114),
    "new.dta": lambda path: write_stata(path, 118),
    "v5.xpt": lambda path: pyreadstat.write_xport(PEOPLE, path, file_format_version=5),
    "v8.xpt": lambda path: pyreadstat.write_xport(PEOPLE, path, file_format_version=8),
    # PEOPLE as ReadStat's C library writes it; no Python package can.
    "p.sas7bdat": lambda path: path.write_bytes(
        gzip.decompress(Path(__file__).with_name("people.sas7bdat.gz").read_bytes())
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_values(name, tmp_path):
    path = tmp_path / name
    WRITERS[name](path)
    encoder = Encoder.fit(PEOPLE)
    expected = encoder.transform(PEOPLE).matrix
    table = read_table(path)
    assert list(table.frame.columns) == list(PEOPLE.columns)
    assert (table.notes, table.problems) == ((), {})
    assert Encoder.fit(table.frame) == encoder
    assert np.array_equal(encoder.transform(table.frame).matrix, expected)
    chunks = pd.concat(iter_table(path, model_encoder=encoder, chunk_rows=2))
    assert np.array_equal(encoder.transform(chunks).matrix, expected)
    assert chunks.index.equals(table.frame.index)
    table.frame.to_parquet(tmp_path / "stage.parquet")


@pytest.mark.parametrize("name", [name for name in WRITERS if name not in ("p.csv", "p.TSV")])
def test_a_file_cut_short_is_refused(name, tmp_path):
    path = tmp_path / name
    WRITERS[name](path)
    content = path.read_bytes()
    path.write_bytes(content[: len(content) // 2])
    with pytest.raises(InputError, match=f"{name}: It is damaged or cut short"):
        read_table(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "The file is empty"),
        (b"\n , \n", "The file is empty"),
        (b"\xd0\xcf\x11\xe0rest", r"old \(.xls\) or password-protected .* Save it as CSV"),
        (b'[{"age": 3}]', "It is JSON"),
        (bytes(range(256)) * 4, "not a table in a known format"),
    ],
)
def test_other_files_are_named_for_what_they_are(content, message, saved):
    with pytest.raises(InputError, match=message):
        read_table(saved(content))


def test_paths_that_hold_no_single_table_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: There is no such file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="This is a folder"):
        read_table(tmp_path)
    write_zip(tmp_path / "two.zip", ["a.csv", "b.csv"])
    with pytest.raises(InputError, match=r"holds 2 files \('a.csv', 'b.csv'\)"):
        read_table(tmp_path / "two.zip")


def test_parquet_types_are_reduced_to_plain_ones(tmp_path):
    columns = {
        "price": [decimal.Decimal("1.5"), None],
        "code": pa.array(["7", "8"]).dictionary_encode(),
        "raw": [b"a", b"b"],
        "tags": [[1], [2]],
    }
    pq.write_table(pa.table(columns), tmp_path / "p.parquet")
    table = read_table(tmp_path / "p.parquet")
    assert table.frame["price"].iloc[0] == 1.5
    assert list(table.frame["code"].cat.categories) == ["7", "8"]
    assert table.frame["raw"].tolist() == ["a", "b"]
    assert "holds lists" in str(table.problems["tags"])


def test_a_named_index_in_parquet_is_a_column(tmp_path):
    PEOPLE.set_axis(pd.RangeIndex(10, 16, 2, name="id")).to_parquet(tmp_path / "p.parquet")
    frame = pd.concat(iter_table(tmp_path / "p.parquet", chunk_rows=2))
    assert frame["id"].tolist() == [10, 12, 14]


def test_stata_labels_replace_codes_only_where_all_have_one(tmp_path):
    frame = pd.DataFrame({"arm": [0, 1, 0], "age": [40, 99, 98]})
    labels = {"arm": {0: "placebo", 1: "drug"}, "age": {99: "Missing", 98: "or older"}}
    frame.to_stata(tmp_path / "p.dta", write_index=False, value_labels=labels)
    table = read_table(tmp_path / "p.dta")
    assert table.frame["arm"].tolist() == ["placebo", "drug", "placebo"]
    assert table.frame["age"].dropna().tolist() == [40, 98]
    assert "'99 = Missing'" in table.notes[0] and "'98 = or older'" in table.notes[1]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_the_sheet_with_the_wanted_columns_is_read(tmp_path):
    path = workbook(
        tmp_path / "p.xlsx",
        Codebook=[["name", "meaning", "unit"], ["age", "at entry", "years"]],
        Data=[["Registry export"], [], [None, "age", "arm"], [None, 61, "a"], [None, "70", "b"]],
    )
    table = read_table(path, needed=["arm"])
    assert table.frame.to_dict("index") == {4: {"age": 61, "arm": "a"}, 5: {"age": 70, "arm": "b"}}
    assert table.notes[0].startswith("Sheet 'Data' was read")


def test_two_likely_sheets_need_the_flag(tmp_path):
    path = workbook(tmp_path / "p.xlsx", Old=[["age"], [1]], New=[["age"], [2]])
    with pytest.raises(InputError, match=r"'Old', 'New'\. Choose one with --sheet"):
        read_table(path, needed=["age"])
    for sheet in ("new", 2, "2"):
        assert read_table(path, ReadOptions(sheet=sheet)).frame["age"].tolist() == [2]
    with pytest.raises(InputError, match=r"no sheet 'x'\. The sheets are 'Old', 'New'"):
        read_table(path, ReadOptions(sheet="x"))


@pytest.mark.parametrize("name", ["p.csv", "p.parquet"])
@pytest.mark.parametrize(
    ("limit", "message"),
    [("MAX_ROWS", "3 rows"), ("MAX_FILE_COLUMNS", "4 columns"), ("MAX_CELLS", "12 cells")],
)
def test_limits_are_enforced(name, limit, message, tmp_path, monkeypatch):
    monkeypatch.setattr(reading, limit, 2)
    WRITERS[name](tmp_path / name)
    with pytest.raises(InputError, match=f"There are {message}.* the limit is 2"):
        read_table(tmp_path / name)


def test_checking_a_file_loads_no_heavy_library(saved):
    script = (
        "import sys; from tasks.io.tables import *; import bpcore.data.cohort;"
        "choose_columns(read_table(sys.argv[1]), treatment='arm', outcome='y');"
        "print({'scipy', 'sklearn', 'prefect', 'mlflow'} & set(sys.modules))"
    )
    path = saved("x,arm,y\n" + "".join(f"{k / 3},{k % 2},{k % 7}\n" for k in range(40)))
    result = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert result.stdout.strip() == "set()", result.stderr
