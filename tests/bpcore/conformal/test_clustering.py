import numpy as np
import pandas as pd
import pytest

from benchmarks import effect_designs as designs
from benchmarks.running import fit, missed
from bpcore import FCRNotMetError, PotentialOutcomeBounds
from bpcore.conformal.rates import miss_rate
from bpcore.data.clusters import dependence_warnings
from bpcore.data.cohort import build_cohort
from bpcore.nuisance.fitting import fit_weighting
from bpcore.settings import WeightingSettings

QUICK = WeightingSettings("logistic", False, False, 0.01, 0)


@pytest.mark.usefixtures("short_search")
def test_the_bounds_hold_in_new_hospitals_and_a_fit_without_them_warns():
    rng = np.random.default_rng(0)
    study, new = designs.hospitals(rng), designs.hospitals(rng, 1_000, 3)
    told, untold = (
        fit(study.X, study.treatment, study.y, given=given, fcr=0.1) for given in (study.given, {})
    )
    assert missed(told, new.X, new.y[:, None]).mean() < 0.14
    assert missed(untold, new.X, new.y[:, None]).mean() > 0.2
    assert not any("not independent" in warning for warning in told.warnings_)
    assert any("not independent" in one and "'beds'" in one for one in untold.warnings_)


def test_each_member_of_a_cluster_counts_in_full_and_a_persons_visits_once():
    cohort = build_cohort(
        np.arange(6.0), [0, 1] * 3, range(6), ids=[*"aabcdd"], clusters=[*"AAABC", "D"]
    )
    assert cohort.design_weight.tolist() == [0.5, 0.5, 1, 1, 0.5, 0.5]
    # One person was seen in both C and D, and stays in C.
    assert cohort.unit.tolist() == [0, 0, 0, 1, 2, 2]


@pytest.mark.parametrize(("labels", "taken"), [(20, True), (4, False)], ids=["schools", "brands"])
def test_a_label_within_which_the_treatment_never_varies_is_the_cluster(labels, taken):
    label = np.arange(200) % labels
    X = pd.DataFrame({"age": np.arange(200.0), "where": [f"L{k}" for k in label]})
    cohort = build_cohort(X, label % 2, np.arange(200) % 7)
    assert cohort.clustered == taken == any("never varies" in note for note in cohort.notes)
    assert ("where" in cohort.encoder.columns) != taken


@pytest.mark.parametrize("seed", range(5))
def test_a_rough_curve_in_a_whole_number_is_no_sign_of_clusters(seed):
    rng = np.random.default_rng(seed)
    age = rng.integers(20, 80, 5_000)
    y = np.sin(age / 6) + 3 * (age > 65) + rng.normal(size=5_000)
    cohort = build_cohort(pd.DataFrame({"age": age}), rng.integers(2, size=5_000), y)
    assert (
        dependence_warnings(cohort, cohort.measures, {"ward": rng.integers(30, size=5_000)}) == []
    )


def test_a_season_is_no_sign_of_clusters_however_many_rows_show_it():
    rng = np.random.default_rng(0)
    month = rng.integers(1, 13, 20_000)
    y = np.cos(month * np.pi / 3) + rng.normal(size=20_000)
    cohort = build_cohort(pd.DataFrame({"month": month}), rng.integers(2, size=20_000), y)
    assert dependence_warnings(cohort, cohort.measures, {}) == []


def test_bands_are_no_clusters_and_any_other_guess_is_warned_of():
    kind = np.arange(200) % 8

    def cohort(labels):
        return build_cohort(pd.DataFrame({"x": np.arange(200), "kind": labels}), kind > 4, kind)

    assert not cohort([f"{40 + 5 * k}-{44 + 5 * k}" for k in kind]).clustered
    assert any(
        "effect may be biased" in one for one in cohort(np.array([*"abcdefgh"])[kind]).warnings
    )


def test_people_who_move_join_no_clusters_and_codes_still_drop_the_label():
    site = np.r_[np.arange(10), np.roll(np.arange(10), 1)]
    X = pd.DataFrame({"site": [f"S{k}" for k in site], "beds": 100.0 + site**2})
    cohort = build_cohort(X, [0, 1] * 10, range(20), ids=[*range(10)] * 2, clusters=site)
    assert (cohort.unit.max() + 1, cohort.encoder.columns) == (10, ("beds",))


def test_too_few_clusters_are_refused_by_name():
    study = designs.cluster_trial(np.random.default_rng(0), count=4)
    with pytest.raises(FCRNotMetError, match=r"in 2 clusters.*more clusters"):
        PotentialOutcomeBounds().fit(study.X, study.treatment, study.y, **study.given)


@pytest.mark.parametrize("odds", [1.0, 1.5])
def test_hidden_confounding_does_not_admit_clusters_that_are_too_few(odds):
    x, noise = np.random.default_rng(0).normal(size=(2, 120, 1))
    clusters = np.arange(120) // 10
    model = PotentialOutcomeBounds(fcr=0.01, hidden_confounding=odds)
    with pytest.raises(FCRNotMetError, match=r"Too few rows.*in 6 clusters"):
        model.fit(x, clusters % 2, (x + noise).ravel(), np.full(120, 0.5), clusters=clusters)


@pytest.mark.parametrize("alike", [0.0, 1.0])
def test_a_rates_interval_covers_however_alike_a_clusters_rows_are(alike):
    rng, unit = np.random.default_rng(0), np.arange(600) // 30
    found = [
        miss_rate(noise > 1.2816 * np.hypot(alike, 1), np.ones(600), unit)
        for noise in alike * rng.normal(size=(300, 20))[:, unit] + rng.normal(size=(300, 600))
    ]
    assert np.mean([one.low <= 0.1 <= one.high for one in found]) > 0.88
    assert np.mean([one.high - one.low for one in found]) < 0.06 + 0.15 * alike


@pytest.mark.usefixtures("short_search")
def test_a_cluster_that_treats_more_and_fares_better_makes_no_effect():
    study = designs.hospitals_that_differ_in_habit(np.random.default_rng(0))
    model = fit(study.X, study.treatment, study.y, given=study.given, fcr=0.1)
    # Between the arms as they stand, the difference is 0.8.
    estimate, low, high = model.average_effect_.loc["1"]
    assert low < 0 < high < estimate + 0.2
    rows = fit_weighting(build_cohort(study.X, study.treatment, study.y, **study.given), QUICK).rows
    means = [
        np.average(own.data.y, weights=own.weights.importance) for own in map(rows.of_arm, (0, 1))
    ]
    assert abs(means[1] - means[0]) < 0.25


@pytest.mark.usefixtures("short_search")
def test_split_calibration_counts_a_cluster_as_one():
    """Two fifths of the clusters calibrate, and at 0.1 it takes nine."""

    def fitted(clusters):
        rng, cluster = np.random.default_rng(0), np.arange(clusters).repeat(30)
        X, arm = rng.normal(size=(len(cluster), 1)), rng.integers(2, size=len(cluster))
        y = X[:, 0] + 2 * rng.normal(size=clusters)[cluster] + 0.3 * rng.normal(size=len(X))
        model = fit(X, arm, y, 0.5, {"clusters": cluster}, fcr=0.1, calibration="split")
        new = rng.normal(size=(4000, 1))
        return model and missed(model, new, new + rng.normal(0, 2.02, new.shape)).mean()

    assert fitted(15) is None
    assert 0 < fitted(100) < 0.15
