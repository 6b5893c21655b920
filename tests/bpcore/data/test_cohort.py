import numpy as np
import pandas as pd
import pytest

from bpcore.data.cohort import build_cohort
from bpcore.data.labels import match_labels
from bpcore.data.settling import settle_outcomes
from bpcore.errors import InputError


def cohort_of(treatment, y=None, **options):
    n = len(treatment)
    X = pd.DataFrame({"age": 30.0 + np.arange(n), "site": np.resize(["a", "b"], n)})
    y = np.arange(n) ** 2 if y is None else y
    return settle_outcomes(build_cohort(X, treatment, y, **options))


@pytest.mark.parametrize(
    ("treatment", "arms", "arm"),
    [
        ([1, 0, 1], ("0", "1"), [1, 0, 1]),
        ([1.0, 0.0, -1.0], ("0", "-1", "1"), [2, 0, 1]),
        ([10, 5, 2.5], ("2.5", "5", "10"), [2, 1, 0]),
        (np.array([0.1, 0.3, 0.1], dtype=np.float32), ("0.1", "0.3"), [0, 1, 0]),
        ([True, False, True], ("False", "True"), [1, 0, 1]),
        (["Heparin", "None", "Heparin"], ("None", "Heparin"), [1, 0, 1]),
        (["drug", "Placebo", " DRUG", "drug"], ("Placebo", "drug"), [1, 0, 1, 1]),
        (["new", "usual_care", "new"], ("usual_care", "new"), [1, 0, 1]),
        (["b", "a", "c"], ("a", "b", "c"), [1, 0, 2]),
        (pd.Categorical(["b", "a", "b"], ["z", "b", "a"]), ("a", "b"), [1, 0, 1]),
    ],
)
def test_arms_are_the_users_labels_with_the_control_first(treatment, arms, arm):
    cohort = cohort_of(treatment)
    assert (cohort.arms, cohort.arm.tolist()) == (arms, arm)


@pytest.mark.parametrize("control", [1, 1.0, "1", " 1.0", True])
def test_a_given_control_is_found_in_any_type(control):
    assert cohort_of([0, 1, 0], control=control).arms == ("1", "0")


def test_rows_without_a_treatment_are_dropped_and_those_without_an_outcome_kept():
    cohort = cohort_of([0, None, 1, "NA", 1, 0], [1, 2, np.nan, np.nan, 5, 7])
    assert cohort.dropped == {"no treatment": 2, "no outcome": 1}
    assert cohort.position.tolist() == [0, 2, 4, 5]
    assert cohort.X[:, 0].tolist() == [30, 32, 34, 35]
    assert cohort.seen.tolist() == [True, False, True, True]
    assert cohort.y[cohort.seen].tolist() == [1, 5, 7]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"treatment": [1, 1, 1]}, "only one arm in the treatment: '1'"),
        ({"treatment": np.arange(30) / 4}, r"30 different values .*'0', '0.25'.* looks continuous"),
        ({"treatment": list("abcdefghi")}, "limit is 8 arms. If these are doses"),
        ({"treatment": [0, 1, np.inf]}, "infinite value in the treatment: row 2"),
        ({"treatment": ["a", "b"], "control": "c"}, "control 'c' is not .* arms are 'a', 'b'"),
        (
            {"treatment": ["none", "heparin"] * 10 + ["heprin"]},
            "row 20 .* misspelling of 'heparin'",
        ),
        ({"treatment": [0, 1], "y": [3, 3]}, "Every value of the outcome is 3"),
        ({"treatment": [0, 1], "y": [3, np.inf]}, "infinite value in the outcome: row 1"),
        ({"treatment": [0, 1], "y": ["3", "high"]}, "the outcome, but row 1 holds 'high'"),
        ({"treatment": [0, 0, 1], "y": [1, 2, None]}, "No row of arm '1' has a value"),
        ({"treatment": [0, 1], "y": [None, None]}, "No row has both"),
        ({"treatment": [0, 1], "y": [1, 2, 3]}, "X has 2, treatment has 2, y has 3"),
        ({"treatment": [0, 1], "y": np.ones((2, 2))}, "the outcome as one value a row; it has 2"),
        ({"treatment": [0, 1], "y": "inr"}, "not as a str"),
        ({"treatment": pd.Series([0, 1], index=[1, 0])}, "X and treatment have different indexes"),
        ({"treatment": [0, 1], "groups": "sites"}, "Did you mean 'site'"),
        ({"treatment": [0, 1], "propensity": [0.5, 0.0]}, "row 1 no chance of arm '1'"),
    ],
)
def test_bad_input_is_refused_with_what_was_found(arguments, message):
    with pytest.raises(InputError, match=message):
        cohort_of(**arguments)


def test_a_plain_series_goes_by_position_beside_any_other_index():
    X = pd.DataFrame({"age": [1, 2, 3]}, index=[7, 9, 8])
    assert build_cohort(X, pd.Series([0, 1, 0]), [4, 5, 6]).arm.tolist() == [0, 1, 0]


def test_a_binary_outcome_is_warned_of():
    (warning,) = cohort_of([0, 1, 0], [True, False, False]).warnings
    assert warning.startswith("Bounds on a binary outcome say little")
    assert cohort_of([0, 1, 0], [1, 2, 3]).warnings == ()


def test_the_outcome_among_the_covariates_is_warned_of():
    table = pd.DataFrame({"age": [1.0, 2, 3], "inr": [2.0, 3, 5]})
    (warning,) = build_cohort(table, [0, 1, 0], table["inr"]).warnings
    assert "'inr' is the outcome itself" in warning


def test_groups_come_as_a_column_or_as_values():
    by_name = cohort_of([0, 1, 0], groups="SITE")
    assert (by_name.group_column, by_name.group_labels) == ("site", ("a", "b"))
    by_value = cohort_of([0, 1, 0], groups=[2.0, None, 1.0])
    assert by_value.group_labels == ("1", "2", "(missing)")
    assert by_value.group.tolist() == [1, 2, 0]


def test_people_are_numbered_in_order_and_rows_without_an_id_stay_apart():
    cohort = cohort_of([0, 1, 0, 1, 0], ids=["z", None, "a", "z", None])
    assert cohort.unit.tolist() == [0, 1, 2, 0, 3]


def test_labels_match_across_types_and_spellings():
    found = match_labels([1.0, "0", " LOW", "high", None], ("0", "1", "low"))
    assert found.tolist() == [1, 0, 2, -1, -1]


def test_a_dropped_row_needs_no_propensity():
    cohort = cohort_of([0, None, 1], propensity=[0.25, np.nan, 0.5])
    assert cohort.known_propensity.tolist() == [[0.75, 0.25], [0.5, 0.5]]


def test_text_with_a_category_for_every_few_rows_is_warned_of():
    X = pd.DataFrame({"weight": [f"{k},5" for k in range(30)]})
    (warning,) = build_cohort(X, [0, 1] * 15, range(30)).warnings
    assert "'weight' has 30 categories in 30 rows" in warning


def test_an_arm_that_pandas_read_as_missing_is_pointed_out():
    X, y = np.arange(9.0), np.arange(9.0) ** 2
    with pytest.raises(InputError, match=r"only one arm.*keep_default_na=False"):
        build_cohort(X, [np.nan, "low", "low"] * 3, y)
    warnings = build_cohort(X, [np.nan, "low", "high"] * 3, y).warnings
    assert warnings[0].startswith("3 of 9 rows have no value of the treatment")
