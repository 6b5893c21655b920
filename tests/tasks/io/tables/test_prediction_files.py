import os

import numpy as np
import pandas as pd
import pytest

from bpcore.data.encoder import Encoder
from bpcore.errors import InputError
from tasks.io.tables import ReadOptions, TableWriter, iter_table

ENCODER = Encoder.fit(
    pd.DataFrame(
        {
            "dose": [1.0, 2.0],
            "ward": pd.Categorical(["1", "2b"]),
            "seen": pd.to_datetime(["2024-01-01", "2024-01-02"]),
        }
    )
)


def chunks_of(path, **options):
    return list(
        iter_table(
            path, ReadOptions(**options), model_encoder=ENCODER, text_columns=["id"], chunk_rows=1
        )
    )


def test_a_late_cell_settles_the_reading_of_every_chunk(saved):
    path = saved("ID;Dose;WARD;seen\n007;1.234;1;01/02/2024\n;0,5;2b;25/02/2024\n")
    first, second = chunks_of(path)
    assert first.to_dict("index") == {
        2: {"id": "007", "dose": 1234, "ward": "1", "seen": pd.Timestamp(2024, 2, 1)}
    }
    assert second["dose"].tolist() == [0.5]
    assert first.dtypes.equals(second.dtypes)


def test_columns_are_typed_as_the_model_expects_whatever_they_look_like(saved):
    path = saved("dose,ward,seen,junk\nTRUE,1.0,,1\n-9,7,,x\n")
    encoded = ENCODER.transform(pd.concat(chunks_of(path, missing=["-9"])))
    assert encoded.matrix.tolist() == [[1, 0, 19723.5], [1.5, 0, 19723.5]]


def test_a_header_alone_gives_one_empty_chunk(saved, tmp_path):
    pd.DataFrame(columns=ENCODER.columns).to_parquet(tmp_path / "p.parquet")
    for path in (saved("dose,ward,seen\n"), tmp_path / "p.parquet"):
        (chunk,) = chunks_of(path)
        assert ENCODER.transform(chunk).matrix.shape == (0, 3)


def test_a_long_file_loses_no_row_between_chunks(saved):
    path = saved("x,y\n" + "".join(f"{k},a\n" for k in range(200)) + "Total,\n")
    notes = []
    frame = pd.concat(iter_table(path, chunk_rows=30, notes=notes))
    assert frame["x"].tolist() == [str(k) for k in range(200)]
    assert notes == ["Row 202 is a total or a footnote, and was skipped."]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("dose,wards\n1,1\n", r"people.csv: .* missing: 'ward', 'seen'"),
        ("dose,ward,seen\n1,1,\nlots,1,\n", "column 'dose', but row 3 holds 'lots'"),
        ("dose,ward,seen\n1,1,01/02/2024\n", "--date-order"),
        ("dose,ward,seen\n1,1,45000\n", "dates in column 'seen', but row 2 holds '45000'"),
        ("dose,dose,ward,seen\n1,1,1,\n", "More than one column could be 'dose'"),
    ],
)
def test_a_bad_file_is_refused_before_the_first_chunk(text, message, saved):
    with pytest.raises(InputError, match=message):
        next(iter_table(saved(text), model_encoder=ENCODER, chunk_rows=1))


def test_whole_number_ids_keep_every_digit_beside_a_gap(tmp_path):
    ids = pd.array([2**60 + 1, None], dtype="Int64")
    pd.DataFrame({"id": ids}).to_parquet(tmp_path / "p.parquet")
    (chunk,) = iter_table(tmp_path / "p.parquet", text_columns=["id"])
    assert chunk["id"].array.equals(ids)


@pytest.mark.parametrize("name", ["out.csv", "out.CSV.gz", "out.tsv", "new/out.parquet"])
def test_chunks_are_written_as_one_table(name, tmp_path):
    path = tmp_path / name
    with TableWriter(path) as writer:
        writer.write(pd.DataFrame({"lower": [0.1], "rare": [True], "why": [None]}))
        assert not path.exists()
        writer.write(pd.DataFrame({"lower": [-np.inf], "rare": [False], "why": ['a, "b"']}))
    separator = "\t" if "tsv" in name else ","
    frame = pd.read_parquet(path) if "parquet" in name else pd.read_csv(path, sep=separator)
    assert frame.fillna("").to_dict("list") == {
        "lower": [0.1, -np.inf],
        "rare": [True, False],
        "why": ["", 'a, "b"'],
    }
    assert os.listdir(path.parent) == [path.name]


def test_text_is_never_a_formula_in_a_spreadsheet(tmp_path):
    cells = ["=1+1", "@cmd", " +x", "-2+3", "\tx", "-5", "a=b"]
    frame = pd.DataFrame({"=name": cells, "arm": pd.Categorical(["=a"] * 7)})
    for name in ("out.csv", "out.parquet"):
        with TableWriter(tmp_path / name) as writer:
            writer.write(frame)
    written = pd.read_csv(tmp_path / "out.csv")
    assert written["'=name"].tolist() == ["'=1+1", "'@cmd", "' +x", "'-2+3", "'\tx", "-5", "a=b"]
    assert set(written["arm"]) == {"'=a"}
    assert pd.read_parquet(tmp_path / "out.parquet")["=name"].tolist() == cells


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(saved, tmp_path):
    path = saved("old", "out.csv")
    with pytest.raises(KeyboardInterrupt), TableWriter(path) as writer:
        writer.write(pd.DataFrame({"x": [1]}))
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert os.listdir(tmp_path) == ["out.csv"]


def test_the_input_is_never_the_output(saved, tmp_path):
    source = saved("x\n1\n")
    (tmp_path / "link.csv").symlink_to(source)
    for path in (source, tmp_path / "link.csv"):
        with pytest.raises(InputError, match="is the input file"):
            TableWriter(path, source=source)


def test_an_unusable_output_is_refused(saved, tmp_path):
    with pytest.raises(InputError, match=r"must end in \.csv"):
        TableWriter(tmp_path / "out.xlsx")
    with pytest.raises(InputError, match="is not a file"):
        TableWriter(tmp_path)
    with pytest.raises(InputError, match="cannot be written"), TableWriter(saved("") / "out.csv"):
        pass
