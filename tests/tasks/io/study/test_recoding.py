"""`recode`: a study of a file of codes is the study of the file that pandas would have made."""

import httpx
import numpy as np
import pandas as pd
import pytest

from bpcore import InputError
from bpcore.data.recoding import recoded_column
from bpcore.storage.pyfunc import Usage
from tasks.io.study.files import load_study, study_yaml
from tasks.io.study.preview import preview
from tasks.io.study.recoding import changed_meanings
from tasks.io.study.rows import load_rows, source_digest
from tasks.io.study.schema import Read
from tests.clinic import visits, write_parts, write_study

# The swap of `smokes` would be undone by a second recoding.
RECODE = {
    "state": {1: 1, 2: 1, 3: 0, 4: 0, 0: None, 9: None},
    "drug": {"L": "heparin", "M": "heparin", "N": "None"},
    "smokes": {0: 1, 1: 0},
    "age": {999: None, "adult": 40.5},
}
KEYS = {"outcome": "state", "recode": RECODE}


def coded(rows=600, **how):
    frame, rng = visits(rows, **how).drop(columns="pressure"), np.random.default_rng(5)
    age = frame["age"].fillna(999).astype(str).mask(frame.index % 50 == 0, "adult")
    drug = np.where(frame["drug"] == "None", "N", rng.choice(["L", "M"], rows))
    smokes = rng.integers(2, size=rows)
    state = np.where(rng.random(rows) < 0.2 + 0.6 * smokes, 1, 3) + rng.integers(2, size=rows)
    state[::25], state[1::50] = 9, 0
    return frame.assign(age=age, drug=drug, smokes=smokes, state=state)


def by_hand(frame):
    return frame.assign(
        state=frame["state"].map({1: 1, 2: 1, 3: 0, 4: 0}),
        drug=frame["drug"].map(RECODE["drug"]),
        smokes=1 - frame["smokes"],
        age=frame["age"].replace("adult", "40.5").astype(float).replace(999, np.nan),
    )


def rows_of(study):
    return load_rows(study, source_digest(study))


def of_recode(rows):
    return [text for text in rows.warnings if "`recode`" in text]


@pytest.mark.parametrize("form", ["csv", "decimals", "semicolons", "parquet", "parts", "xlsx"])
def test_codes_are_recoded_however_the_file_holds_them(tmp_path, form):
    frame, data = coded(), "visits.csv"
    if form == "csv":
        frame.to_csv(tmp_path / data, index=False)
    elif form == "decimals":
        frame.astype({"state": float, "smokes": bool}).to_csv(tmp_path / data, index=False)
    elif form == "semicolons":
        written = frame.assign(age=frame["age"].str.replace(".", ",")).astype({"state": float})
        written.to_csv(tmp_path / data, index=False, sep=";", decimal=",")
    elif form == "parquet":
        typed = frame.astype({"state": "float32", "drug": "category", "smokes": "int8"})
        typed.to_parquet(tmp_path / (data := "visits.parquet"))
    elif form == "xlsx":
        frame.to_excel(tmp_path / (data := "visits.xlsx"), index=False)
    else:
        write_parts(frame, tmp_path / (data := "parts"), 3)
    rows = rows_of(write_study(tmp_path, data=data, **KEYS))
    found = rows.usable.set_index("patient").sort_index()
    expected = by_hand(frame).set_index("patient")
    for name in ("state", "smokes", "age"):
        np.testing.assert_array_equal(found[name], expected[name])
    assert list(found["drug"]) == list(expected["drug"]) and rows.arms == ("None", "heparin")
    assert not of_recode(rows)
    assert any("'0', '9' as missing; '1', '2' as '1'; '3', '4' as '0'." in n for n in rows.notes)


def test_a_labelled_column_is_recoded_by_its_codes_or_its_labels(tmp_path):
    frame = coded().assign(age=60.0 + np.arange(600) % 7)
    names = {0: "lost", 1: "dead", 2: "dependent", 3: "better", 4: "well", 9: "not asked"}
    frame.to_stata(tmp_path / "visits.dta", value_labels={"state": names}, write_index=False)

    def outcome(codes):
        study = write_study(tmp_path, data="visits.dta", outcome="state", recode={"state": codes})
        return rows_of(study).usable["state"]

    expected = by_hand(coded())["state"]
    np.testing.assert_array_equal(outcome(RECODE["state"]), expected)
    by_label = {names[code]: new for code, new in RECODE["state"].items()}
    np.testing.assert_array_equal(outcome(by_label), expected)
    kept = frame["state"].where(expected.notna())
    np.testing.assert_array_equal(outcome({"lost": None, 9: None}), kept)


def test_codes_are_taken_as_the_study_file_writes_them(tmp_path):
    (file := tmp_path / "s.yaml").write_text(
        "data: a.csv\ntreatment: t\noutcome: y\nrecode:\n"
        "  y: {010: no, on: 1.0, 1:30: ~, null: 0, x: ''}\n"
    )
    expected = {"y": {"010": "no", "on": "1", "1:30": None, "": "0", "x": None}}
    assert load_study(file).recode == expected
    file.write_text(study_yaml(load_study(file)))
    assert load_study(file).recode == expected


@pytest.mark.parametrize(
    ("cells", "codes", "expected"),
    [
        ([1, 1.0, "1", " 1.00", "01", 2], {"1": "a"}, ["a"] * 5 + [2]),
        (["01", "1"], {"01": "a", "1": "b"}, ["a", "b"]),
        (["Y", "y", None, "NA", "N"], {"Y": "1", "": "0"}, [1, 1, 0, 0, "N"]),
        ([np.float32(0.1), 0.100000001, True], {"0.1": "a", "yes": "b"}, ["a", 0.100000001, "b"]),
        (["0,5", "1,000"], {"0.5": "a", "1": "b"}, ["a", "1,000"]),
    ],
)
def test_a_code_matches_each_of_its_spellings(cells, codes, expected):
    assert list(recoded_column(pd.Series(cells, dtype=object), codes)) == expected


def test_a_date_can_be_a_code():
    dates = pd.Series(pd.to_datetime(["1900-01-01", "2020-05-06"]))
    assert list(recoded_column(dates, {"1900-01-01": None}).isna()) == [True, False]


@pytest.mark.parametrize("data", ["visits.csv", "parts"])
def test_a_code_that_is_absent_or_left_out_is_warned_of(tmp_path, data):
    write_parts(coded(), tmp_path / "parts", 2)
    recode = RECODE | {"state": {1: 1, 2: 1, 3: 0, 4: 0, 7: None}, "drug": {"L": "M"}}
    absent, left = of_recode(
        rows_of(write_study(tmp_path, coded(), data=data, outcome="state", recode=recode))
    )
    assert "lists '7' for 'state', but no row has it" in absent
    assert "does not list '0', '9' for 'state'" in left


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"recode": {"stat": {1: 0}}}, "visits.csv: There is no column 'stat'.*mean 'state'"),
        ({"recode": {"state": {1: 0}, "STATE": {2: 0}}}, "names the column 'state' twice"),
        ({"recode": {"state": [1, 2]}}, "recode: give 'state' a value for each code"),
        ({"recode": {"state": {1: [0, 1]}}}, "give '1' one value"),
        ({"recode": {"state": {1: 0, "1.0": 1}}}, "the code '1' is given twice"),
        ({"recode": "state"}, "recode: give each column's codes"),
        ({"read": {"missing": [0]}}, "value '0', which `missing` would then empty"),
        ({"recode": RECODE | {"patient": {"P00001": "P00002"}}}, "'patient' is the id"),
        ({"recode": RECODE | {"age": {"adlt": 40}}}, "holds 'adult'.*lists 'adlt' for 'age'"),
    ],
)
def test_a_faulty_recode_is_refused_by_name(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        preview(write_study(tmp_path, coded(), **KEYS | keys))


def test_where_and_the_target_go_by_the_new_values(tmp_path):
    coded(200, seed=1).to_csv(tmp_path / "people.csv", index=False)
    keys = KEYS | {"where": {"smokes": 1}, "target": "people.csv", "covariates": ["age", "site"]}
    rows = rows_of(write_study(tmp_path, coded(), **keys))
    assert len(rows.usable) == (coded()["smokes"] == 0).sum()
    np.testing.assert_array_equal(rows.target["age"], by_hand(coded(200, seed=1))["age"])


def test_a_built_in_source_is_recoded():
    study = load_study("heparin")
    had = rows_of(study).usable[study.treatment]
    swapped = load_study("heparin", {"recode": {study.treatment: {0: 1, 1: 0}}})
    assert (rows_of(swapped).usable[study.treatment] != had).all()


def test_only_a_change_to_what_the_champion_learnt_from_is_a_change():
    then, rows = {"y": {"1": "1", "2": "0"}}, pd.DataFrame({"y": [1, 0], "x": [3, 4]})
    assert not changed_meanings(then, {"Y": then["y"] | {"5": "1"}, "x": {"3": None}}, rows)
    assert changed_meanings(then, {"y": {"1": "0", "2": "1"}}, rows) == ["y"]
    assert changed_meanings(then, {"x": {"3": "4"}}, rows) == ["y", "x"]


def test_each_way_of_scoring_recodes_once(tmp_path):
    from dataclasses import replace

    from tasks.ops.scoring.file import Scoring, write_scores
    from tasks.present.app.form import Form
    from tests.tasks.present.app.wards import release, serving

    recode = {"site": {"north": "south", "south": "north"}, "weight": {"heavy": "95", "0": None}}
    plain = release("number")
    served = replace(plain.served, usage=Usage(recode=recode))
    rows = pd.DataFrame({"age": 55, "weight": ["heavy", "0.0"], "site": ["north", "south"]})
    meant = rows.assign(weight=[95, None], site=["south", "north"])
    expected = plain.model.predict_bounds(meant)["upper_drug"]

    np.testing.assert_allclose(served.predict(rows)["upper_drug"], expected)
    rows.to_csv(tmp_path / "new.csv", index=False)
    job = Scoring(tmp_path / "new.csv", tmp_path / "out.csv", Read(), None, None)
    assert "was applied to 'site', 'weight'" in write_scores(served, job)["notes"][0]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv")["upper_drug"], expected)
    with serving(lambda: replace(plain, served=served)) as url:
        reply = httpx.post(f"{url}/predict", json={"rows": rows.to_dict("records")}).json()
    np.testing.assert_allclose([row["upper_drug"] for row in reply["rows"]], expected)

    form = Form(replace(plain, served=served))
    question = form.read({"x.age": "55", "x.weight": "heavy", "x.site": "south"})
    assert question.person.iloc[0].to_list() == ["55", 95, "south"]
    assert "heavy as 95, 0 as unknown" in form.person[1].hint


@pytest.mark.slow
@pytest.mark.usefixtures("prefect_api", "home", "short_search", "no_report", "no_child_runs")
def test_a_run_its_monitor_and_its_retraining_read_the_codes(tmp_path):
    from flows.monitor import monitor_champion
    from flows.predict import predict_file
    from flows.retrain import retrain_study
    from tests.clinic import bounds_of

    keys = KEYS | {"safe_range": [0, 0], "risk": 0.5, "fcr": 0.02}
    result = retrain_study(write_study(tmp_path, coded(), **keys))
    new = coded(300, seed=1, first=600)
    parts = write_parts(new, tmp_path / "new", 2)
    table = pd.read_parquet(predict_file(parts, "clinic")["output"])
    expected = bounds_of(result["model_uri"], by_hand(new))
    np.testing.assert_allclose(table["upper_heparin"], expected["upper_heparin"])
    safe = table.groupby(new["smokes"])["chance_heparin"].mean()
    assert safe[0] > 0.7 and safe[1] < 0.3
    assert monitor_champion("clinic", tmp_path / "visits.csv")["new_rows"] == 0
    assert monitor_champion("clinic", parts)["new_rows"] == by_hand(new)["state"].count()

    turned = keys | {"recode": RECODE | {"smokes": {0: 0, 1: 1}}}
    with pytest.raises(InputError, match="another `recode` of 'smokes'"):
        retrain_study(write_study(tmp_path, pd.concat([coded(), new]), **turned))
