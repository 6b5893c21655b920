import copy
import gzip
import io
import pickle
from pathlib import Path

import cvxpy as cp
import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, Ridge

from bpcore import BoundRegressor, InputError, PotentialOutcomeBounds
from bpcore.codec import pickling
from tests.clinic import visits
from tests.release.recorded import assert_as_recorded, read

pytestmark = pytest.mark.filterwarnings("ignore::bpcore.BoundsWarning")
FOLDER = Path(__file__).with_name("pickles")
NEW = read(FOLDER / "new.csv")
NAMES = ["default", "spline", "regressor", "regressor_boosted"]


def old(name):
    return pickle.loads(gzip.decompress((FOLDER / f"{name}.pickle.gz").read_bytes()))


def predictions(model):
    if isinstance(model, BoundRegressor):
        return pd.DataFrame(model.predict_interval(NEW), columns=["lower", "upper"])
    return model.predict_table(NEW, (8, 14))


def through_pickle(model):
    return pickle.loads(pickle.dumps(model))


def through_joblib(model):
    joblib.dump(model, file := io.BytesIO())
    file.seek(0)
    return joblib.load(file)


def modules_named(model):
    named = set()

    class Noting(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(module)
            return super().find_class(module, name)

    Noting(io.BytesIO(pickle.dumps(model))).load()
    return named


@pytest.mark.parametrize("name", NAMES)
def test_an_old_pickle_predicts_what_it_did_however_it_is_copied(name):
    model = old(name)
    for again in (model, through_pickle(model), through_joblib(model), copy.deepcopy(model)):
        assert_as_recorded(predictions(again), FOLDER / f"{name}.csv")
        assert vars(again).keys() == vars(model).keys()
        assert again.get_params() == clone(model).get_params()


def test_an_old_pickle_keeps_its_attributes_and_can_be_saved(tmp_path):
    model = old("default")
    assert (model.fcr, model.arms_) == (0.1, ("None", "drug (5%)"))
    assert model.candidates_.query("chosen")["alpha"].tolist() == [12, 400]
    assert model.overlap_["rows"].sum() == 300
    assert len(model.generalization_bound()) == 3
    model.save(tmp_path / "model.bp")
    loaded = PotentialOutcomeBounds.load(tmp_path / "model.bp")
    assert_as_recorded(predictions(loaded), FOLDER / "default.csv")


class OwnLearner(Ridge):
    pass


class OwnPropensity(LogisticRegression):
    pass


def own_loss(widths, weights):
    return weights @ cp.square(widths)


@pytest.fixture(scope="module")
def with_own_parts():
    rows = visits(300)
    X, y = rows[["age", "site"]], rows["pressure"]
    own = {"learner": OwnLearner(), "propensity_model": OwnPropensity(max_iter=500)}
    return [
        PotentialOutcomeBounds(0.2, kernel="boosted", **own).fit(X, rows["drug"], y),
        BoundRegressor(own_loss).fit(X, y),
    ]


@pytest.mark.parametrize("copied", [through_pickle, through_joblib, copy.deepcopy])
def test_a_users_own_learner_and_loss_are_kept(with_own_parts, copied):
    for model in with_own_parts:
        pd.testing.assert_frame_equal(predictions(copied(model)), predictions(model))
    bounds, regressor = map(copied, with_own_parts)
    assert isinstance(bounds.learner, OwnLearner)
    assert regressor.loss is own_loss
    assert copied(PotentialOutcomeBounds(loss=own_loss)).loss is own_loss


def test_a_new_pickle_names_no_internal_module_and_no_pandas(with_own_parts):
    for model in (*map(old, NAMES), *with_own_parts):
        named = {name for name in modules_named(model) if name.startswith(("bpcore", "pandas"))}
        assert named == {type(model).__module__}


def test_a_deep_copy_shares_no_array():
    model = old("regressor")
    assert not np.shares_memory(
        copy.deepcopy(model).solution_.coefficients[0], model.solution_.coefficients[0]
    )


def test_a_pickle_from_a_later_format_is_refused(monkeypatch):
    model = old("regressor")
    with monkeypatch.context() as patch:
        patch.setattr(pickling, "FORMAT_VERSION", 999)
        later = pickle.dumps(model)
    with pytest.raises(InputError, match="Upgrade"):
        pickle.loads(later)
