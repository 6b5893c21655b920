"""Bounds on a yes or no lie equally far on each side of the chance."""

import numpy as np
import pytest
from scipy.special import expit

from bpcore import PotentialOutcomeBounds

pytestmark = pytest.mark.filterwarnings("ignore::bpcore.BoundsWarning")


def people(rows, seed):
    """Covariates, arms, and each arm's chance and outcome. About one in six has the event."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, 3))
    chance = expit(X[:, :1] + 0.7 * X[:, 1:2] - [1.8, 2.2])
    treated = 1 * (rng.random(rows) < expit(0.5 * X[:, 0]))
    return X, treated, chance, 1 * (rng.random(chance.shape) < chance)


def fitted(rows, no=0, yes=1, **params):
    X, treated, _, outcomes = people(rows, 0)
    y = np.where(outcomes[np.arange(rows), treated], yes, no)
    return PotentialOutcomeBounds(0.05, random_state=0, **params).fit(X, treated, y)


def test_hardly_more_people_are_left_open_than_the_true_chances_would_leave():
    X, _, chance, outcomes = people(20_000, 1)
    bounds = fitted(6_000).predict_bounds(X).to_numpy()
    lower, upper = bounds[:, ::2], bounds[:, 1::2]
    assert ((outcomes < lower) | (outcomes > upper)).mean(axis=0).max() < 0.06
    reach = np.quantile(np.abs(outcomes - chance), 0.95, axis=0)
    least = (np.maximum(chance, 1 - chance) <= reach).mean()
    assert (upper - lower).mean() < 1.1 * least


def test_it_does_not_matter_which_value_is_called_yes():
    X = people(500, 1)[0]
    one, other = (fitted(600, *ends).predict_bounds(X).to_numpy() for ends in ((0, 1), (2, 1)))
    assert 0.1 < (one[:, 1] - one[:, 0]).mean() < 0.9
    assert (2 - other[:, [1, 0, 3, 2]] == one).mean() > 0.99


@pytest.mark.parametrize(
    "params", [{"kernel": "linear"}, {"calibration": "paper"}, {"loss": "linf"}, {"yes": 5}]
)
def test_a_program_is_still_solved_where_one_is_asked_for_or_values_lie_between(params):
    assert "chance" not in set(fitted(400, **params).candidates_["kernel"])
