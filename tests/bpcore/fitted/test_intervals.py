import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from benchmarks.person_designs import OWN, covered_of_kind
from benchmarks.persons import by_bp
from benchmarks.running import fit
from bpcore import InputError, PotentialOutcomeBounds
from tests.paths import MODEL_FILES

NEW = np.random.default_rng(1).normal(size=(300, 2))


def linear_fit(rows, **params):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, 2))
    arm = (rng.logistic(size=rows) < X[:, 0]).astype(int)
    return fit(X, arm, rng.normal(X[:, 0] + arm * X[:, 1]), propensity_model="logistic", **params)


@pytest.fixture(scope="module")
def model():
    return linear_fit(600)


def width(table, name):
    return (table[name.format("high")] - table[name.format("low")]).to_numpy()


def test_an_interval_adds_columns_and_changes_none(model):
    means, chances = model.predict_mean(NEW), model.predict_chance(NEW, (0, None))
    table = model.predict_mean(NEW, interval=0.9)
    added = "mean_low_0 mean_high_0 mean_low_1 mean_high_1 effect_1 effect_low_1 effect_high_1"
    assert list(table) == [*means, *added.split()] and table[list(means)].equals(means)
    assert table["effect_1"].equals(means["mean_1"] - means["mean_0"])
    table = model.predict_chance(NEW, (0, None), interval=0.9)
    assert list(table) == [
        *chances,
        "chance_low_0",
        "chance_high_0",
        "chance_low_1",
        "chance_high_1",
    ]
    assert list(model.predict_chance(NEW[:0], (0, None), interval=0.9)) == list(table)


def test_intervals_cover_the_truth_and_are_far_narrower_than_bounds(model):
    table, mean = model.predict_table(NEW, (0, None), interval=0.9), NEW.sum(axis=1)
    for name, truth in (("mean", mean), ("effect", NEW[:, 1]), ("chance", norm.cdf(mean))):
        inside = (table[f"{name}_low_1"] <= truth) & (truth <= table[f"{name}_high_1"])
        assert inside.mean() > 0.85
    assert width(table, "mean_{}_1").mean() < 0.25 * (table["upper_1"] - table["lower_1"]).mean()


def test_a_persons_interval_does_not_depend_on_who_else_is_asked_about(model):
    alone, together = (model.predict_table(X, (0, 1), interval=0.9)[:1] for X in (NEW[:1], NEW))
    pd.testing.assert_frame_equal(alone, together)


def test_they_widen_with_the_level_and_where_the_arm_is_rare(model):
    usual, sure = (width(model.predict_mean(NEW, interval=p), "mean_{}_1") for p in (0.9, 0.99))
    assert sure / usual == pytest.approx(norm.ppf(0.995) / norm.ppf(0.95))
    over_control = usual / width(model.predict_mean(NEW, interval=0.9), "mean_{}_0")
    assert over_control[NEW[:, 0] < -1].mean() > 1.3 * over_control[NEW[:, 0] > 1].mean()


def test_they_narrow_with_rows_though_a_large_file_predicts_with_fewer_folds(model, monkeypatch):
    monkeypatch.setattr("bpcore.learners.location_scale._ROWS_TIMES_MODELS", 2_400)
    large = linear_fit(2_400)
    assert len(large.model_.outcome_model.averaged_folds()) == 1
    few, many = (width(m.predict_mean(NEW, interval=0.9), "effect_{}_1") for m in (model, large))
    assert 0.3 < many.mean() / few.mean() < 0.7


def test_hidden_confounding_widens_them_by_dorn_and_guos_bound():
    model, wary = (linear_fit(600, hidden_confounding=odds) for odds in (1, 2))
    plain, wide = (one.predict_table(NEW, (0, None), interval=0.9) for one in (model, wary))
    others = 1 - model.predict_propensity(NEW)["propensity_1"].to_numpy()
    expected = 2 * others * (1 - 1 / 2) * norm.pdf(norm.ppf(2 / 3)) * 3
    added = width(wide, "mean_{}_1") - width(plain, "mean_{}_1")
    assert added.mean() == pytest.approx(expected.mean(), rel=0.15)
    assert (width(wide, "chance_{}_1") > width(plain, "chance_{}_1")).all()


@pytest.mark.parametrize("level", [0, 1, 90, "0.9", True])
def test_a_level_that_is_no_share_is_refused(model, level):
    with pytest.raises(InputError, match=r"interval is .*0\.9"):
        model.predict_mean(NEW, interval=level)


@pytest.mark.parametrize("name", ["format_1/linear", "format_4/weighted"])
def test_an_older_model_asks_to_be_fitted_again(name):
    model = PotentialOutcomeBounds.load(MODEL_FILES / f"{name}.bp")
    with pytest.raises(InputError, match="fit it again"):
        model.predict_table(pd.read_csv(MODEL_FILES / f"{name}.csv"), interval=0.9)


@pytest.mark.slow
@pytest.mark.parametrize("design", OWN)
def test_the_interval_for_a_persons_effect_covers(design):
    shares = []
    for seed in range(5):
        *given, means = OWN[design](seed)
        (_, low, high), truth = by_bp(*given, seed).T, np.diff(means)[:, 0]
        shares.append(np.mean((low <= truth) & (truth <= high)))
    assert np.mean(shares) >= 0.85


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["yes or no", "censored time", "clusters"])
def test_they_cover_for_each_kind_of_outcome(kind):
    found = pd.DataFrame(covered_of_kind(kind, seed) for seed in range(6))
    assert (found[["mean", "chance", "effect"]].mean() >= 0.8).all()
