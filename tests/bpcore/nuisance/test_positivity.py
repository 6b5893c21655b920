import numpy as np
import pandas as pd
import pytest

from benchmarks import observational_designs as designs
from benchmarks.running import fit
from bpcore.data.cohort import build_cohort
from bpcore.data.encoder import Encoder
from bpcore.nuisance.fitting import fit_weighting
from bpcore.nuisance.positivity import Counts, find_violations, touched
from bpcore.settings import WeightingSettings

QUICK = WeightingSettings("logistic", False, False, 0.01, 0)


def violations_in(X, had):
    encoder = Encoder.fit(X)
    counts = Counts(encoder.transform(X).matrix, had, np.full(len(had), had.mean()))
    return encoder, tuple(find_violations(counts, 1, 2, 0.05, encoder, np.random.default_rng(0)))


@pytest.mark.parametrize("kind", [kind for kind in designs.VIOLATIONS if "confounded" not in kind])
def test_each_kind_of_violation_is_found_and_few_others_are_flagged(kind):
    rng = np.random.default_rng(0)
    study, new = (designs.withheld(rng, rows, kind) for rows in (1_000, 5_000))
    encoder, violations = violations_in(study.X, study.treatment == 1)
    flagged = touched(violations, encoder.transform(new.X).matrix, 2)[:, 1]
    assert flagged[new.marked].mean() > 0.9
    assert flagged[~new.marked].mean() < 0.06


def test_a_violation_is_said_in_the_users_words_with_true_counts():
    X = pd.DataFrame(
        [(a, e) for a in range(50, 90) for e in range(30, 80, 2)], columns=["age", "eGFR"]
    )
    withheld = (X["age"] > 71) & (X["eGFR"] < 45)
    had = ~withheld & ((X["age"] + X["eGFR"] // 2) % 2 == 0)
    _, (violation,) = violations_in(X, had.to_numpy())
    assert (
        violation.sentence("had heparin")
        == "None of the 144 people with age over 71 and eGFR under 46 had heparin."
    )


def test_a_coin_and_a_smooth_trend_leave_no_violation():
    rng = np.random.default_rng(0)
    X = designs.covariates(rng, 600, 30)
    assert violations_in(X, rng.random(600) < 0.5)[1] == ()
    assert violations_in(X, rng.random(600) < 1 / (1 + np.exp(-0.8 * X["x0"].to_numpy())))[1] == ()


def test_one_persons_many_visits_are_no_violation():
    rng = np.random.default_rng(0)
    person = np.repeat(np.arange(40), 30)
    X, arm = designs.covariates(rng, 40, 4).iloc[person], rng.integers(2, size=40)[person]
    cohort = build_cohort(X, arm, rng.normal(size=1_200), ids=person)
    assert fit_weighting(cohort, QUICK).models.violations == ()


@pytest.mark.usefixtures("short_search")
def test_a_withheld_drug_is_not_recommended_to_those_it_harms():
    rng = np.random.default_rng(0)
    study, new = (designs.withheld(rng, rows, "two thresholds") for rows in (1_000, 3_000))
    model = fit(study.X, study.treatment, study.y, kernel="linear", propensity_model="logistic")
    assert model.gaps_["arm"].tolist() == ["1"]
    assert model.gaps_["rule"][0] in model.warnings_[0]
    assert any("only for the unflagged" in w and "'overlap'" in w for w in model.warnings_)
    assert model.predict_propensity(new.X)["propensity_1"][new.marked].median() < 0.03
    for risk in (None, 0.1):
        advised = (
            model.recommend(new.X, designs.VIOLATION_SAFE_RANGE, risk)["recommendation"] == "1"
        )
        assert advised[new.marked].mean() < 0.1
        assert advised[~new.marked].mean() > 0.7
    # The flag rules out the drug only, so they can still be told that going without is safe.
    without = model.recommend(new.X[new.marked], (None, 6), risk=0.1)["recommendation"] == "0"
    assert without.mean() > 0.85


def test_a_violation_over_several_categories_is_one_rule():
    rng = np.random.default_rng(0)
    X = designs.covariates(rng, 1_000, 5).assign(dx=rng.choice(list("abcdefghij"), 1_000))
    withheld = (X["dx"].isin(list("bej")) & (X["x0"] > 0.5)).to_numpy()
    encoder, (violation,) = violations_in(X, ~withheld & (rng.random(1_000) < 0.5))
    assert violation.rule.words.endswith("and dx = b, e or j")
    assert violation.touches(encoder.transform(X).matrix)[withheld].all()
