from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bpcore import InputError, PotentialOutcomeBounds
from bpcore.data.cohort import build_cohort
from bpcore.data.groups import Grouping, group_columns

AGES = pd.Series(np.arange(20, 100), name="age")


def test_many_numbers_become_round_bands_and_any_spelling_finds_its_own():
    bands = Grouping.fit(pd.concat([AGES, pd.Series([np.nan], name="age")]))
    assert bands.labels == ("under 40", "40 to 59", "60 to 79", "80 or more", "(missing)")
    given = pd.Series([-5, 39.9, "40", 80, None, "60 to 79", "old"], dtype=object)
    assert bands.codes(given).tolist() == [0, 0, 1, 3, 4, 2, -1]


@pytest.mark.parametrize("values", [AGES.astype("category"), AGES.astype(str), AGES % 12])
def test_codes_and_a_few_numbers_stay_apart(values):
    assert len(Grouping.fit(values).labels) == values.nunique()


@pytest.mark.parametrize(
    "values",
    [
        np.r_[np.zeros(900), np.arange(1, 101)],
        np.r_[np.arange(100), np.full(900, 100)],
        np.random.default_rng(0).normal(size=500).astype("float32") * 1e-5,
        1e9 + np.arange(50),
        np.r_[np.arange(50), np.inf],
    ],
)
def test_no_band_is_empty(values):
    bands = Grouping.fit(values := pd.Series(values))
    assert 2 <= len(bands.labels) <= 4
    assert set(bands.codes(values)) == set(range(len(bands.labels)))


def test_an_ordered_category_keeps_its_order():
    cut = pd.cut(AGES, [0, 9, 60, 70, 100])
    bands = Grouping.fit(cut)
    assert bands.labels == ("(9, 60]", "(60, 70]", "(70, 100]")
    assert bands.codes(cut).tolist() == (cut.cat.codes - 1).tolist()
    assert bands.in_order(sorted(bands.labels)) == list(bands.labels)


def test_groups_of_the_outcome_are_warned_of():
    X, arm = pd.DataFrame({"x": np.sin(AGES)}), AGES % 2
    cohort = build_cohort(X, arm, AGES, groups=pd.concat([X, AGES], axis=1))
    assert any("'age' are the outcome itself" in one for one in cohort.warnings)


def test_a_list_is_names_or_a_label_a_row():
    frame = pd.DataFrame({"a": [1, 2], "b": [3, 4]})
    assert [one.name for one in group_columns(frame, ["b", "a"])] == ["b", "a"]
    assert group_columns(frame, ["a", "a"])[0].tolist() == ["a", "a"]
    assert len(group_columns(frame, frame)) == 2
    with pytest.raises(InputError, match="no column 'c' for the groups"):
        group_columns(frame, ["a", "b", "c"])
    with pytest.raises(InputError, match="name 'a' twice"):
        group_columns(frame, ["a", "b", "a"])


@pytest.mark.filterwarnings("ignore::bpcore.BoundsWarning")
def test_a_model_is_calibrated_within_the_first_columns_bands(tmp_path):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.choice(AGES, 800), "sex": rng.choice(["f", "m"], 800)})
    arm, y = rng.integers(2, size=800), rng.normal(size=800) * np.where(X["age"] < 40, 4, 1)
    model = PotentialOutcomeBounds(0.1, kernel="linear", calibrate_groups=True)
    model.fit(X, arm, y, groups=["age", "sex"]).save(tmp_path / "model.bp")
    assert model.group_effect_["group"].tolist() == list(Grouping.fit(AGES).labels)
    new = pd.DataFrame({"age": [39.5, 40.5], "sex": "f"})
    table = PotentialOutcomeBounds.load(tmp_path / "model.bp").predict_table(new)
    young, older = table["upper_0"] - table["lower_0"]
    assert young > 1.5 * older and not table["unseen_group"].any()
    # As a model that was stored before there were bands.
    profile = replace(model.model_.profile, group_labels=("38", "39", "40", "41"))
    old = replace(model.model_, profile=profile, forecast=None)
    assert old.groupings[0].codes(old.group_values(new.round(), None)).tolist() == [2, 2]
