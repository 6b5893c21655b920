import datetime

import numpy as np
import pandas as pd
import pytest

from bpcore.codec.packing import pack, unpack
from bpcore.data import limits
from bpcore.data.encoder import Encoder
from bpcore.errors import InputError


@pytest.fixture
def people():
    return pd.DataFrame(
        {
            "age": [40, 50, None, 90],
            "site": ["north", "south", "east", "north"],
            "smoker": [True, False, True, True],
            "seen": pd.to_datetime(["1970-01-02", "1970-01-04", "1970-01-11", None]),
        }
    )


def one_column(train, new):
    return Encoder.fit(pd.DataFrame({"x": train})).transform(pd.DataFrame({"x": new}))


def test_each_kind_of_column_becomes_finite_features(people):
    encoder = Encoder.fit(people)
    encoded = encoder.transform(people)
    assert encoder.feature_names == (
        *("age", "age is missing", "site=east", "site=north", "site=south"),
        *("smoker=True", "seen", "seen is missing"),
    )
    assert encoded.matrix.tolist() == [
        [40, 0, 0, 1, 0, 1, 1, 0],
        [50, 0, 0, 0, 1, 0, 3, 0],
        [50, 1, 1, 0, 0, 1, 10, 0],
        [90, 0, 0, 1, 0, 1, 3, 1],
    ]
    assert not encoded.unseen.any()
    assert encoder.feature_column.tolist() == [0, 0, 1, 1, 1, 2, 3, 3]
    assert np.flatnonzero(encoder.numeric_features).tolist() == [0, 6]


def test_a_stored_encoder_is_the_same_encoder(people):
    encoder = Encoder.fit(people)
    assert unpack(pack(encoder)) == encoder


def test_columns_are_matched_by_name_in_any_case_order_or_spacing(people):
    encoder = Encoder.fit(people)
    new = people.iloc[:, ::-1].rename(columns=lambda name: f" {name.upper()} ").assign(extra="x")
    assert np.array_equal(encoder.transform(new).matrix, encoder.transform(people).matrix)


def test_columns_that_differ_only_in_case_stay_apart():
    encoder = Encoder.fit(pd.DataFrame({"a": [1, 2], "A": [3, 4]}))
    assert encoder.transform(pd.DataFrame({"A": [5], "a": [6]})).matrix.tolist() == [[6, 5]]
    with pytest.raises(InputError, match="missing: 'A'"):
        encoder.transform(pd.DataFrame({"a": [6]}))


def test_missing_columns_are_named_with_the_nearest_spare_one(people):
    new = people.drop(columns="seen").rename(columns={"smoker": "smokes"})
    with pytest.raises(InputError, match=r"missing: 'smoker', 'seen'\. If 'smokes' is 'smoker'"):
        Encoder.fit(people).transform(new)


def test_arrays_are_matched_by_position():
    named = Encoder.fit(pd.DataFrame({"a": [1, 2], "b": [3, 4]}))
    unnamed = Encoder.fit(np.array([[1, 3], [2, 4]]))
    assert named.transform([[5, 6]]).matrix.tolist() == [[5, 6]]
    assert unnamed.transform(pd.DataFrame({"p": [5], "q": [6]})).matrix.tolist() == [[5, 6]]
    assert Encoder.fit([1.0, 2.0]).transform(np.array([7, 8])).matrix.tolist() == [[7], [8]]
    for encoder in (named, unnamed):
        with pytest.raises(InputError, match="X has 3 columns, but the model was fitted on 2"):
            encoder.transform(np.zeros((1, 3)))


def test_one_row_and_no_rows(people):
    encoder = Encoder.fit(people)
    whole = encoder.transform(people).matrix
    assert np.array_equal(encoder.transform(people.iloc[[2]]).matrix, whole[[2]])
    assert np.array_equal(encoder.transform(people.iloc[0].to_dict()).matrix, whole[[0]])
    for empty in (people.iloc[:0], pd.DataFrame(columns=people.columns), []):
        assert encoder.transform(empty).matrix.shape == (0, 8)


@pytest.mark.parametrize(
    ("train", "new", "unseen"),
    [
        (["a", "b", "c"], ["A ", "z", None], [False, True, True]),
        (["a", "b", None], ["b", "z", None, "NA"], [False, True, False, False]),
        ([1.0, 2.0], [3, None], [False, True]),
        ([1.0, None], [3, None], [False, False]),
    ],
)
def test_unseen_categories_and_new_gaps_are_flagged(train, new, unseen):
    assert one_column(train, new).unseen.tolist() == unseen


@pytest.mark.parametrize(
    ("train", "new"),
    [
        (pd.Categorical([1, 2]), [1.0, 2.0]),
        (pd.Categorical([1.0, 2.0]), ["1", "2.0"]),
        (pd.Categorical(["01", "02"]), [1, 2]),
        ([False, True], [0, 1]),
        ([False, True], ["no", "YES"]),
        ([0, 1], [False, True]),
        (["0", "1"], pd.array([0, 1], dtype="Int64")),
    ],
)
def test_one_value_in_another_type_is_the_same_value(train, new):
    encoded = one_column(train, new)
    assert encoded.matrix.tolist() == [[0], [1]]
    assert not encoded.unseen.any()


def test_only_declared_categories_keep_their_case():
    genes = ["AA", "Aa", "aa", "AA"]
    assert Encoder.fit(pd.DataFrame({"g": genes})).feature_names == ("g=AA",)
    assert one_column(pd.Categorical(genes), ["aa"]).matrix.tolist() == [[0, 0, 1]]


@pytest.mark.parametrize(
    "dates",
    [
        ["1970-01-02", "1970-01-03 12:00"],
        [datetime.date(1970, 1, 2), datetime.datetime(1970, 1, 3, 12)],
        pd.to_datetime(["1970-01-02 01:00+01:00", "1970-01-03 13:00+01:00"]),
        pd.to_timedelta(["1D", "60h"]),
    ],
)
def test_dates_are_days(dates):
    assert one_column(dates, dates).matrix.tolist() == [[1], [2.5]]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1, np.inf, 3], "infinite value in column 'x': row 'b' holds 'inf'"),
        ([1, 1e200, 3], "too large a value in column 'x': row 'b'"),
        (["1", "two", "3"], "numbers in column 'x', but row 'b' holds 'two'.*'category'"),
        (["2020-01-01", "soon", "2020-01-03"], "dates in column 'x', but row 'b' holds 'soon'"),
        (["01/02/2020"] * 3, "row 'a' holds '01/02/2020'.*to_datetime"),
        ([[1], [2], [3]], "'x' holds lists"),
    ],
)
def test_bad_cells_are_refused_by_row_and_column(values, message):
    with pytest.raises(InputError, match=message):
        Encoder.fit(pd.DataFrame({"x": values}, index=list("abc")))


def test_bad_cells_are_refused_at_prediction_too():
    with pytest.raises(InputError, match="column 'x': row 1 holds '-inf'"):
        one_column([1, 2], [1, -np.inf])
    with pytest.raises(InputError, match="row 0 holds 'high'"):
        one_column([1, 2], ["high"])


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (pd.DataFrame({"x": [f"w{k}" for k in range(1001)]}), "1,001 categories in column 'x'"),
        (np.zeros((1, limits.MAX_COVARIATES + 1)), "2,001 covariates, and the limit is 2,000"),
        (pd.DataFrame({c: pd.Categorical(range(900)) for c in "abcdef"}), "5,400 features"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "More than one column is called 'a'"),
        (np.zeros((3, 0)), "no covariates"),
        (np.zeros((2, 2, 2)), "must be a DataFrame"),
        ("data.csv", "this str is neither"),
        ([[1, 2], [3]], "differ in length"),
    ],
)
def test_unusable_tables_are_refused(X, message):
    with pytest.raises(InputError, match=message):
        Encoder.fit(X)
