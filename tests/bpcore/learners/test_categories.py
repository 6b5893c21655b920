import numpy as np

from bpcore.learners.categories import find_categories


def test_a_category_is_found_among_other_indicators():
    rng = np.random.default_rng(0)
    sites, others = np.eye(6)[rng.integers(6, size=200)], rng.random((200, 3)) < 0.4
    X = np.column_stack([rng.normal(size=200), others, sites, others[:, 0]])
    assert [levels.tolist() for levels in find_categories(X)] == [[4, 5, 6, 7, 8, 9]]
