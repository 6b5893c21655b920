import numpy as np

from bpcore.learners.sample import Sample
from bpcore.learners.signals import fit_signals
from bpcore.learners.tilt import fit_tilts

ROWS = 1_000
FOLD = np.arange(ROWS) % 5


def assigned(rng, chance):
    return (rng.random(len(chance)) < chance).astype(int), np.column_stack([1 - chance, chance])


def test_an_arm_with_no_effect_gets_no_credit_for_many_weak_confounders():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(ROWS + 500, 60))
    chance = 1 / (1 + np.exp(-X.sum(axis=1) / 3))
    arm, propensity = assigned(rng, chance)
    y = 1.5 * chance + rng.normal(size=len(X))
    train = Sample(X[:ROWS], arm[:ROWS], y[:ROWS], 2, 0)

    def effect(told):
        model, _ = fit_signals(train, FOLD, told[:ROWS], None, light=True)
        return np.diff(model.predict(X[ROWS:], told[ROWS:]).centre).mean()

    untilted = effect(np.full_like(propensity, 0.5))
    assert untilted > 0.3
    assert abs(effect(propensity)) < 0.7 * untilted


def test_noise_gives_next_to_no_tilt_and_an_exact_arm_gets_none():
    rng = np.random.default_rng(0)
    arm, propensity = assigned(rng, rng.uniform(0.05, 0.95, ROWS))
    noise = rng.normal(size=ROWS)

    def tilted(y):
        sample = Sample(np.empty((ROWS, 0)), arm, y, 2, 0)
        return np.abs(fit_tilts(sample, FOLD, np.zeros((ROWS, 2)), propensity)[1])

    assert tilted(noise).mean() < 0.05
    control, treated = tilted(arm * (3 * propensity[:, 1] - 2 + noise)).mean(axis=0)
    assert control < 1e-9
    assert treated > 0.2


def test_a_rows_own_outcome_does_not_tilt_its_centre():
    rng = np.random.default_rng(0)
    arm, propensity = assigned(rng, rng.uniform(0.05, 0.95, ROWS))
    y = 2 * propensity[:, 1] + rng.normal(size=ROWS)
    before, after = (
        fit_tilts(Sample(propensity, arm, each, 2, 0), FOLD, np.zeros((ROWS, 2)), propensity)[1]
        for each in (y, np.where(FOLD == 0, -y, y))
    )
    assert (before[FOLD == 0] == after[FOLD == 0]).all()
    assert (before[FOLD == 1] != after[FOLD == 1]).all()
