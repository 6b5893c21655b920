"""The finding on the estimator: `summary`, `evaluate`, `plot` and `report`."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from sklearn.exceptions import NotFittedError
from sklearn.metrics import brier_score_loss, roc_auc_score

from bpcore import BoundsWarning, InputError, PotentialOutcomeBounds
from tests.paths import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::bpcore.BoundsWarning")
ODD = "<b>$\\bad{$[/]"
COVARIATES = ["age", "x", ODD]


def trial(count, seed):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"age": rng.integers(20, 90, count), "x": rng.normal(size=count)})
    rows[ODD], rows["drug"] = rng.choice(["f", ODD], count), rng.integers(2, size=count)
    rows["y"] = rows["x"] + 2 * rows["drug"] * (rows[ODD] == "f") + rng.normal(size=count)
    rows["dead"] = 1 + (rows["y"] < 0)
    time, left = rng.exponential(1 + rows["drug"]), rng.uniform(0, 4, count)
    return rows.assign(days=np.minimum(time, left), ended=time < left, ward=np.arange(count) // 5)


TRAIN, TEST = trial(600, 0), trial(300, 1)


def given(rows, outcome="y"):
    return rows[COVARIATES], rows["drug"], rows[outcome]


def fit(outcome="y", horizon=None, **more):
    model = PotentialOutcomeBounds(0.1, kernel="linear", horizon=horizon)
    return model.fit(*given(TRAIN, outcome), 0.5, **more)


@pytest.fixture(scope="module")
def untested():
    return fit(groups=["age", ODD])


@pytest.fixture
def model(untested):
    """A twin that may be tested, without the cost of a fit."""
    twin = copy.copy(untested)
    twin._training = untested._training
    return twin


def test_the_summary_has_the_models_own_effects_before_a_test_and_after(model):
    before = model.summary((0, None), 0.3)
    model.evaluate(*given(TEST))
    after = model.summary((0, None), 0.3)
    for summary in (before, after):
        effect = summary.contrasts.loc[("1", "mean difference"), ["estimate", "low", "high"]]
        assert effect.tolist() == model.average_effect_.loc["1"].tolist()
        assert (
            summary.subgroups["estimate"][:4].tolist() == model.group_effect_["estimate"].tolist()
        )
        assert "Rule: for" in str(summary) and "--risk" not in str(summary)
    assert before.tables[-1].rows == after.tables[-1].rows[:3]
    assert "has no test of" in str(before) and "test rows they missed" in str(after)
    p_values = after.subgroups.groupby("column")["interaction_p"].first()
    assert p_values[ODD] < 0.001 < p_values["age"]


def test_a_users_text_stays_text(model, tmp_path):
    summary = model.summary(labels={"drug": {"values": {1: "<i>new</i>"}}})
    assert ODD in str(summary) and "<i>new</i>" in str(summary)
    for page in (summary._repr_html_(), model.report(tmp_path / "a.html").read_text()):
        assert "&lt;b&gt;" in page and "<b>" not in page and "<i>" not in page


def test_a_yes_or_no_outcome_has_counts_ratios_and_scores():
    model = fit("dead")
    summary, events = model.summary(), TRAIN.groupby("drug")["dead"].agg(lambda v: (v == 2).sum())
    assert summary.arms["events"].tolist() == events.tolist()
    control, treated = summary.arms["risk"]
    assert summary.contrasts["estimate"].tolist() == pytest.approx(
        [model.average_effect_["estimate"].item(), treated / control, 1 / (treated - control)]
    )
    table = model.evaluate(*given(TEST, "dead")).set_index("arm")
    own = TEST[TEST["drug"] == 1]
    chance, died = model.predict_chance(own, (2, 2))["chance_1"], own["dead"] == 2
    expected = [brier_score_loss(died, chance), roc_auc_score(died, chance)]
    assert table.loc["1", ["brier", "auc"]].tolist() == pytest.approx(expected)
    with pytest.raises(InputError, match="needs an outcome that is not yes or no"):
        model.plot("bounds")


def test_survival_at_the_horizon_stands_beside_kaplan_and_meier():
    summary = fit("days", 1.5, event=TRAIN["ended"]).summary()
    arms, by_arm = summary.arms, TRAIN.groupby("drug")
    times = [stats.CensoredData.right_censored(one["days"], ~one["ended"]) for _, one in by_arm]
    curves = [float(stats.ecdf(one).sf.evaluate(1.5)) for one in times]
    assert arms["kaplan_meier"].tolist() == pytest.approx(curves)
    assert arms["survival"].tolist() == pytest.approx(curves, abs=0.02)
    early = TRAIN[TRAIN["days"] < 1.5].groupby("drug")["ended"]
    assert arms["events"].tolist() == early.sum().tolist()
    assert (arms["events"] + arms["censored"]).tolist() == early.size().tolist()
    assert "Kaplan-Meier" in str(summary) and "Number needed to treat" in str(summary)


def test_the_test_fcr_is_the_share_missed(model):
    table, bounds = model.evaluate(*given(TEST)), model.predict_bounds(TEST)
    missed = ~TEST["y"].between(bounds["lower_1"], bounds["upper_1"])
    assert table["fcr"][1] == pytest.approx(missed[TEST["drug"] == 1].mean())
    assert table["group"][2::2].tolist() == model.group_effect_["group"].tolist()


@pytest.mark.parametrize("is_loaded", [False, True])
def test_training_rows_are_refused_even_among_new_ones(model, is_loaded):
    model = pickle.loads(pickle.dumps(model)) if is_loaded else model
    for rows in (TRAIN, TRAIN.round({"x": 3}), pd.concat([TEST, TRAIN[::10]], ignore_index=True)):
        with pytest.raises(InputError, match="match rows that trained the model"):
            model.evaluate(*given(rows))
    assert "has no test of" in str(model.summary())


def test_new_rows_of_a_common_kind_are_not_taken_for_training_rows():
    def coarse(rows):
        return rows[["x"]].where(rows["x"] > 0, 0.0), rows["drug"], rows["dead"]

    model = PotentialOutcomeBounds(0.2, kernel="linear").fit(*coarse(TRAIN))
    assert len(model.evaluate(*coarse(TEST[TEST["x"] < 0]))) == 2


def test_groups_that_confound_and_are_no_covariate_are_told_before_the_answer():
    # Not the seed of the rows, whose ages would follow these draws.
    rng = np.random.default_rng(2)
    ill = pd.Series(rng.integers(2, size=600), name="ill")
    drug, y = rng.random(600) < 0.2 + 0.6 * ill, TRAIN["x"] + 2 * ill + rng.normal(size=600)

    def alarms(X):
        groups = pd.concat([TRAIN["age"], ill], axis=1)
        model = PotentialOutcomeBounds(0.2, kernel="linear").fit(X, drug, y, groups=groups)
        return model.summary().alarms

    (alarm,) = alarms(TRAIN[["x"]])
    assert "may be biased: the arms differ in 'ill'" in alarm
    assert not alarms(TRAIN[["x"]].assign(renamed=ill))


def test_a_failed_test_is_told_before_the_answer(model):
    model.evaluate(*given(TEST)[:2], -TEST["y"])
    summary = model.summary((0, None), 0.2)
    assert "the test FCR is" in summary.alarms[0] and "accepted risk of 20%" in summary.alarms[-1]
    assert "the test rows differ from the training rows" in summary.warnings[-1]


def test_a_group_that_the_target_lacks_gets_no_effect():
    summary = fit(groups="age", target=TEST.loc[TEST["age"] > 66, COVARIATES]).summary()
    assert summary.subgroups["estimate"].isna().tolist() == [True, True, False, False]
    assert str(summary).count("hardly in the target") == 2


def test_a_label_of_no_column_is_warned_of(model):
    with pytest.warns(BoundsWarning, match="labels of 'Drug' are not used"):
        model.summary(labels={"Drug": "Aspirin", "age": "Age"})


def test_a_leak_is_told_before_the_answer():
    model = PotentialOutcomeBounds(0.2, kernel="linear").fit(TRAIN[["x", "y"]], *given(TRAIN)[1:])
    for text in (str(model.summary()), model.summary()._repr_html_()):
        assert text.index("is the outcome itself") < text.index("in place of")


def test_rows_of_a_few_categories_are_told_apart_by_their_labels():
    def coarse(rows):
        return rows[[ODD]], rows["drug"], rows["dead"]

    model = PotentialOutcomeBounds(0.2).fit(*coarse(TRAIN))
    assert len(model.evaluate(*coarse(TEST))) == 2
    with pytest.raises(InputError, match="200 of these 200 rows"):
        model.evaluate(*coarse(TRAIN.sample(200, random_state=0)))


@pytest.mark.slow
def test_a_test_that_differs_from_the_fit_is_warned_of():
    model = fit(clusters=TRAIN["ward"])
    with pytest.warns(BoundsWarning, match="fitted with `clusters` and is tested without"):
        model.evaluate(*given(TEST))
    with pytest.warns(BoundsWarning, match="60 of the test rows' clusters were in training"):
        model.evaluate(*given(TEST), clusters=TEST["ward"])
    assert any("were in training" in one for one in model.summary().warnings)


def test_no_file_gains_a_row_and_a_loaded_model_says_what_it_lacks(model, tmp_path):
    plain = len(pickle.dumps(model))
    model.evaluate(*given(TEST))
    stored = pickle.dumps(model)
    assert len(stored) == plain
    assert not any(rows["x"].to_numpy()[:4].tobytes() in stored for rows in (TRAIN, TEST))
    model.save(tmp_path / "model.bp")
    loaded = PotentialOutcomeBounds.load(tmp_path / "model.bp")
    assert loaded.summary().tables == model.summary().tables
    assert "that run's report" in loaded.summary().notes[-1]
    assert loaded.plot("forest", Figure().subplots()).get_xlabel().startswith("difference in mean")
    with pytest.raises(InputError, match="a saved model keeps none"):
        loaded.summary((0, None))
    with pytest.raises(InputError, match="is of test rows"):
        loaded.plot("bounds")
    loaded.evaluate(*given(TEST), 0.5)
    assert "no simple rule" in str(loaded.summary((0, None)))


@pytest.mark.slow
def test_plots_stay_on_the_users_axes(model):
    model.evaluate(*given(TEST))
    for kind in ("forest", "sensitivity", "candidates", "bounds", "people", "chances", "overlap"):
        axes = Figure().add_axes((0.3, 0.3, 0.4, 0.4))
        assert model.plot(kind, axes, arm=1, safe_range=(0, None)) is axes
        assert axes.has_data() and axes.get_position().bounds == pytest.approx((0.3, 0.3, 0.4, 0.4))
    both = model.plot("overlap", Figure().subplots(1, 2))
    assert [one.get_title() for one in both] == ["drug = 0", "drug = 1"]


@pytest.mark.slow
def test_the_report_is_of_the_model_as_it_was_fitted(model, tmp_path):
    model.evaluate(*given(TEST))
    page = model.set_params(fcr=0.3).report(tmp_path / "trial.html", (0, None)).read_text()
    for words in ("Do the bounds hold?", "Forest plot of", "interaction p", "A simple rule"):
        assert words in page
    assert (
        "<strong>10%</strong>" in page and "600 rows trained the model, and 300 others te" in page
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.plot("forrest"), "Did you mean 'forest'"),
        (lambda m: m.plot("candidates", Figure().subplots()), "has 2 panels"),
        (lambda m: m.plot("forest", arm=0), "has no arm '0'"),
        (lambda m: m.summary(risk=0.1), "A risk needs a safe range"),
        (lambda m: m.summary(labels={"y": {"name": "a"}}), "The labels of 'y'"),
        (lambda m: m.report("no/such/folder.html"), "in a folder that exists"),
        (lambda m: m.evaluate(TEST, TEST["drug"][:5], TEST["y"]), "same number of rows"),
        (lambda m: m.evaluate(TEST, TEST["drug"] + 5, TEST["y"]), "one of the model's arms"),
    ],
)
def test_a_slip_is_named(model, call, message):
    with pytest.raises(InputError, match=message):
        call(model)


def test_there_is_no_finding_before_a_fit():
    with pytest.raises(NotFittedError):
        PotentialOutcomeBounds().summary()


def test_the_models_of_earlier_releases_give_a_summary_or_say_why_not():
    given = 0
    for path in ROOT.glob("tests/bpcore/codec/fixtures/*/*.bp"):
        model = PotentialOutcomeBounds.load(path)
        if model.model_.forecast is None:
            with pytest.raises(InputError, match="fit it again"):
                model.summary()
        else:
            given += "95% interval" in " ".join(str(model.summary()).split())
    assert given > 5


@pytest.mark.slow
def test_a_report_needs_no_server_library(model, tmp_path):
    model.save(tmp_path / "model.bp")
    script = """import sys, bpcore
bpcore.PotentialOutcomeBounds.load(sys.argv[1] + "/model.bp").report(sys.argv[1] + "/a.html")
assert not {"prefect", "mlflow", "tasks"} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", script, str(tmp_path)], check=True)


def test_events_on_the_horizon_are_warned_of_and_the_mend_counts_them():
    years = np.ceil(TRAIN["days"])
    years, ended = years.clip(upper=2), TRAIN["ended"] & (years <= 2)

    def summary(times):
        model = PotentialOutcomeBounds(0.2, kernel="linear", horizon=2)
        return model.fit(TRAIN[["x"]], TRAIN["drug"], times, 0.5, event=ended).summary()

    tied = (ended & (years == 2)).sum()
    assert summary(years).alarms[0].startswith(f"Warning: {tied} events fall exactly at the hor")
    mended, own = summary(years - 0.5 * ended), TRAIN["drug"] == 0
    curve = stats.ecdf(stats.CensoredData.right_censored(years[own], ~ended[own])).sf
    assert mended.arms["kaplan_meier"]["0"] == pytest.approx(float(curve.evaluate(2)))
    assert mended.arms["survival"]["0"] == pytest.approx(float(curve.evaluate(2)), abs=0.03)
    assert not mended.alarms
