import numpy as np
import pandas as pd
import pytest

from benchmarks.causes import DESIGNS, HORIZON, draw, true_chances
from benchmarks.running import fit
from bpcore import InputError, PotentialOutcomeBounds
from bpcore.evaluation import evaluate
from bpcore.finding.report import RunSummary, render_report
from tests.shortcuts import shortened_search

NAME = "the drug prevents relapse and kills"
PARAMS = {"fcr": 0.1, "horizon": HORIZON, "kernel": "linear", "propensity_model": "logistic"}
X = np.random.default_rng(1).normal(size=(2_000, 6))


def fitted(rows, causes, status=None, **given):
    given["event"] = rows.event if status is None else status
    with shortened_search():
        return fit(rows.X, rows.arm, rows.time, given=given, event_value=causes, **PARAMS)


@pytest.fixture(scope="module")
def model():
    return fitted(draw(np.random.default_rng(0), NAME), list(DESIGNS[NAME]))


@pytest.fixture(scope="module")
def few():
    return draw(np.random.default_rng(2), NAME, 300)


def test_each_causes_chance_is_near_the_truth_and_all_sum_to_one(model):
    table, no_event = model.predict_causes(X), model.predict_chance(X, (HORIZON, None))
    assert list(table) == [f"chance_{c}_{arm}" for c in ("relapse", "death") for arm in (0, 1)]
    for arm in (0, 1):
        own = table.iloc[:, arm::2].to_numpy()
        assert (np.abs(own - true_chances(NAME, X, arm).T).mean(axis=0) < 0.06).all()
        np.testing.assert_allclose(own.sum(axis=1) + no_event[f"chance_{arm}"], 1)


def test_causes_that_move_apart_have_effects_of_opposite_signs(model):
    truth = (true_chances(NAME, X, 1) - true_chances(NAME, X, 0)).mean(axis=1)
    effects = model.cause_effect_.set_index("cause")
    np.testing.assert_allclose(effects["estimate"], truth, atol=0.06)
    assert effects.loc["relapse", "high"] < 0 < effects.loc["death", "low"]


def test_causes_are_in_the_table_of_a_saved_model(model, tmp_path):
    model.save(tmp_path / "model.bp")
    loaded, expected = PotentialOutcomeBounds.load(tmp_path / "model.bp"), model.predict_causes(X)
    pd.testing.assert_frame_equal(loaded.predict_table(X)[list(expected)], expected)
    assert loaded.predict_causes(X[:0]).shape == (0, 4)


def test_the_report_gives_each_cause_as_text(few):
    status = np.where(few.event == "death", "<b>death", few.event)
    model = fitted(few, ["relapse", "<b>death"], status)
    evaluation = evaluate(model, few.X, few.arm, few.time, event=status)
    run = RunSummary(
        "s", "", model, evaluation, pd.DataFrame(few.X), few.arm, few.time, event=status
    )
    page = render_report(run)
    assert "Competing events" in page and "&lt;b&gt;death" in page and "<b>death" not in page
    for arm in "01":
        chances = [cause.chance[arm].estimate for cause in run.appraised.causes]
        assert len(chances) == 3 and sum(chances) == pytest.approx(1)


def test_a_cause_with_one_event_or_none_is_fitted(few):
    status = few.event.astype(object)
    status[np.flatnonzero((status == "death") & (few.time < HORIZON))[-1]] = "stroke"
    status[:20] = None
    model = fitted(few, ["relapse", "death", "stroke", "fall"], status)
    table, effects = model.predict_causes(X), model.cause_effect_
    assert np.isfinite(effects["high"]).tolist() == [True, True, True, False]
    assert 0 < table["chance_stroke_0"].mean() < 0.03 and not table["chance_fall_1"].any()


def test_causes_are_the_populations_where_one_was_oversampled():
    rows = draw(np.random.default_rng(3), NAME, 2_400)
    kept = (rows.event != "relapse") | (np.arange(2_400) % 4 == 0)
    weight = np.where(rows.event == "relapse", 4, 1)[kept]
    some = type(rows)(*(values[kept] for values in vars(rows).values()))
    table = fitted(some, ["relapse", "death"], sample_weight=weight).predict_causes(X)
    truth = true_chances(NAME, X, 0)[0].mean()
    assert table["chance_relapse_0"].mean() == pytest.approx(truth, abs=0.06)


def test_one_event_is_one_cause_and_no_event_is_none(few):
    model = fitted(few, None, few.event != "censored")
    assert list(model.predict_causes(X)) == ["chance_True_0", "chance_True_1"]
    assert model.cause_effect_.empty and "chance_True_0" not in model.predict_table(X)
    with shortened_search(), pytest.raises(InputError, match="no causes"):
        fit(few.X, few.arm, few.time, **PARAMS).predict_causes(X)
