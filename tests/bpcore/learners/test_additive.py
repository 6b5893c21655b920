import numpy as np

from bpcore.learners.additive import fit_additive
from tests.bpcore.learners.surface import sample, truth


def test_the_additive_model_finds_interactions_and_the_columns_that_matter():
    (model, relevance), X = fit_additive(sample(400), 0), sample(500, seed=1).X
    assert np.abs(model.predict(X) - truth(X)).mean() < 0.12
    assert relevance[:3].min() > 10 * relevance[3:].max()
