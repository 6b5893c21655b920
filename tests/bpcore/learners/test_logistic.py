import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from bpcore.learners.logistic import fit_logistic


@pytest.mark.parametrize("classes", [2, 3])
def test_it_is_scikit_learns_fit(classes):
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(300, 4)), rng.gamma(2, size=300)
    labels = (X[:, :classes] + rng.gumbel(size=(300, classes))).argmax(axis=1)
    theirs = LogisticRegression(C=0.3).fit(X, labels, weights)
    expected = np.vstack([theirs.coef_.T, theirs.intercept_])
    assert fit_logistic(X, labels, weights, 0.3) == pytest.approx(expected, abs=1e-6)
