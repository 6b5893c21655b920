from dataclasses import replace

import numpy as np
import pytest

from benchmarks import effect_designs as designs
from benchmarks.running import fit
from benchmarks.shyness import case_control, measure
from bpcore import InputError
from bpcore.effects.forecast import HeldOut
from bpcore.policy.caution import check_risk_on, shrink_arms

SAFE = 0, np.inf


def held_out(unsafe, **changes):
    rows = len(unsafe)
    plain = HeldOut(
        None, np.zeros(rows, int), -1.0 * unsafe, np.ones(rows), None, np.zeros((rows, 2), bool)
    )
    return replace(plain, **{"cautious": True} | changes)


def checked(chance, unsafe, **changes):
    chances = np.column_stack([chance, 0 * chance])
    return check_risk_on(held_out(unsafe, **changes), chances, SAFE, 0.1)


def test_the_threshold_tightens_where_held_out_rows_were_unsafe():
    chance = np.linspace(0.9, 1, 100)
    assert checked(chance, chance < 0.905).threshold == pytest.approx(0.9)
    # The 70 best are safe. With four more, the 80% limit is 0.089; with five, 0.103.
    assert (chance >= checked(chance, chance < 0.93).threshold).sum() == 74
    # An older model takes as many as keep the plain share to a tenth.
    assert (chance >= checked(chance, chance < 0.93, cautious=False).threshold).sum() == 77


@pytest.mark.parametrize(("rows", "passes"), [(0, False), (15, False), (16, True)])
def test_it_takes_sixteen_safe_rows_to_show_a_risk_of_a_tenth(rows, passes):
    check = checked(np.r_[np.full(rows, 0.999), 0.5], np.zeros(rows + 1, bool))
    assert np.isfinite(check.threshold) == passes
    assert (check.shortfall is None) == passes


def test_the_rows_of_one_cluster_confirm_less():
    chance, safe, unit = np.full(60, 0.99), np.zeros(60, bool), np.arange(60) // 20
    assert np.isfinite(checked(chance, safe, unit=unit, correlation=0.05).threshold)
    assert np.isinf(checked(chance, safe, unit=unit, correlation=0.5).threshold)


def test_arms_are_shrunk_together_only_as_far_as_noise_explains_them():
    held = held_out(np.zeros(100, bool), arm=np.arange(100) % 2)

    def best(*chances):
        chance = np.tile(chances, (100, 1))
        return shrink_arms(chance, held.flagged, held, chance)[0, 0]

    assert best(0.92, 0.84) == pytest.approx(0.88, abs=0.001)
    assert best(0.95, 0.3) == pytest.approx(0.94, abs=0.005)


@pytest.mark.slow
@pytest.mark.usefixtures("short_search")
def test_no_lucky_arm_is_recommended():
    shares = []
    for seed in range(4):
        study, asked, new, _ = designs.eight_arms_of_noise(np.random.default_rng(seed))
        model = fit(study.X, study.treatment, study.y, fcr=0.1, kernel="linear")
        shares.append(model.recommend(new, **asked)["recommendation"].notna().mean())
    assert np.mean(shares) < 0.03


@pytest.mark.usefixtures("short_search")
def test_a_small_risk_needs_many_rows_and_yes_is_a_safe_range():
    rng = np.random.default_rng(0)
    X, arm = rng.normal(size=(200, 1)), rng.integers(2, size=200)
    model = fit(X, arm, X[:, 0] > 0, kernel="linear")
    chances = model.predict_chance([[2]], (1, 1))
    assert chances.equals(model.predict_chance([[2]], (1, None)))
    assert 0.98 < chances.min(axis=None) <= chances.max(axis=None) < 0.999
    assert model.recommend([[2]], (1, 1), 0.1)["recommendation"].notna().all()
    advice = model.recommend([[2]], (1, 1), 0.01).iloc[0]
    assert "too few rows" in advice["reason"] and "times as many" in advice["reason"]


def test_a_number_takes_no_safe_range_of_one_value(clinic, clinic_model):
    with pytest.raises(InputError, match="Only a yes-or-no outcome"):
        clinic_model.predict_chance(clinic[0], (2, 2))


@pytest.mark.slow
def test_oversampled_cases_count_for_what_they_tell(short_search):
    found = [measure(case_control, seed) for seed in range(4)]
    assert np.mean([one["recommended"] for one in found]) > 0.15
    assert not any(one["fits_over"] for one in found)
