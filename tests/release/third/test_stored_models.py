"""The model files and pickles of release 537ff83."""

import gzip
import pickle

import numpy as np
import pandas as pd
import pytest

from bpcore import PotentialOutcomeBounds
from tests.release.third.questions import MODELS, answers, assert_same, new_people, recorded, values
from tests.release.third.rows import FITS

pytestmark = pytest.mark.filterwarnings("ignore::bpcore.BoundsWarning")


def unpickled(name):
    model = pickle.loads(gzip.decompress((MODELS / f"{name}.pickle.gz").read_bytes()))
    return model, pickle.loads(pickle.dumps(model))


def assert_answers_as_it_did(name, model):
    then, now = recorded(name), answers(name, model)
    for question, text in then["answers"].items():
        try:
            assert_same(now[question], text)
        except (AssertionError, KeyError) as error:
            error.add_note(f"The question was {question!r}.")
            raise
    found = values(model)
    assert found.pop("params").items() >= then["values"].pop("params").items()
    assert found == then["values"]


@pytest.mark.parametrize("name", FITS)
def test_a_model_file_answers_as_it_did(name):
    assert_answers_as_it_did(name, PotentialOutcomeBounds.load(MODELS / f"{name}.bp"))


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS)
def test_it_still_does_once_saved_anew_and_pickled(name, tmp_path):
    PotentialOutcomeBounds.load(MODELS / f"{name}.bp").save(tmp_path / "again.bp")
    again = PotentialOutcomeBounds.load(tmp_path / "again.bp")
    assert_answers_as_it_did(name, pickle.loads(pickle.dumps(again)))


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS)
def test_the_command_scores_with_a_model_file(name, bp, tmp_path):
    low, high = FITS[name].safe_range
    safe_range = ("-inf" if low is None else low, "inf" if high is None else high)
    new_people()[:24].to_csv(tmp_path / "new.csv", index=False)
    flags = ("--model", MODELS / f"{name}.bp", "--safe-range", *safe_range)
    bp("predict", "new.csv", *flags, "--output", "scored.parquet")
    scored = pd.read_parquet(tmp_path / "scored.parquet")
    assert_same(scored, recorded(name)["answers"]["table"])


@pytest.mark.parametrize("name", ["changed", "dosed_times", "own_learner"])
def test_a_pickle_answers_as_it_did(name):
    assert_answers_as_it_did(name, unpickled(name)[1])


def test_a_pickled_regressor_answers_as_it_did():
    then = recorded("regressor")
    for model in unpickled("regressor"):
        interval = model.predict_interval(new_people()[:24])
        np.testing.assert_allclose(interval, then["interval"], rtol=1e-9)
        for attribute in ("coef_", "intercept_", "n_features_in_"):
            np.testing.assert_array_equal(getattr(model, attribute), then[attribute])
        assert {key: getattr(model.solution_, key) for key in then["solution_"]} == then[
            "solution_"
        ]
