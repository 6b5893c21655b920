import numpy as np

from bpcore.numerics.shapley import Game


def test_a_made_up_row_is_asked_about_once_and_the_values_stay_exact():
    rng, asked = np.random.default_rng(0), []
    X, background = (rng.integers(2, size=(rows, 12)).astype(float) for rows in (3, 4))
    slopes = rng.normal(size=(12, 2))

    def linear(rows):
        asked.append(rows)
        return rows @ slopes

    values = Game(linear, background, np.full(4, 0.25), np.arange(12)).values(X, budget=200)
    np.testing.assert_allclose(
        values, (X - background.mean(axis=0))[..., None] * slopes, atol=1e-12
    )
    (rows,) = asked
    assert len(np.unique(rows, axis=0)) == len(rows)
