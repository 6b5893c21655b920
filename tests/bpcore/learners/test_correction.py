from dataclasses import replace

import numpy as np
import pytest

from bpcore.learners.correction import fit_corrections
from bpcore.learners.location_scale import cross_fit
from tests.samples import sample_of

ROWS = 1_000
FOLD = np.arange(ROWS) % 5


def assigned(rng, chance):
    return (rng.random(len(chance)) < chance).astype(int), np.column_stack([1 - chance, chance])


@pytest.mark.usefixtures("short_search")
def test_an_arm_with_no_effect_gets_no_credit_for_many_weak_confounders():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(ROWS + 500, 60))
    chance = 1 / (1 + np.exp(-X.sum(axis=1) / 3))
    arm, propensity = assigned(rng, chance)
    y = 1.5 * chance + rng.normal(size=len(X))
    train = sample_of(X[:ROWS], arm[:ROWS], y[:ROWS])

    def effect(told):
        model, _ = cross_fit(replace(train, propensity=told[:ROWS]), FOLD, 0)
        return np.diff(model.predict(X[ROWS:], told[ROWS:]).mean).mean()

    uncorrected = effect(np.full_like(propensity, 0.5))
    assert uncorrected > 0.3
    assert abs(effect(propensity)) < 0.7 * uncorrected


def test_noise_gives_next_to_no_correction_and_an_exact_arm_gets_none():
    rng = np.random.default_rng(0)
    arm, propensity = assigned(rng, rng.uniform(0.05, 0.95, ROWS))
    noise = rng.normal(size=ROWS)

    def corrected(y):
        sample = sample_of(np.empty((ROWS, 0)), arm, y, propensity)
        return np.abs(fit_corrections(sample, FOLD, np.zeros((ROWS, 2)))[1])

    assert corrected(noise).mean() < 0.05
    control, treated = corrected(arm * (3 * propensity[:, 1] - 2 + noise)).mean(axis=0)
    assert control < 1e-9
    assert treated > 0.2


def test_a_rows_own_outcome_does_not_correct_its_mean():
    rng = np.random.default_rng(0)
    arm, propensity = assigned(rng, rng.uniform(0.05, 0.95, ROWS))
    y = 2 * propensity[:, 1] + rng.normal(size=ROWS)
    before, after = (
        fit_corrections(
            sample_of(propensity, arm, each, propensity),
            FOLD,
            np.zeros((ROWS, 2)),
        )[1]
        for each in (y, np.where(FOLD == 0, -y, y))
    )
    assert (before[FOLD == 0] == after[FOLD == 0]).all()
    assert (before[FOLD == 1] != after[FOLD == 1]).all()
