from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.tree import DecisionTreeRegressor

from bpcore import PotentialOutcomeBounds
from bpcore.bounds.grid import Candidate
from bpcore.bounds.selection import Scored, ranked_loss
from bpcore.outcome.limits import Limits
from tests.samples import rows_of


def test_the_noisiest_people_are_not_given_up_for_a_lower_loss(draw, fit):
    train, test = draw("small", 900), draw("small", 2_000, seed=1)
    rng = np.random.default_rng(0)

    def with_growing_noise(people):
        size = np.exp(0.8 * people.X[:, :1])
        return replace(people, outcomes=size * rng.normal(size=people.outcomes.shape))

    train, test = with_growing_noise(train), with_growing_noise(test)
    bounds = fit(train, kernel="auto", learner=LinearRegression()).predict_bounds(test.X).to_numpy()
    missed = (test.outcomes < bounds[:, 0::2]) | (test.outcomes > bounds[:, 1::2])
    assert missed[test.X[:, 0] > 1.28].mean() < 0.12


@pytest.mark.parametrize(("rows", "wins"), [(100, False), (10_000, True)])
def test_a_slightly_narrower_candidate_wins_only_on_many_rows(rows, wins):
    ones = np.ones(rows)
    usual, other = (Candidate(name, 0, "boosted", 1, 1, (0.2, 0.2), 1, 1) for name in "ab")
    search = SimpleNamespace(
        candidates=(usual, other), settings=PotentialOutcomeBounds().settings()
    )
    own = rows_of(ones[:, None], np.zeros(rows, int), ones, 1)

    def loss(candidate, width):
        scored = Scored(ones[:2], ones, np.outer(ones, [0, width]), ones, ones / rows, Limits())
        return ranked_loss(search, SimpleNamespace(candidate=candidate), own, scored, 0.0)

    assert (loss(other, 0.97) < loss(usual, 1.0)) == wins


def test_a_far_off_limit_does_not_hide_a_better_one_sided_candidate(draw, fit):
    train = draw("small", 300)
    far = replace(train, outcomes=train.outcomes + 1_000)
    weak = DecisionTreeRegressor(max_depth=1)
    table = fit(far, kernel="auto", side="upper", learner=weak).candidates_
    assert set(table["kernel"][table["chosen"]]) == {"linear"}


def test_a_challenger_does_not_win_by_evenness_alone(draw, fit):
    table = fit(draw("small", 300), kernel="boosted", learner=LinearRegression()).candidates_
    usual = table[table["candidate"] == "01-boosted"]
    # Squared, the loss would be about four times the width.
    assert usual["loss"].to_numpy() == pytest.approx(usual["mean_width"], rel=0.25)
