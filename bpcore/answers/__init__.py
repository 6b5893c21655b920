"""All that a fitted model says of a user's rows, as tables.

In: a `Model` and a user's rows.
Out: bounds, chances, flags, recommendations, allocations and explanations.
Imports: `treatment` and below.
"""

from bpcore.answers.allocation import Allocation, at_price, offers, price_for, within_budget
from bpcore.answers.explanations import Driver, can_explain, contributions, dose_contributions
from bpcore.answers.joint import JointAnswers, JointPrediction, predict_jointly
from bpcore.answers.prediction import Prediction, predict
from bpcore.answers.ranges import seen_range
from bpcore.data.costs import costs_by_arm, read_costs
from bpcore.diagnostics.profile import Profile
from bpcore.effects.confounding import Sensitivity
from bpcore.fitted.joint import JointModel
from bpcore.nuisance.models import TARGET
from bpcore.nuisance.positivity import PositivityViolation
from bpcore.policy.by_gain import NOT_SAFE, Offers
from bpcore.policy.by_outcomes import MET, RULED_OUT, ByOutcomes
from bpcore.policy.joint_rule import JointLine
from bpcore.policy.leads import WITHIN_CHANCE
from bpcore.policy.simple_rule import EVERYONE, SEARCHED_ROWS, Line, SimpleRule, find_rule

__all__ = [
    "EVERYONE",
    "MET",
    "NOT_SAFE",
    "RULED_OUT",
    "SEARCHED_ROWS",
    "TARGET",
    "WITHIN_CHANCE",
    "Allocation",
    "ByOutcomes",
    "Driver",
    "JointAnswers",
    "JointLine",
    "JointModel",
    "JointPrediction",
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
    "predict_jointly",
    "price_for",
    "read_costs",
    "seen_range",
    "within_budget",
]
