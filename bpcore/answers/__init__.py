"""All that a fitted model says of a user's rows, as tables.

In: a `Model` and a user's rows.
Out: bounds, chances, flags, recommendations, allocations and explanations.
Imports: `treatment` and below.
"""

from bpcore.answers.allocation import Allocation, at_price, offers, price_for, within_budget
from bpcore.answers.explanations import Driver, can_explain, contributions, dose_contributions
from bpcore.answers.prediction import Prediction, predict
from bpcore.answers.ranges import seen_range
from bpcore.data.costs import costs_by_arm, read_costs
from bpcore.diagnostics.profile import Profile
from bpcore.effects.confounding import Sensitivity
from bpcore.nuisance.models import TARGET
from bpcore.nuisance.positivity import PositivityViolation
from bpcore.policy.by_gain import NOT_SAFE, Offers
from bpcore.policy.leads import WITHIN_CHANCE
from bpcore.policy.simple_rule import EVERYONE, SEARCHED_ROWS, Line, SimpleRule, find_rule

__all__ = [
    "EVERYONE",
    "NOT_SAFE",
    "SEARCHED_ROWS",
    "TARGET",
    "WITHIN_CHANCE",
    "Allocation",
    "Driver",
    "Line",
    "Offers",
    "PositivityViolation",
    "Prediction",
    "Profile",
    "Sensitivity",
    "SimpleRule",
    "at_price",
    "can_explain",
    "contributions",
    "costs_by_arm",
    "dose_contributions",
    "find_rule",
    "offers",
    "predict",
    "price_for",
    "read_costs",
    "seen_range",
    "within_budget",
]
