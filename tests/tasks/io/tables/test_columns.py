import numpy as np
import pandas as pd
import pytest

from bpcore.errors import InputError
from tasks.io.tables import choose_columns, read_table

ROWS = 120
RANDOM = np.random.default_rng(0)
ARM = RANDOM.integers(0, 2, ROWS)
AGE = RANDOM.integers(30, 90, ROWS)
INR = (AGE / 30 + ARM + RANDOM.normal(0, 0.5, ROWS)).round(3)
NOISE = RANDOM.normal(size=ROWS)


@pytest.fixture
def choose(saved):
    def run(columns=None, **roles):
        frame = pd.DataFrame({"Age": AGE, "arm": ARM, "inr": INR} | (columns or {}))
        table = read_table(saved(frame.to_csv(index=False)))
        return choose_columns(table, **{"treatment": "arm", "outcome": "inr"} | roles)

    return run


def with_cell(values, cell):
    return [*values[:5], cell, *values[6:]]


def test_names_are_found_in_any_case_and_reported_as_the_file_has_them(choose):
    columns = choose({"Blood Group": "A"}, treatment=" ARM", covariates=["age", "blood_group"])
    assert (columns.treatment, columns.covariates) == ("arm", ("Age", "Blood Group"))


def test_the_columns_used_and_left_out_are_said(choose):
    columns = choose(
        {
            "": range(ROWS),
            "PatientID": RANDOM.permutation(10**4)[:ROWS],
            "n": RANDOM.permutation(ROWS),
            "name": [f"person {k}" for k in range(ROWS)],
            "site_id": np.resize([1, 2, 3], ROWS),
            "income": RANDOM.permutation(10**5)[:ROWS],
            "study": "IST",
            "blank": None,
            "truth": NOISE,
        },
        exclude=["truth", "absent"],
    )
    assert columns.notes == (
        "Covariates used (3): 'Age', 'site_id', 'income'.",
        "Left out as an identifier: 'Unnamed: 3', 'PatientID', 'n'.",
        "Left out as an identifier or free text: 'name'.",
        "Left out as the same in every row: 'study'.",
        "Left out as empty: 'blank'.",
    )
    assert columns.warnings == ()


def test_a_repeated_identifier_is_the_id_unless_it_is_named_as_a_covariate(choose):
    people = {"subject": np.arange(ROWS) // 2}
    for roles in ({}, {"covariates": ["age"]}, {"unwanted": ["subject"]}):
        columns = choose(people, **roles)
        assert (columns.id, columns.covariates, columns.warnings) == ("subject", ("Age",), ())
        assert "'subject' repeat (60 in 120 rows), so it was taken as the id" in columns.notes[0]
    named = choose(people, covariates=["subject"])
    assert named.id is None and "give --id 'subject'" in named.warnings[0]


def test_columns_are_left_out_on_request(choose):
    more = {"w": NOISE, "bad": with_cell(NOISE, "heavy")}
    assert choose(more, unwanted=["BAD"]).covariates == ("Age", "w")
    assert choose(more, covariates=["age", "w"], unwanted=["w"]).covariates == ("Age",)


@pytest.mark.parametrize(
    ("values", "warning"),
    [
        (INR * 10 + NOISE / 10, "gives away the outcome"),
        (np.exp(3 * INR), "gives away the outcome"),
        (np.where(ARM, INR, NOISE), "gives away the outcome"),
        (np.where(ARM, "yes", "no"), "gives away the treatment"),
        (ARM * (5 + NOISE), "gives away the treatment"),
        (np.where(ARM, NOISE, np.nan), "gives away the treatment"),
        (with_cell(NOISE, -999), "give --missing=-999"),
    ],
)
def test_suspect_columns_are_kept_with_a_warning(values, warning, choose):
    columns = choose({"later": values})
    assert "later" in columns.covariates
    assert any("'later'" in found and warning in found for found in columns.warnings)


@pytest.mark.parametrize(
    ("columns", "roles", "message"),
    [
        ({}, {"outcome": "irn"}, r"people.csv: .* 'irn' for the outcome\. Did you mean 'inr'"),
        ({}, {"covariates": ["weight"]}, "The columns are 'Age', 'arm', 'inr'"),
        ({}, {"unwanted": ["aeg"]}, "'aeg' for the list of columns to exclude. Did you mean 'Age'"),
        ({}, {"unwanted": ["inr"]}, "both the outcome and excluded"),
        ({}, {"outcome": "arm"}, "both the treatment and the outcome"),
        ({}, {"covariates": ["inr"]}, "both the outcome and a covariate"),
        ({"Age": 1}, {}, "No column is left to be a covariate"),
        ({"w": with_cell(NOISE, "heavy")}, {}, "column 'w', but row 7 holds 'heavy'"),
        ({"w": with_cell(NOISE, np.inf)}, {}, "infinite value in column 'w': row 7"),
        ({"w": [f"{k} kg" for k in AGE]}, {}, "'w' holds numbers with units"),
        ({"inr": with_cell(INR, "<0.5")}, {}, "column 'inr', but row 7 holds '<0.5'"),
        ({"inr": np.where(ARM, "high", "low")}, {}, "If 'high', 'low' are grades"),
        ({"arm": with_cell(ARM, "yes")}, {}, "column 'arm', but row 7 holds 'yes'"),
        ({"Age ": AGE}, {}, "More than one column is called 'Age'"),
    ],
)
def test_a_bad_choice_is_refused(columns, roles, message, choose):
    with pytest.raises(InputError, match=message):
        choose(columns, **roles)


def test_a_fault_in_an_unused_column_does_no_harm(choose):
    assert choose({"w": with_cell(NOISE, "heavy")}, covariates=["age"]).covariates == ("Age",)


def test_a_word_can_be_an_arm_among_doses(choose):
    assert choose({"arm": np.resize(["placebo", "10", "20"], ROWS)}).treatment == "arm"


def test_a_header_alone_is_refused(saved):
    with pytest.raises(InputError, match="column names but no rows"):
        choose_columns(read_table(saved("a,b,c\n")), treatment="a", outcome="b")
