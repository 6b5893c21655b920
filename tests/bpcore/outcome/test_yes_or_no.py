"""Bounds on a yes or no lie equally far on each side of the chance."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.tree import DecisionTreeRegressor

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


@pytest.mark.slow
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


def test_of_two_arms_with_the_same_safe_bounds_the_likelier_is_recommended():
    table = fitted(1_500).predict_table(people(500, 1)[0], safe_range=(0, 0))
    tied = table[table["reason"] == "the safe arm with most room"]
    likelier = np.where(tied["chance_1"] > tied["chance_0"], "1", "0")
    assert (likelier == "1").sum() > 50 and (tied["recommendation"] == likelier).all()


def test_held_out_figures_are_those_of_the_bounds_as_rounded():
    """The event is all but certain in one group, and all but absent in the other."""
    rng = np.random.default_rng(0)
    X, treated = rng.integers(2, size=(900, 1)), rng.integers(2, size=900)
    y = 1 * (rng.random(900) < 0.01 + 0.98 * X[:, 0])
    model = PotentialOutcomeBounds(0.05, random_state=0).fit(X, treated, y, groups=X[:, 0])
    assert model.candidates_["mean_width"].max() == 0
    assert max(model.candidates_["fcr"].max(), model.group_fcr_["fcr"].max()) < 0.03


@pytest.mark.slow
@pytest.mark.parametrize(
    "params",
    [
        {"kernel": "linear"},
        {"calibration": "paper"},
        {"loss": "linf"},
        {"learner": DecisionTreeRegressor()},
        {"yes": 5},
    ],
)
def test_a_program_is_still_solved_where_the_chance_alone_may_not_do(params):
    assert "chance" not in set(fitted(400, **params).candidates_["kernel"])


def test_a_rare_events_chance_is_that_of_all_rows_where_one_fold_predicts():
    """The first fold's model alone answers for new people. Its own rows were unlucky here."""
    rng = np.random.default_rng(1)
    X, arm = rng.normal(size=(16_000, 4)), rng.integers(2, size=16_000)
    y = 1 * (rng.random(16_000) < expit(0.1 * X[:, 0] - 3.3))
    chance = PotentialOutcomeBounds(0.03, random_state=1).fit(X, arm, y, 0.5).predict_mean(X)
    assert chance.mean(axis=None) == pytest.approx(y.mean(), abs=0.001)
