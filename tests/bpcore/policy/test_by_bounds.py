from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from bpcore.policy.by_bounds import ByBounds
from bpcore.settings import check_safe_range
from bpcore.treatment.arms import ByArms

BOUNDS = np.array(
    [
        [[1.0, 1.9], [2.1, 2.9]],
        [[1.5, 2.5], [3.1, 4.0]],
        [[2.0, 3.0], [2.4, 2.6]],
        [[2.1, 2.9], [2.4, 2.6]],
    ]
)
FLAGGED = np.array([[False, False]] * 3 + [[False, True]])


def decide(bounds, flagged, safe_range):
    people = SimpleNamespace(
        model=SimpleNamespace(profile=SimpleNamespace(arms=("a", "b"))),
        bounds=SimpleNamespace(outcome=bounds),
        flagged=flagged,
    )
    policy = ByBounds(check_safe_range(safe_range), ties_go_by_chance=False)
    return ByArms().recommend(people, policy)


def test_each_arm_gets_a_status_and_the_recommendation_abstains_where_it_must():
    columns = decide(BOUNDS, FLAGGED, (2, 3))
    assert list(columns["status_a"]) == ["unsafe", "uncertain", "safe", "safe"]
    assert list(columns["status_b"]) == ["safe", "unsafe", "safe", "uncertain"]
    assert list(columns["recommendation"]) == ["b", None, "b", None]
    assert list(columns["reason"][[1, 3]]) == ["no arm is safe", "flagged"]


def test_a_range_may_be_open_on_one_side():
    assert list(decide(BOUNDS, FLAGGED, (None, 2.5))["recommendation"][:3]) == [
        "a",
        "a",
        None,
    ]
    assert list(decide(BOUNDS, FLAGGED, (3, np.inf))["recommendation"][:2]) == [
        None,
        "b",
    ]


@pytest.mark.parametrize("safe_range", [(3, 2), (None, None), (1,), "23", (np.nan, 3), None])
def test_a_bad_range_is_refused(safe_range):
    with pytest.raises(ValueError, match=r"such as \(2, 3\)"):
        decide(BOUNDS, FLAGGED, safe_range)


def test_the_model_recommends_heparin_to_the_old_and_abstains_on_strangers(clinic_model):
    people = pd.DataFrame({"age": [85, 120, 85], "sex": ["f", "f", "x"]})
    advice = clinic_model.recommend(people, safe_range=(2, 3))
    assert advice.loc[0].tolist() == ["unsafe", "safe", "heparin", "the only safe arm"]
    assert advice["recommendation"][1:].isna().all()


def test_of_two_safe_one_sided_bounds_the_one_with_more_room_is_recommended():
    bounds = np.array([[[2.1, np.inf], [5.0, np.inf]]])
    columns = decide(bounds, np.zeros((1, 2), bool), (2, None))
    assert list(columns["recommendation"]) == ["b"]
