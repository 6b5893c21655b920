"""A trial's figures, from an AIPW with no model, for which the textbook's formulas hold."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bpcore.data.cohort import build_cohort
from bpcore.data.table import Data
from bpcore.effects.aipw import AIPW
from bpcore.effects.survival import crude_survival
from bpcore.effects.trial import trial_figures
from bpcore.weights import WeightedRows


def figures(arm, y, odds=1.0, **given):
    X = pd.DataFrame({"x": np.arange(len(y), dtype=float)})
    data = build_cohort(X, arm, y, propensity=0.5, may_be_copies=False, **given)
    aipw = AIPW(WeightedRows.as_randomised(data), data.y, np.full((len(y), 2), data.y.mean()))
    is_binary = set(data.y) <= {0, 1}
    return trial_figures(aipw, aipw if is_binary else None, odds, None, (-np.inf, np.inf))


def counts(control, treated, rows=500):
    place = np.arange(rows)
    return np.repeat([0, 1], rows), 1.0 * np.r_[place < control, place < treated]


def test_two_by_two_agrees_with_the_textbook():
    found = figures(*counts(150, 100))
    assert [vars(one.observed) for one in found.arms.values()] == [
        {"rows": 500, "events": 150},
        {"rows": 500, "events": 100},
    ]
    contrast, error = found.contrasts["1"], math.sqrt((0.3 * 0.7 + 0.2 * 0.8) / 500)
    assert contrast.risk.standard_error == pytest.approx(error, rel=0.005)
    assert contrast.risk.p_value == pytest.approx(2 * stats.norm.sf(0.1 / error), rel=0.15)
    katz = stats.contingency.relative_risk(100, 500, 150, 500).confidence_interval()
    assert list(vars(contrast.risk_ratio).values()) == pytest.approx([2 / 3, *katz], rel=0.005)
    assert contrast.number_needed.estimate == pytest.approx(-10)


def test_an_arm_with_no_event_still_has_an_interval():
    ratio = figures(*counts(12, 0)).contrasts["1"].risk_ratio
    assert (ratio.estimate, ratio.low) == (0, 0) and 0.25 < ratio.high < 0.5
    ratio = figures(*counts(0, 12)).contrasts["1"].risk_ratio
    assert ratio.estimate == ratio.high == math.inf and 2 < ratio.low < 4


def test_the_ratios_interval_covers_exactly_enough_where_events_are_rare():
    """Summed over the binomials, with no simulation."""
    covered = 0.0
    for control in range(1, 16):
        for treated in range(10):
            ratio = figures(*counts(control, treated, 100)).contrasts["1"].risk_ratio
            chance = stats.binom.pmf([control, treated], 100, [0.06, 0.03]).prod()
            covered += chance * (ratio.low <= 0.5 <= ratio.high)
    assert 0.94 < covered < 0.99


@pytest.mark.parametrize("role", ["ids", "clusters"])
def test_copies_of_a_row_add_no_evidence(role):
    arm, y = counts(40, 25, 100)
    once = figures(arm, y).contrasts["1"]
    thrice = figures(np.tile(arm, 3), np.tile(y, 3), **{role: np.tile(np.arange(200), 3)})
    assert thrice.arms["0"].people == (100 if role == "ids" else 300)
    found = thrice.contrasts["1"]
    assert found.risk.standard_error == pytest.approx(once.risk.standard_error, rel=0.01)
    assert found.risk_ratio.high == pytest.approx(once.risk_ratio.high, rel=0.01)


def test_weights_move_the_risk_and_not_the_count():
    arm, y = counts(100, 100)
    found = figures(arm, y, sample_weight=1 + 3 * y * arm)
    assert found.arms["1"].observed.events == 100
    assert found.contrasts["1"].risk_ratio.estimate == pytest.approx(0.5 / 0.2)


def test_hidden_confounding_widens_the_intervals_and_the_p_value_follows():
    plain, hidden = (figures(*counts(150, 100), odds).contrasts["1"] for odds in (1.0, 1.4))
    assert hidden.risk.standard_error == plain.risk.standard_error
    assert plain.risk_ratio.high < 1 < hidden.risk_ratio.high
    assert hidden.risk.effect.high > 0 and hidden.risk.p_value > 0.05


def test_interaction_is_that_of_two_independent_effects():
    rng = np.random.default_rng(0)
    arm, sex = rng.integers(2, size=(2, 2000))
    y = 0.2 * arm * sex + rng.normal(size=2000)
    cells = pd.Series(y).groupby([sex, arm]).agg(["mean", "sem"])
    z = cells["mean"] @ [1, -1, -1, 1] / np.linalg.norm(cells["sem"])
    (found,) = figures(arm, y, groups=sex).subgroups
    assert found.interaction["1"] == pytest.approx(2 * stats.norm.sf(abs(z)), rel=0.03)


def test_interaction_allows_for_clusters_whose_groups_differ():
    rng, cluster = np.random.default_rng(0), np.arange(640) // 40
    group, rejected = np.arange(640) % 4, []
    for _ in range(100):
        y = rng.normal(size=(16, 4))[cluster, group] + rng.normal(size=640)
        found = figures(cluster % 2, y, groups=group, clusters=cluster).subgroups[0]
        rejected.append(found.interaction["1"] < 0.05)
    assert np.mean(rejected) <= 0.09
    assert figures(cluster % 2, y, groups=group).subgroups[0].interaction["1"] < 0.01


def test_a_handful_of_people_are_shown_and_left_out_of_the_test():
    rng = np.random.default_rng(0)
    arm, y = np.arange(404) % 2, rng.normal(size=404)
    group = np.r_[np.repeat(["a", "b"], 200), ["c"] * 4]
    (found,) = figures(arm, y, groups=group).subgroups
    (without,) = figures(arm[:400], y[:400], groups=group[:400]).subgroups
    assert [one.untested for one in found.groups] == [[], [], ["1"]]
    assert found.interaction["1"] == pytest.approx(without.interaction["1"], rel=0.01)


def test_kaplan_and_meier_agree_with_scipy_and_count_a_cluster_once():
    rng = np.random.default_rng(0)
    time, left = rng.exponential(size=300).round(1) + 0.1, rng.uniform(0, 3, 300)
    followed, ended = np.minimum(time, left), time <= left
    y = np.where(followed >= 1.05, 1.05, np.where(ended, followed, np.nan))
    given = {"X": np.empty((300, 0)), "arm": np.zeros(300, int), "arm_count": 1}
    data = Data.of(**given, y=y, followed=np.minimum(followed, 1.05))
    curve = stats.ecdf(stats.CensoredData.right_censored(followed, ~ended)).sf
    with pytest.warns(RuntimeWarning):
        ends = curve.confidence_interval(method="log-log")
    expected = [float(one.evaluate(1.05)) for one in (curve, ends.low, ends.high)]
    assert list(vars(crude_survival(data, 1.05)).values()) == pytest.approx(expected, abs=0.001)
    twice = replace(data.take(np.tile(np.arange(300), 2)), clustered=True)
    assert crude_survival(twice, 1.05).low == pytest.approx(expected[1], abs=0.001)
    assert math.isnan(crude_survival(data.take(data.censored), 1.05).estimate)
