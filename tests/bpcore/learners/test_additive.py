import numpy as np

from bpcore.learners.additive import fit_additive
from bpcore.learners.sample import Sample
from tests.bpcore.learners.surface import sample, truth


def test_the_additive_model_finds_interactions_and_the_columns_that_matter():
    (model, relevance), X = fit_additive(sample(400), 0), sample(500, seed=1).X
    assert np.abs(model.predict(X) - truth(X)).mean() < 0.12
    assert relevance[:3].min() > 10 * relevance[3:].max()


def test_a_product_is_found_though_neither_factor_matters_alone():
    rng = np.random.default_rng(0)
    X, arm = rng.normal(size=(800, 10)), rng.integers(2, size=800)
    means = np.outer(X[:, 3] * X[:, 7], [1, -1])
    y = rng.normal(means[np.arange(800), arm])
    model, _ = fit_additive(Sample(X, arm, y, np.ones(800), 2, np.full((800, 2), 0.5)), 0)
    assert np.std(model.predict(X) - means) < 0.25
