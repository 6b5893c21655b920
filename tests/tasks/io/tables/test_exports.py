"""Survey and clinic exports, and choosing some of a file's rows."""

import json

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from bpcore import InputError
from bpcore.data.arms import find_arms
from bpcore.data.encoder import Encoder
from tasks.io.study.files import load_study, study_yaml
from tasks.io.tables import ReadOptions, Table, choose_columns, iter_table, read_table

PEOPLE = pd.DataFrame(
    {"age": 30 + np.arange(60) % 23, "arm": [0, 1] * 30, "y": np.arange(60) * 7 % 11}
)


def with_column(saved, cells, separator=","):
    frame = PEOPLE.assign(q=np.resize(np.array(cells, dtype=object), 60))
    return saved(frame.to_csv(index=False, sep=separator))


@pytest.mark.parametrize(
    "cells",
    [
        ["1", "2", "3", "1,2", "2,3", "1,3"],
        ["1", "2", "1,2", None],
        [f"{a},{b}" for a in range(1, 5) for b in range(1, 5) if a != b],
        [f"{a},{b}" for a in range(1, 4) for b in range(a + 1, 8)],
        ["1", "1", "4", "3,1,10", "2,4,1", "12"],
        ["1", "2", "3", "1;2", "2;3"],
        ["1", "2", "3", "1 3", "1 2 3"],
        ["1", "2", "3", "1, 2", "1, 3"],
    ],
)
def test_ticked_boxes_are_categories_in_training_and_in_prediction(saved, cells):
    path = with_column(saved, cells)
    table = read_table(path)
    assert set(table.frame["q"].cat.categories) == set(cells) - {None}
    assert "lists of choices" in table.notes[0]
    encoder = Encoder.fit(table.frame[["q"]])
    again = encoder.transform(next(iter_table(path, model_encoder=encoder)))
    assert not again.unseen.any() and (again.matrix == encoder.transform(table.frame).matrix).all()


@pytest.mark.parametrize(
    "cells",
    [
        ["1", "1,5", "2", "2,5", "3", "4,5", "5"],
        ["1,2", "2,1", "3,4", "1", "2"],
        ["1,25", "1,5", "2,75", "2"],
        ["0", "0,1", "0,2", "1", "2"],
        [f"{k // 10},{k % 10}" for k in range(12, 40)],
        [f"1,{k}" for k in range(2, 10)],
    ],
)
def test_decimal_commas_stay_numbers(saved, cells):
    table = read_table(with_column(saved, cells, ";"))
    assert table.frame["q"].iloc[1] == float(cells[1].replace(",", "."))
    assert not any("choices" in note for note in table.notes)


def test_grades_are_decimals_in_any_file(saved):
    path = with_column(saved, ["1", "1,3", "1,7", "2", "2,3", "2,7", "3", "3,7", "4"])
    assert read_table(path).frame["q"].iloc[1] == 1.3


@pytest.mark.parametrize(("separator", "other"), [(";", "7"), (",", "26,4")])
def test_a_doubtful_list_is_decimals_in_a_file_of_decimal_commas(saved, separator, other):
    frame = PEOPLE.assign(q=["1", "2", "3", "1,2", "2,3"] * 12, r=["1,2,3", "1,3,4"] * 30, s=other)
    path = saved(frame.to_csv(index=False, sep=separator))
    table = read_table(path)
    assert table.frame["q"].iloc[3] == 1.2 and table.frame["r"].dtype == "category"
    assert list(table.doubts) == ["q"] and "--categorical q" in table.doubts["q"]
    assert not read_table(path, ReadOptions(decimal=",")).doubts
    assert read_table(path, ReadOptions(categorical=("q",))).frame["q"].iloc[3] == "1,2"


def test_the_decimal_flag_settles_a_doubtful_list_and_an_outcome_names_it(saved):
    path = with_column(saved, ["1", "2", "3", "1,2", "2,3"])
    assert read_table(path, ReadOptions(decimal=",")).frame["q"].iloc[3] == 1.2
    with pytest.raises(InputError, match=r"lists of choices.*--decimal"):
        choose_columns(read_table(path), treatment="arm", outcome="q")


@pytest.mark.parametrize("name", ["survey.csv", "survey.tsv", "survey.xlsx"])
def test_a_qualtrics_export_is_read(tmp_path, name):
    ids = [json.dumps({"ImportId": f"QID{k}", "timeZone": "Z"}) for k in range(3)]
    top = pd.DataFrame([["Your age,\nin years?", "arm", "10"], ids], columns=PEOPLE.columns)
    frame, path = pd.concat([top, PEOPLE]), tmp_path / name
    if name.endswith("xlsx"):
        frame.to_excel(path, index=False)
    else:
        tabs = {"sep": "\t", "encoding": "utf-16"} if name.endswith("tsv") else {}
        frame.to_csv(path, index=False, **tabs)
    table = read_table(path, needed=["y"])
    assert table.frame.reset_index(drop=True).equals(PEOPLE) and "Qualtrics" in table.notes[-1]


@pytest.mark.parametrize(
    "arms",
    [
        ["Obs", "Lev", "Lev+5FU"],
        ["OBS", "Chemo"],
        ["PBO", "Drug"],
        ["watchful waiting", "surgery"],
        ["Unchecked", "Checked"],
        ["2_no", "1_yes"],
        ["2: Placebo", "1: Aspirin"],
    ],
)
def test_the_control_is_told_from_a_clinics_labels(arms):
    assert find_arms(pd.Series(arms * 9), "it").levels[0] == arms[0]


@pytest.mark.parametrize("name", ["stay.parquet", "stay.csv"])
def test_an_outcome_of_durations_is_in_days(tmp_path, name):
    frame, path = PEOPLE.assign(y=pd.to_timedelta(PEOPLE["y"] * 6, "h")), tmp_path / name
    frame.to_csv(path, index=False) if name.endswith("csv") else frame.to_parquet(path)
    chosen = choose_columns(read_table(path), treatment="arm", outcome="y")
    assert chosen.frame["y"].tolist() == (PEOPLE["y"] / 4).tolist() and "days" in chosen.notes[0]


def test_a_missing_code_that_is_a_true_value_elsewhere_is_not_sent_to_the_flag():
    frame = PEOPLE.assign(pain=np.append(99, np.arange(59) % 5), weight=90 + np.arange(60) % 17)
    (warning,) = choose_columns(Table(frame), treatment="arm", outcome="y").warnings
    assert "--missing=99" not in warning and "'weight'" in warning


SITES = "site,a=b,n,value\nNorth,x,1,1.5\n south,y,2.0,oops\nNA,x,3,2.5\n,x=y,1,4\n"


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        (["Site=north"], [2]),
        (["site = SOUTH", "site=North"], [2, 3]),
        (["site=north", "site=south", "n=2"], [3]),
        (["site=NA"], [4]),
        (["a=b=x"], [2, 4]),
        (["a=b=x=y", "site="], [5]),
    ],
)
def test_where_is_any_value_of_a_column_and_every_column(saved, where, rows):
    assert read_table(saved(SITES), where=where).frame.index.tolist() == rows


@pytest.mark.parametrize(("value", "rows"), [("01", [2]), ("1", [3, 4]), ("2", [5])])
def test_where_tells_codes_apart_by_their_leading_zeros(saved, value, rows):
    path = saved("site,y\n01,5\n1,6\n1.0,7\n02,8\n")
    assert read_table(path, where=[f"site={value}"]).frame.index.tolist() == rows


def test_a_fault_in_rows_that_are_not_chosen_does_not_matter(saved):
    table = read_table(saved(SITES), where=["a=b=x"])
    assert table.frame["value"].tolist() == [1.5, 2.5] and "2 of 4 rows" in table.notes[0]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        (["n>=2"], "no column 'n>'.*plain text"),
        (["site=nroth"], "Did you mean --where site=North"),
        (["site=north,south"], "Repeat it"),
        (["site=north", "n=2"], "no row where 'site' is 'north' and 'n' is '2'"),
    ],
)
def test_a_where_that_finds_nothing_is_refused(saved, where, message):
    with pytest.raises(InputError, match=f"people.csv: .*{message}"):
        read_table(saved(SITES), where=where)


def test_where_takes_a_label_its_code_or_a_date(tmp_path):
    frame = PEOPLE.assign(day=pd.to_datetime(["2024-01-31", "2024-02-01"] * 30))
    path = tmp_path / "people.sav"
    pyreadstat.write_sav(frame, path, variable_value_labels={"arm": {0: "none", 1: "drug"}})
    for where in ("arm=Drug", "arm=1", "day=2024-02-01"):
        table = read_table(path, where=[where])
        assert table.numbers["arm"].tolist() == [1] * 30


def test_where_is_kept_with_the_study_however_it_was_written(saved):
    def study(text):
        return load_study(saved(f"data: a.csv\ntreatment: t\noutcome: y\n{text}", "s.yaml"))

    mapped = study("where: {site: [north, 2], note: null}")
    assert mapped.where == ("site=north", "site=2", "note=")
    assert load_study(saved(study_yaml(mapped), "again.yaml")).where == mapped.where
    assert study("where: site=north").where == ("site=north",)
    with pytest.raises(InputError, match="give COL=VALUE"):
        study("where: age > 50")
    with pytest.raises(InputError, match="needs `event`"):
        study("event_value: 1")
