import numpy as np
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import KBinsDiscretizer, OneHotEncoder

from benchmarks.running import fit
from bpcore import InputError, PotentialOutcomeBounds


def picking(model, number="age"):
    steps = KBinsDiscretizer(5, strategy="uniform"), OneHotEncoder()
    return make_pipeline(make_column_transformer((steps[0], [number]), (steps[1], ["sex"])), model)


@pytest.mark.usefixtures("short_search")
def test_a_pipeline_picks_the_users_columns_by_name_and_is_saved(clinic, tmp_path):
    X, treatment, y = clinic
    own = {
        "learner": picking(LinearRegression()),
        "propensity_model": picking(LogisticRegression()),
    }
    model = fit(X, treatment, y, kernel="boosted", **own)
    true = np.where(X["age"] > 70, 1.5, 2.5)
    assert np.abs(model.predict_mean(X)["mean_none"] - true).median() < 0.05
    model.save(tmp_path / "model.bp")
    assert (
        PotentialOutcomeBounds.load(tmp_path / "model.bp")
        .predict_table(X)
        .equals(model.predict_table(X))
    )


@pytest.mark.usefixtures("short_search")
def test_a_column_that_is_not_there_is_named(clinic):
    with pytest.raises(InputError, match=r"The learner failed.*column"):
        fit(*clinic, learner=picking(LinearRegression(), "weight"), propensity_model="logistic")
