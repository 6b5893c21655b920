import numpy as np
import pandas as pd
import pytest

from bpcore import FCRNotMetError, InputError
from tasks.io.store import Store
from tasks.io.study.ingestion import ingest_rows
from tasks.io.study.row_keys import content_keys, person_keys, rows_digest
from tests.clinic import visits, write_study


@pytest.fixture
def ingest(tmp_path):
    def run(frame, **keys):
        return ingest_rows(Store(str(tmp_path / "store")), write_study(tmp_path, frame, **keys))

    return run


@pytest.mark.parametrize("id_column", ["patient", None])
def test_a_row_keeps_its_side_as_the_file_grows_and_is_reordered(ingest, id_column):
    first = visits(500)
    grown = pd.concat([first, visits(500, 1, first=500)]).sample(frac=1, random_state=0)
    before, after = (ingest(rows, id=id_column).table("test") for rows in (first, grown))
    old_outcomes = after["pressure"][after["pressure"].isin(first["pressure"])]
    assert 70 < len(before) < 130
    assert set(before["pressure"]) <= set(old_outcomes)
    assert len(old_outcomes) - len(before) <= 2  # Outcomes that a new row shares by chance.


def test_one_persons_rows_stay_together_and_nameless_rows_do_not(ingest):
    rows = visits(600).assign(patient=[f"P{n // 4}" if n < 400 else None for n in range(600)])
    entry = ingest(rows)
    train, test = (entry.table(side)["patient"] for side in ("train", "test"))
    assert not set(train.dropna()) & set(test.dropna())
    assert 20 < test.isna().sum() < 60


def test_equal_rows_are_split_like_any_others(ingest):
    rows = pd.DataFrame({"site": ["a", "b"] * 500, "drug": [0, 0, 1, 1] * 250})
    rows["pressure"] = [1, 2, 3, 4, 5] * 200
    test = ingest(rows, id=None).table("test")
    assert len(test.drop_duplicates(["site", "drug", "pressure"])) == 20


def test_the_seed_decides_the_split(ingest):
    one, other = (set(ingest(visits(), seed=seed).table("test")["patient"]) for seed in (0, 1))
    assert len(one & other) < len(one) / 3


def test_keys_never_change():
    frame = pd.DataFrame({"a": [1, 2], "b": ["x", None]})
    assert person_keys(pd.Series(["7"])).tolist() == person_keys(pd.Series([7.0])).tolist()
    assert person_keys(pd.Series(["7"])).tolist() == [9407870976149377255]
    assert content_keys(frame, ["a", "b"]).tolist() == [643501529811621221, 11648423183043573929]
    respelt = pd.DataFrame({"B": ["x", None], "a": [1.0, 2.0 + 1e-12]})
    assert (content_keys(respelt, ["B", "a"]) == content_keys(frame, ["a", "b"])).all()


def test_the_digest_sees_values_and_not_their_order():
    rows = visits(50)
    assert rows_digest(rows) == rows_digest(rows.iloc[::-1, ::-1])
    assert rows_digest(rows) != rows_digest(rows.assign(pressure=rows["pressure"] + 1e-9))


def test_unusable_rows_are_counted_and_unused_columns_are_not_stored(ingest):
    rows = visits(200).assign(address="1 High Street")
    rows.loc[:2, "pressure"], rows.loc[5, "drug"] = np.nan, None
    entry = ingest(rows, covariates=["age"])
    assert entry.facts["dropped"] == {"no treatment": 1, "no outcome": 3}
    assert entry.table("dropped")["patient"].tolist() == ["P00005"]
    # Rows with no outcome go on, since the weights need them.
    kept = pd.concat([entry.table("train"), entry.table("test")])
    assert sorted(kept["patient"][kept["pressure"].isna()]) == ["P00000", "P00001", "P00002"]
    assert all("address" not in entry.table(name) for name in entry.table_names)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"split": {"test": 500}}, "asks for 500 test rows, but there are only 100"),
        ({"potential_outcomes": {"None": "y0"}}, "needs a column for the arm 'drug"),
        ({"potential_outcomes": {"none": "y0", "other": "y0"}}, "names the arm 'other'"),
        ({"potential_outcomes": {"None": "y0"}, "covariates": ["y0"]}, "cannot be a covariate"),
        ({"propensity": "age"}, "between 0 and 1"),
        ({"confound": {"drop": 0.5, "arm": "None", "column": "site", "above": 1}}, "needs numbers"),
        ({"control": "placebo"}, "visits.csv: The control 'placebo' is not in"),
    ],
)
def test_a_study_that_does_not_fit_its_data_is_refused(ingest, keys, message):
    with pytest.raises(InputError, match=message):
        ingest(visits(100).assign(y0=np.arange(100) / 7), **keys)


def test_an_arm_that_is_all_in_the_test_is_refused(ingest):
    rows = visits(100)
    held_out = ingest(rows).table("test")["patient"][0]
    rows.loc[rows["patient"] == held_out, "drug"] = "rare"
    with pytest.raises(FCRNotMetError, match="'rare' has so few rows"):
        ingest(rows)
