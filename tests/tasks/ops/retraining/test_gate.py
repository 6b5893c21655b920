import numpy as np
import pandas as pd
import pytest
from scipy.stats import beta, binom

from bpcore.data.encoder import Encoder
from bpcore.evaluation import ArmResult, arm_result
from tasks.io.study.roles import CHANCE
from tasks.ops.retraining.drift import covariate_drift
from tasks.ops.retraining.gate import Contest, decide, fcr_ceiling, stricter_guarantees
from tests.clinic import visits


def arms(fcr, infinite=0.0, rows=500):
    good = ArmResult(0.04, 0.02, 0.06, 1.0, 1.0, infinite, 0.0, 500)
    return {"0": good, "1": ArmResult(fcr, fcr - 0.02, fcr + 0.02, 1.0, 1.0, infinite, 0.0, rows)}


@pytest.mark.parametrize(
    ("challenger", "champion", "ratio", "promoted", "alarm", "words"),
    [
        (arms(0.05), None, np.nan, True, False, "no champion"),
        (arms(0.05), arms(0.05), 0.97, False, False, "97.0%"),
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


def counted(misses, rows):
    return arm_result(np.tile([0, 1], (rows, 1)), np.where(np.arange(rows) < misses, 2.0, 0.5))


@pytest.mark.parametrize("rows", [20, 25, 50, 100, 200, 400])
def test_a_challenger_at_twice_the_fcr_in_one_arm_wins_at_most_one_contest_in_ten(rows):
    sound = {"0": counted(0, 1000), "1": counted(0, 1000)}
    wins = [
        misses
        for misses in range(rows // 5)
        if decide(Contest(rows, sound | {"1": counted(misses, rows)}, sound, 0.85), 0.05).promoted
    ]
    assert binom.pmf(wins, rows, 0.1).sum() <= 0.1
    if rows == 200:
        assert binom.pmf(wins, rows, 0.05).sum() ** 2 >= 0.7


def test_the_ceiling_allows_for_uneven_weights():
    even = counted(5, 100)
    assert fcr_ceiling(even) == pytest.approx(beta.ppf(0.9, 6, 95))
    weights = np.tile([1.0, 1, 1, 1, 6], 20)
    uneven = arm_result(np.tile([0, 1], (100, 1)), np.where(np.arange(100) < 5, 2, 0.5), weights)
    assert (uneven.fcr, fcr_ceiling(uneven) > 1.2 * fcr_ceiling(even)) == (even.fcr, True)


def test_a_reason_claims_only_what_was_shown():
    few = {"0": counted(1, 25), "1": counted(2, 25)}
    reason = decide(Contest(50, few, few, 0.8), 0.05).reason
    assert "25 outcomes in arm 1 do not show" in reason and "meet" not in reason


def test_a_champion_with_other_requirements_is_not_compared_by_width():
    verdict = decide(Contest(1000, arms(0.05), arms(0.3), 3.0, different=("population",)), 0.05)
    assert (verdict.promoted, verdict.champion_misses) == (True, False)
    assert "another `population`" in verdict.reason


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
        1000, arms(0.03), arms(champion_fcr), 1.3, stricter_guarantees(now, now | before)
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


def test_a_draw_that_favours_a_rare_arm_is_no_drift():
    x = np.random.default_rng(0).normal(size=42_000)
    chance = np.where(x > 2, 1, 0.05)
    then = pd.DataFrame({"x": x, CHANCE: chance})[np.random.default_rng(1).random(len(x)) < chance]
    found = covariate_drift(Encoder.fit(then[["x"]]), then, pd.DataFrame({"x": x}))["x"]
    assert then["x"].mean() > 0.6 and not found["drifted"]
    assert [found["shift"], found["spread"]] == pytest.approx([0, 1], abs=0.06)


def test_rare_flags_and_skewed_measures_do_not_drift_by_chance():
    rng = np.random.default_rng(0)

    def people(rows):
        flag, cost = rng.random(rows) < 0.03, rng.lognormal(0, 1, rows)
        return pd.DataFrame({"flag": flag.astype(int), "cost": cost})

    then = people(1500)
    encoder = Encoder.fit(then)
    nights = [covariate_drift(encoder, then, people(40)) for _ in range(50)]
    assert not any(found["drifted"] for night in nights for found in night.values())


def outcomes(second_fcr=0.02, second_width=1.0, rows=1000):
    """The challenger is far narrower on the first outcome."""
    sound = {"a": ArmResult(0.02, 0.01, 0.03, 1.0, 1.0, 0.0, 0.0, 1000)}
    second = ArmResult(second_fcr, second_fcr - 0.01, second_fcr + 0.01, 1.0, 1.0, 0.0, 0.0, rows)
    parts = {"challenger": 0.028, "champion": 0.028}
    each = {
        "stroke": Contest(1000, sound, sound, 0.6, parts=parts),
        "bleed": Contest(1000, {"a": second}, sound, second_width, parts=parts),
    }
    return Contest(1000, sound, sound, (0.6 + second_width) / 2, outcomes=each)


def test_a_model_that_is_better_on_one_outcome_and_fails_another_is_not_promoted():
    assert decide(outcomes(), 0.05).promoted
    for failing in (outcomes(second_fcr=0.045), outcomes(second_width=1.1), outcomes(rows=3)):
        verdict = decide(failing, 0.05)
        assert not verdict.promoted and "'bleed'" in verdict.reason
