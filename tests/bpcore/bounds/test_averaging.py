from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from benchmarks.designs import DESIGNS
from benchmarks.fitting import Trained
from bpcore.bounds import assembly
from bpcore.bounds.averaging import fold_predictions, gain_of_averaging, miss_ratio
from bpcore.bounds.selection import score

LEVELS = (np.arange(20_000) + 0.5) / 20_000
DEVIATIONS = norm.ppf((np.arange(200) + 0.5) / 200)


def ratio(scores, size):
    return miss_ratio(scores, np.ones(len(scores)), size * DEVIATIONS, 0.05)


def gains(search, trials, fcr=0.1):
    search = replace(search, settings=replace(search.settings, fcr=fcr))
    folds = fold_predictions(search)
    return [
        gain_of_averaging(search, trials[0], arm, score(search, trials[0], arm), folds)
        for arm in search.arms
    ]


@pytest.fixture(scope="module")
def trained():
    people = DESIGNS["confounded"].draw(np.random.default_rng(0), 400)
    return Trained(people.X, people.treatment, people.y, kernel="boosted")


def test_the_ratio_is_that_of_the_tail_which_the_scores_have():
    normal = norm.sf(norm.isf(0.05) / np.hypot(1, 0.3)) / 0.05
    assert ratio(norm.ppf(LEVELS), 0.3) == pytest.approx(normal, abs=0.02)
    assert ratio(-np.log(LEVELS), 0.3) == pytest.approx(np.exp(0.3**2 / 2), abs=0.005)
    assert ratio(LEVELS, 0.005) == pytest.approx(1, abs=0.005)


def test_folds_that_agree_gain_nothing(trained):
    search, trial = trained.search, trained.trials[0]
    model = search.outcome_model
    names = ("means", "scales", "corrections")
    alike = replace(model, **{name: getattr(model, name)[:1] * 5 for name in names})
    same = replace(trial, coefficients=trial.coefficients[[0] * 5])
    assert gains(replace(search, outcome_model=alike), [same]) == pytest.approx([1, 1])
    assert all(1.02 < gain <= 1.2 for gain in gains(search, [trial]))


def test_few_misses_and_an_outcome_of_few_values_gain_nothing(trained):
    assert gains(trained.search, trained.trials, fcr=0.02) == [1, 1]
    rows = trained.search.rows
    rounded = replace(
        trained.search, rows=replace(rows, data=replace(rows.data, y=rows.data.y.round()))
    )
    assert gains(rounded, trained.trials) == [1, 1]


@pytest.mark.parametrize(
    ("asked", "narrows"),
    [({}, True), ({"confidence": 0.8}, False), ({"calibration": "paper"}, False)],
)
def test_only_the_usual_calibration_is_narrowed(trained, monkeypatch, widths, asked, narrows):
    def width():
        model = trained.calibrate(fcr=0.2, **asked)
        return widths(model.predict_bounds(trained.search.rows.data.X)).mean()

    usual = width()
    monkeypatch.setattr(assembly, "gain_of_averaging", lambda *_: 1.0)
    assert (usual < width()) == narrows
