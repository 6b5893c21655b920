"""A fitted model keeps the parameters that it was fitted with, whatever is set afterwards."""

import pickle

import pytest
from sklearn.linear_model import Ridge

from bpcore import InputError, PotentialOutcomeBounds
from bpcore.codec.model_file import write_model


@pytest.fixture
def model(clinic, short_search):
    return PotentialOutcomeBounds(0.2, learner=Ridge(alpha=2), confidence=0.8).fit(*clinic)


def test_a_file_holds_the_parameters_of_the_fit(model, tmp_path):
    model.set_params(fcr=0.01, confidence=None, learner__alpha=5, n_jobs=2)
    for changed in (model, pickle.loads(pickle.dumps(model))):
        assert changed.fcr == 0.01
        changed.save(tmp_path / "model.bp")
        loaded = PotentialOutcomeBounds.load(tmp_path / "model.bp")
        assert (loaded.fcr, loaded.confidence, loaded.learner.alpha) == (0.2, 0.8, 2)
        assert loaded.n_jobs == 2


def test_a_guarantee_of_the_fit_cannot_be_unset(model, clinic):
    with pytest.raises(InputError, match="confidence"):
        model.set_params(confidence=None).predict_effect(clinic[0], correlation=0.5)


def test_a_file_that_an_earlier_release_saved_with_another_fcr_gives_the_true_one(model, tmp_path):
    write_model({"params": {"fcr": 0.01}, "model": model.model_}, tmp_path / "model.bp")
    assert PotentialOutcomeBounds.load(tmp_path / "model.bp").fcr == 0.2
