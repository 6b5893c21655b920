import json
import pickle
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import GradientBoostingRegressor, RandomForestClassifier

from bpcore import InputError, PotentialOutcomeBounds
from bpcore.codec.model_file import FORMAT_VERSION

FIXTURES = Path(__file__).parent / "fixtures"


class Mean(RegressorMixin, BaseEstimator):
    def fit(self, X, y):
        self.mean_ = float(y.mean())
        return self

    def predict(self, X):
        return X[:, 0] * 0 + self.mean_


def test_a_saved_model_predicts_the_same(clinic, clinic_model, tmp_path):
    clinic_model.save(tmp_path / "model.bp")
    loaded = PotentialOutcomeBounds.load(tmp_path / "model.bp")
    assert loaded.predict_table(clinic[0], (2, 3)).equals(
        clinic_model.predict_table(clinic[0], (2, 3))
    )
    assert loaded.get_params() == clinic_model.get_params()
    assert loaded.candidates_.equals(clinic_model.candidates_)
    assert [path.name for path in tmp_path.iterdir()] == ["model.bp"]


STORED = {
    1: ["learned", "rbf", "spline", "linear"],
    2: ["gap_dropout_zeros", "censored", "rare"],
    3: ["tilted"],
    4: ["weighted", "dose", "causes_in_clusters"],
    # Those under learners/ hold a user's estimator, and so need scikit-learn to be scored.
    5: ["confounded", "two_part", "learners/classifier", "learners/dose"],
}


@pytest.mark.parametrize(
    ("version", "name"), [(v, name) for v in range(1, FORMAT_VERSION + 1) for name in STORED[v]]
)
def test_a_model_of_each_format_version_still_gives_its_bounds(version, name):
    folder = FIXTURES / f"format_{version}"
    expected = pd.read_csv(folder / f"{name}.csv", dtype={"recommendation": str})
    asked = {"safe_range": (1, None), "risk": 0.3, "correlation": 0.2} if version > 1 else {}
    table = PotentialOutcomeBounds.load(folder / f"{name}.bp").predict_table(expected, **asked)
    pd.testing.assert_frame_equal(table, expected[list(table)], rtol=1e-6)


@pytest.mark.usefixtures("short_search")
def test_scikit_learn_parts_are_saved_whole(draw, fit, tmp_path):
    train = draw("small", 200)
    model = fit(
        train,
        kernel="boosted",
        learner=GradientBoostingRegressor(n_estimators=3),
        propensity_model=RandomForestClassifier(5, min_samples_leaf=30),
    )
    model.save(tmp_path / "model.bp")
    loaded = PotentialOutcomeBounds.load(tmp_path / "model.bp")
    assert loaded.predict_table(train.X).equals(model.predict_table(train.X))


@pytest.mark.usefixtures("short_search")
def test_a_class_from_elsewhere_loads_only_when_trusted(draw, fit, tmp_path):
    train = draw("small", 200)
    model = fit(train, kernel="boosted", learner=Mean())
    model.save(tmp_path / "model.bp")
    with pytest.raises(InputError, match=r"trusted=\[.*Mean"):
        PotentialOutcomeBounds.load(tmp_path / "model.bp")
    loaded = PotentialOutcomeBounds.load(tmp_path / "model.bp", trusted=[f"{__name__}.Mean"])
    assert loaded.predict_bounds(train.X).equals(model.predict_bounds(train.X))


def test_a_newer_format_is_refused_by_name(tmp_path):
    with zipfile.ZipFile(tmp_path / "new.bp", "w") as archive:
        archive.writestr("format.json", json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match=r"new\.bp.*format version 99.*Upgrade"):
        PotentialOutcomeBounds.load(tmp_path / "new.bp")


def test_a_pickle_a_cut_file_and_no_file_are_refused(clinic_model, tmp_path):
    path = tmp_path / "model.bp"
    with pytest.raises(InputError, match="no model file"):
        PotentialOutcomeBounds.load(path)
    clinic_model.save(path)
    for content in (path.read_bytes()[:5_000], pickle.dumps(clinic_model)):
        path.write_bytes(content)
        with pytest.raises(InputError, match="not a bounded-outcomes model, or is damaged"):
            PotentialOutcomeBounds.load(path)
