"""Each factor of the weight, judged by whether the weighted rows stand for the population."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from benchmarks import observational_designs as designs
from benchmarks.running import fit, missed
from bpcore import FCRNotMetError, InputError, PotentialOutcomeBounds
from bpcore.data.cohort import build_cohort
from bpcore.evaluation import evaluate
from bpcore.nuisance.fitting import fit_weighting
from bpcore.settings import WeightingSettings

QUICK = WeightingSettings("logistic", False, False, 0.01, 0)
PARAMS = {"kernel": "linear", "propensity_model": "logistic", "fcr": 0.1}


def weights_of(study, propensity=None, **changes):
    cohort = build_cohort(study.X, study.treatment, study.y, propensity=propensity, **study.given)
    return fit_weighting(cohort, replace(QUICK, **changes)).rows.weights.importance


def test_the_weight_is_the_stated_product():
    given = {"ids": [0, 0, 1, 2], "sample_weight": [3, 3, 1, 2]}
    study = designs.Study(np.arange(4.0), np.array([0, 0, 1, 1]), np.eye(4)[:, :2], given=given)
    chance = np.array([0.2, 0.2, 0.5, 0.8])
    everyone = np.array([3 / 2 / 0.8, 3 / 2 / 0.8, 1 / 0.5, 2 / 0.8])
    for population, expected in (("everyone", everyone), ("1", everyone * chance)):
        weights = weights_of(study, chance, population=population)
        assert weights / weights.sum() == pytest.approx(expected / expected.sum())


@pytest.mark.parametrize("kind", ["the frail", "one arm"])
@pytest.mark.usefixtures("short_search")
def test_those_who_stayed_stand_for_those_who_left(kind):
    study = designs.dropout(np.random.default_rng(0), 3_000, kind)
    weights, own = weights_of(study), study.treatment == 1
    assert study.X["x0"][own & study.recorded].mean() < -0.25
    assert np.average(study.X["x0"][own], weights=weights[own]) == pytest.approx(0, abs=0.1)


@pytest.mark.usefixtures("short_search")
def test_dropout_is_stated_and_the_test_estimate_allows_for_it():
    rng = np.random.default_rng(0)
    study, new = (designs.dropout(rng, rows, "one arm") for rows in (2_000, 20_000))
    model = fit(study.X, study.treatment, study.y, **PARAMS)
    share = 1 - study.recorded[study.treatment == 1].mean()
    assert any(f"{share:.1%} of arm '1'" in w and "differ by arm" in w for w in model.warnings_)
    true = missed(model, new.X, new.outcomes).mean(axis=0)[1]
    assert true < 0.125
    assert evaluate(model, new.X, new.treatment, new.y).arms["1"].fcr == pytest.approx(
        true, abs=0.015
    )


@pytest.mark.usefixtures("short_search")
def test_people_who_are_never_followed_up_are_named_and_flagged():
    study = designs.dropout(np.random.default_rng(0), 800, "the frail")
    lost = (study.X["x3"] > 1).to_numpy() & (study.treatment == 1)
    model = fit(study.X, study.treatment, replace(study, recorded=~lost).y, **PARAMS)
    assert any("people in arm '1' with x3 over" in w for w in model.warnings_)
    flags = model.predict_flags(study.X)
    assert flags["rarely_seen_1"][lost].all()
    assert not flags["rarely_seen_0"].any()


@pytest.mark.usefixtures("short_search")
def test_a_person_counts_once_however_many_visits():
    rng = np.random.default_rng(0)
    study, new = (designs.visits(rng, n, "the stable fifth come ten times") for n in (800, 5_000))
    model = fit(study.X, study.treatment, study.y, given=study.given, **PARAMS)
    true = missed(model, new.X[new.marked], new.outcomes[new.marked]).mean()
    assert 0.06 < true < 0.13
    tested = evaluate(model, new.X, new.treatment, new.y, **new.given).arms
    assert np.mean([arm.fcr for arm in tested.values()]) == pytest.approx(true, abs=0.015)


@pytest.mark.usefixtures("short_search")
def test_a_refusal_names_a_population_that_then_works():
    study = designs.rare_and_noisy(np.random.default_rng(0), 300, 0.1, 0.01, 1)
    # One of those who seldom get the drug did, and stands for a hundred.
    study.treatment[study.marked] = np.arange(study.marked.sum()) == 0
    params = PARAMS | {"fcr": 0.05}
    with pytest.raises(FCRNotMetError, match="population '1'"):
        PotentialOutcomeBounds(**params).fit(study.X, study.treatment, study.y, study.propensity)
    model = fit(study.X, study.treatment, study.y, study.propensity, population=1, **params)
    flags = model.predict_flags(study.X[:2], propensity=[0.5, 0.001])
    assert flags["outside_population"].tolist() == [False, True]


def test_the_overlap_population_gives_no_weight_to_those_it_leaves_out():
    study = designs.poor_overlap(np.random.default_rng(0), 400)
    weights = weights_of(study, study.propensity, population="overlap")
    assert not weights[study.propensity < 0.05].any()
    assert weights[study.propensity > 0.3].all()


@pytest.mark.usefixtures("short_search")
def test_the_overlap_warning_follows_the_fcr():
    study = designs.rare_and_noisy(np.random.default_rng(0), 1_000, 0.04, 0.03, 1)

    def warned(fcr):
        model = fit(study.X, study.treatment, study.y, study.propensity, **PARAMS | {"fcr": fcr})
        return any("only for the unflagged" in warning for warning in model.warnings_)

    assert warned(0.02)
    assert not warned(0.1)


@pytest.mark.parametrize(
    ("params", "given", "message"),
    [
        ({"population": "treated"}, {}, "'everyone', 'overlap' or one of the arms"),
        ({}, {"sample_weight": [-1] + [1] * 99}, "row 0 holds"),
        ({}, {"sample_weight": [np.nan] + [1] * 99}, "weight of 0 or more"),
        ({}, {"sample_weight": [0] * 100}, "Give some rows a weight"),
        ({"side": "left"}, {}, "both, lower, upper"),
        ({"outcome_range": (0, 1)}, {}, "the outcomes run from"),
        ({"outcome_range": "none"}, {}, "None for no limits"),
        ({"horizon": 0}, {}, "above 0"),
    ],
)
def test_bad_input_is_named_with_its_mend(draw, params, given, message):
    train = draw("small", 100)
    with pytest.raises(InputError, match=message):
        fit(train.X, train.treatment, train.y, given=given, **PARAMS | params)


@pytest.mark.parametrize("model", ["auto", LogisticRegression()], ids=["auto", "own"])
def test_the_propensity_is_among_people_when_visits_or_sampling_follow_the_arm(model):
    rng = np.random.default_rng(0)
    often = designs.visits(rng, 800, "the treated come five times")
    for study, column in ((often, "x1"), (designs.survey(rng, 2_000, "by arm"), "x0")):
        weights, own = weights_of(study, model=model), study.treatment == 1
        assert np.average(study.X[column][own], weights=weights[own]) == pytest.approx(0, abs=0.12)


@pytest.mark.usefixtures("short_search")
def test_split_calibration_holds_among_the_unflagged():
    rng = np.random.default_rng(0)
    study, new = (designs.rare_and_noisy(rng, n, 0.45, 0.03, 0.2) for n in (2_500, 8_000))
    model = fit(study.X, study.treatment, study.y, study.propensity, calibration="split", **PARAMS)
    assert (
        missed(model, new.X, new.outcomes, propensity=new.propensity)[~new.marked, 1].mean() < 0.13
    )


@pytest.mark.usefixtures("short_search")
def test_a_kind_that_is_absent_by_luck_still_counts_against_confidence():
    study = designs.rare_and_noisy(np.random.default_rng(0), 500, 0.08, 0.05, 8)
    study.treatment[study.marked] = 0
    params = PARAMS | {"fcr": 0.05, "confidence": 0.9}
    assert fit(study.X, study.treatment, study.y, study.propensity, **params) is None


def test_the_other_arm_is_balanced_to_a_small_population():
    rng, gaps = np.random.default_rng(0), []
    for _ in range(4):
        X = rng.normal(size=(3_000, 8))
        z = X[:, :4].sum(axis=1) / 2
        arm = 1 * (rng.random(3_000) < 1 / (1 + np.exp(6.4 - 2 * z)))
        weighting = fit_weighting(build_cohort(X, arm, z), replace(QUICK, population="1"))
        gaps.append(
            np.average(z, weights=weighting.rows.weights.importance * (arm == 0))
            - z[arm == 1].mean()
        )
    # By the shrunken propensity alone, the gap is several times this.
    assert np.abs(gaps).mean() < 0.06
