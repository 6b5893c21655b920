import numpy as np
import pytest

from bpcore.evaluation import ArmResult
from bpcore.inputs.encoder import Encoder
from tasks.retraining.drift import covariate_drift
from tasks.retraining.gate import Contest, decide, stricter_promises
from tests.pipeline.clinic import visits


def arms(fcr, infinite=0.0, rows=500):
    good = ArmResult(0.04, 0.02, 0.06, 1.0, 1.0, infinite, 0.0, 500)
    return {"0": good, "1": ArmResult(fcr, fcr - 0.02, fcr + 0.02, 1.0, 1.0, infinite, 0.0, rows)}


@pytest.mark.parametrize(
    ("challenger", "champion", "ratio", "promoted", "alarm", "words"),
    [
        (arms(0.05), None, np.nan, True, False, "no champion"),
        (arms(0.10), None, np.nan, False, True, "0.100 (0.080 to 0.120) in arm 1"),
        (arms(0.06), arms(0.05), 0.9, True, False, "90.0% of the champion's"),
        (arms(0.03), arms(0.06), 1.1, False, False, "110.0%"),
        (arms(0.05), arms(0.05), 1.0, False, False, "100.0%"),
        (arms(0.10), arms(0.05), 0.5, False, False, "the challenger has an FCR"),
        (arms(0.05), arms(0.10), 2.0, True, False, "the champion has an FCR"),
        (arms(0.10), arms(0.20), 0.5, False, True, "Neither"),
        (arms(0.05, infinite=0.3), arms(0.05), 0.5, False, False, "infinite"),
        (arms(0.05), arms(0.05, infinite=0.3), 1.2, True, False, "infinite"),
        (arms(0.05, rows=5), arms(0.05, rows=5), 0.5, False, False, "only 5 outcomes"),
        ({}, {}, np.nan, False, False, "only 0 outcomes"),
    ],
)
def test_the_gate(challenger, champion, ratio, promoted, alarm, words):
    verdict = decide(Contest(1000, challenger, champion, ratio), required=0.05)
    assert (verdict.promoted, verdict.alarm) == (promoted, alarm)
    assert words in verdict.reason


@pytest.mark.parametrize(
    ("before", "champion_fcr", "promoted"),
    [
        ({}, 0.06, False),
        ({"fcr": 0.1}, 0.06, True),
        ({"fcr": 0.1}, 0.04, False),
        ({"hidden_confounding": 1.0}, 0.04, True),
        ({"hidden_confounding": 3.0}, 0.04, False),
        ({"confidence": None}, 0.04, True),
    ],
)
def test_a_stricter_study_replaces_a_narrower_champion(before, champion_fcr, promoted):
    now = {"fcr": 0.05, "hidden_confounding": 2.0, "confidence": 0.9, "calibrate_groups": False}
    contest = Contest(
        1000, arms(0.03), arms(champion_fcr), 1.3, stricter_promises(now, now | before)
    )
    assert decide(contest, required=0.05).promoted == promoted


@pytest.mark.parametrize(
    ("change", "drifted"),
    [
        (lambda rows: rows, []),
        (lambda rows: rows.assign(age=rows["age"] + 5), ["age"]),
        (lambda rows: rows.assign(age=60 + 3 * (rows["age"] - 60)), ["age"]),
        (lambda rows: rows.replace({"site": {"east": "west"}}), ["site"]),
    ],
)
def test_drift_is_found_where_it_was_planted(change, drifted):
    then = visits()[["age", "site"]]
    found = covariate_drift(Encoder.fit(then), then, change(visits(seed=1)))
    assert [name for name in found if found[name]["drifted"]] == drifted
