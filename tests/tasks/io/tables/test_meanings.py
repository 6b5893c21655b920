"""Files whose cells are clean, and whose columns are easily misunderstood."""

import csv

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from bpcore.data.encoder import Encoder
from bpcore.errors import InputError
from tasks.io.study.files import load_study
from tasks.io.study.rows import load_rows, source_digest
from tasks.io.tables import Table, choose_columns, iter_table, read_table

ROWS = 200
RANDOM = np.random.default_rng(0)
PEOPLE = pd.DataFrame(
    {
        "age": RANDOM.integers(30, 90, ROWS),
        "drug": RANDOM.integers(0, 2, ROWS),
        "sbp": RANDOM.normal(130, 10, ROWS).round(1),
    }
)
PERSON = np.arange(ROWS) // 5
TRAITS = {"age": RANDOM.integers(30, 90, 40)[PERSON], "sex": RANDOM.integers(0, 2, 40)[PERSON]}


def choose(**columns):
    return choose_columns(Table(PEOPLE.assign(**columns)), treatment="drug", outcome="sbp")


def load(path, **keys):
    study = load_study(path, {"treatment": "drug", "outcome": "sbp"} | keys)
    return load_rows(study, source_digest(study))


@pytest.mark.parametrize(
    "name", ["pidnum", "Subject", "record_id", "MRN", "PatientID", "Patient #", "USUBJID", "ID"]
)
def test_an_identifier_is_known_by_name_and_is_the_id_where_it_repeats(name):
    repeated = choose(**{name: 1000 + 7 * PERSON})
    assert (repeated.id, repeated.covariates) == (name, ("age",))
    once = choose(**{name: RANDOM.permutation(10**5)[:ROWS]})
    assert (once.id, once.covariates) == (None, ("age",))


def test_long_numbers_that_all_differ_are_no_covariate():
    drawn = RANDOM.permutation(10**6)[:ROWS]
    assert choose(contact=5_550_000_000 + drawn, income=drawn).covariates == ("age", "income")


def test_a_long_amount_or_a_rank_is_a_covariate():
    rank = np.random.default_rng(1).permutation(ROWS)
    chosen = choose(salary=2_000_000 + 30_011 * rank, class_rank=rank)
    assert chosen.covariates == ("age", "salary", "class_rank")


@pytest.mark.parametrize("name", ["study_id", "health_worker_id"])
def test_a_pooled_study_or_a_member_of_staff_is_not_the_person(name):
    chosen = choose(**{name: np.arange(ROWS) % 12}, patient_id=PERSON)
    assert (chosen.id, chosen.covariates) == ("patient_id", ("age", name))
    assert choose(**{name: PERSON}, record_id=np.arange(ROWS)).id == name


def test_one_age_for_each_value_marks_a_person():
    assert choose(name=[f"K-{k}" for k in PERSON], age=TRAITS["age"]).id == "name"


@pytest.mark.parametrize("codes", [PERSON, [f"K-{7 * k % 41}" for k in PERSON]])
def test_a_person_is_known_by_what_stays_constant(codes):
    assert choose(teilnehmer=codes, **TRAITS).id == "teilnehmer"


def test_a_unit_of_a_panel_is_the_id_and_a_lipid_is_not():
    chosen = choose(unitid=np.arange(ROWS) // 2, lipid=RANDOM.integers(100, 300, ROWS))
    assert (chosen.id, chosen.covariates) == ("unitid", ("age", "lipid"))


def test_the_patient_is_the_id_and_not_the_visit():
    chosen = choose(visit_id=np.arange(ROWS), record_id=np.arange(ROWS) // 2, patient=PERSON + 1)
    assert (chosen.id, chosen.covariates) == ("patient", ("age",))


@pytest.mark.parametrize(
    "columns",
    [
        {"school_id": np.arange(ROWS) // 3, "size": np.arange(ROWS) // 3 % 7},
        {"site": PERSON, "beds": TRAITS["age"], "urban": TRAITS["sex"]},
        {"klinik": PERSON, "beds": TRAITS["age"], "urban": TRAITS["sex"]},
        {"plant": PERSON, "a": TRAITS["age"], "b": TRAITS["sex"], "sex": np.arange(ROWS) % 2},
        {"child_num": np.r_[1:15, RANDOM.integers(1, 4, ROWS - 14)]},
        {"dose": PERSON, "squared": (PERSON - 20) ** 2, "band": PERSON // 10},
        {"subject": np.resize(["maths", "art", "music"], ROWS), "pid": np.arange(ROWS) % 7},
    ],
)
def test_a_site_or_a_measurement_stays_a_covariate(columns):
    chosen = choose(**columns)
    assert (chosen.id, chosen.covariates) == (None, ("age", *columns))


def test_a_treatment_and_an_outcome_on_different_rows_are_pointed_out():
    first = np.arange(ROWS) % 2 == 0
    long = {"record_id": np.arange(ROWS) // 2 + 1, "drug": PEOPLE["drug"].where(first)}
    apart = "different rows of one person: 'record_id' '1' .* row 0 .* row 1.* one row a person"
    with pytest.raises(InputError, match=apart):
        choose(**long, sbp=PEOPLE["sbp"].mask(first))
    # With a baseline value in the same column, the wrong one would be the outcome.
    assert "different rows of one person" in choose(**long).warnings[0]


def test_many_rows_without_a_treatment_are_warned_of(saved):
    rows = load(saved(PEOPLE.assign(drug=PEOPLE["drug"].mask(PERSON < 10)).to_csv(index=False)))
    assert rows.warnings[0].startswith("50 of 200 rows have no value of the treatment 'drug'")


@pytest.mark.parametrize("ending", ["dta", "sav", "zsav"])
def test_stored_codes_give_the_control_and_a_labelled_outcome(ending, tmp_path):
    score = np.resize([0, 1, 2, 3, 9], ROWS)
    labels = {
        "drug": {0: "Watchful", 1: "Intensive"},
        "sbp": {0: "None", 1: "Mild", 2: "Bad", 3: "Severe", 9: "Don't know"},
    }
    write = pyreadstat.write_dta if ending == "dta" else pyreadstat.write_sav
    options = {"compress": True} if ending == "zsav" else {}
    write(
        PEOPLE.assign(sbp=score), tmp_path / f"p.{ending}", variable_value_labels=labels, **options
    )
    rows = load(tmp_path / f"p.{ending}")
    assert rows.roles.cohort(rows.usable, None).arms == ("Watchful", "Intensive")
    assert rows.usable["sbp"].dropna().tolist() == score[score < 9].tolist()
    assert "'1 = Mild'" in rows.notes[0] and 'missing: "Don\'t know"' in rows.notes[0]


def test_a_labelled_yes_is_1_whatever_its_code(tmp_path):
    labels = {"sbp": {1: "Yes", 2: "No", 9: "Prefer not to say"}}
    rows = PEOPLE.assign(sbp=np.resize([1, 2, 2, 9], ROWS))
    pyreadstat.write_sav(rows, tmp_path / "p.sav", variable_value_labels=labels)
    read = load(tmp_path / "p.sav")
    np.testing.assert_array_equal(read.usable["sbp"], np.resize([1, 0, 0, np.nan], ROWS))
    assert "'0 = No', '1 = Yes'" in read.notes[0]


def test_no_advice_mixes_units():
    with pytest.raises(InputError, match="Convert them to one unit"):
        choose(weight=[f"{50 + k} {'kg' if k % 2 else 'lb'}" for k in range(ROWS)])


@pytest.mark.parametrize(("ordered", "control"), [(True, "low"), (False, "high")])
def test_parquet_keeps_the_order_of_ordered_categories(ordered, control, tmp_path):
    drug = pd.Categorical.from_codes(PEOPLE["drug"], ["low", "high"], ordered)
    PEOPLE.assign(drug=drug).to_parquet(tmp_path / "p.parquet")
    assert load(tmp_path / "p.parquet").arms[0] == control


@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (";", ",")])
def test_a_covariate_takes_its_detection_limit_in_training_and_prediction(
    separator, decimal, saved
):
    crp = np.resize(["<0.3", "1.5", "2.25", "> 90", "≤0.5", "7", "8.5", "NA"], ROWS)
    rows = PEOPLE.assign(crp=np.char.replace(crp, ".", decimal))
    path = saved(rows.to_csv(index=False, sep=separator, decimal=decimal))
    read, notes = load(path), []
    expected = np.resize([0.3, 1.5, 2.25, 90, 0.5, 7, 8.5, np.nan], ROWS)
    np.testing.assert_array_equal(read.usable["crp"], expected)
    encoder = Encoder.fit(read.usable[["crp"]])
    scored = pd.concat(iter_table(path, model_encoder=encoder, chunk_rows=64, notes=notes))
    np.testing.assert_array_equal(scored["crp"], expected)
    assert "row 2 holds '<0" in notes[-1] and "75 such rows" in notes[-1]
    assert notes[-1] in read.notes


@pytest.mark.parametrize(("column", "cell"), [("sbp", "<90"), ("sbp", "BLQ"), ("age", "<LOD")])
def test_no_advice_empties_values_beyond_a_limit(column, cell, saved):
    rows = PEOPLE.assign(**{column: PEOPLE[column].astype(object).mask(PERSON == 1, cell)})
    with pytest.raises(InputError, match=r"row 7 .* detection limit.* Do not empty") as refusal:
        load(saved(rows.to_csv(index=False)))
    assert "--missing" not in str(refusal.value)


@pytest.mark.parametrize(
    ("separator", "quoting"),
    [(",", csv.QUOTE_NONNUMERIC), (",", csv.QUOTE_NONE), (" ", csv.QUOTE_NONNUMERIC)],
)
def test_the_row_names_that_r_writes_are_read(separator, quoting, saved):
    named = PEOPLE.set_axis([str(number + 1) for number in range(ROWS)])
    text = named.to_csv(sep=separator, quoting=quoting, index_label=False)
    rows = load(saved(text))
    assert rows.roles.covariates == ["age"]
    assert rows.usable["sbp"].tolist() == PEOPLE["sbp"].tolist()


@pytest.mark.parametrize("text", ["id,bmi,pay\n1,2.5,1,200\n2,3.5,4,100\n", "k,w\n1,7,5\n2,8,5\n"])
def test_a_comma_in_every_row_is_not_taken_for_row_names(text, saved):
    with pytest.raises(InputError, match="must be in quotation marks"):
        read_table(saved(text))
