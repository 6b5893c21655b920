import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.preprocessing import FunctionTransformer

from bpcore.codec.estimators import dump_estimator, load_estimator
from bpcore.errors import InputError

X = np.random.default_rng(0).normal(size=(40, 2))


@pytest.mark.parametrize(
    "search",
    [
        GridSearchCV(Ridge(), {"alpha": [1, 2]}),
        GridSearchCV(Ridge(), {"alpha": [1]}, cv=KFold(2), scoring="neg_mean_absolute_error"),
        GridSearchCV(LogisticRegression(), {"C": [1, 2]}, cv=2, scoring="neg_log_loss"),
    ],
)
def test_a_search_loads_without_being_trusted(search):
    search.fit(X, X[:, 0] > 0)
    assert np.array_equal(load_estimator(dump_estimator(search), ()).predict(X), search.predict(X))


def test_a_function_from_elsewhere_still_needs_trust():
    with pytest.raises(InputError, match=r"trusted=\[.*dump_estimator"):
        load_estimator(dump_estimator(FunctionTransformer(dump_estimator)), ())
