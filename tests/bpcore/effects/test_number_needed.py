import math

import pytest

from bpcore.conformal.rates import Estimate
from bpcore.effects.number_needed import number_needed
from bpcore.finding.wording import needed


@pytest.mark.parametrize(
    ("difference", "words"),
    [
        ((0.1, 0.05, 0.15), "10 for one more (7 to 20)"),
        ((-0.012, -0.022, -0.002), "84 for one fewer (46 to 500)"),
        (
            (0.1, -0.05, 0.25),
            "10 for one more (4 for one more, through no effect, to 20 for one fewer)",
        ),
        (
            (-0.1, -0.2, 0.0),
            "10 for one fewer (5 for one fewer, through no effect, to infinity for one more)",
        ),
        ((0.0, -0.1, 0.1), "infinite (10 for one more, through no effect, to 10 for one fewer)"),
        ((0.9, 0.5, 1.3), "2 for one more (1 to 2)"),
        ((math.nan, -math.inf, math.inf), "too few rows to tell"),
    ],
)
def test_the_number_needed_is_the_reciprocal_and_passes_through_no_effect(difference, words):
    assert needed(number_needed(Estimate(*difference))) == words


def test_the_ends_are_signed_and_in_order():
    found = number_needed(Estimate(-0.1, -0.2, -0.05))
    assert (found.low, found.estimate, found.high) == (-20, -10, -5)
    assert not found.through_infinity
