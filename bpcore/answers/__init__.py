"""All that a fitted model says of a user's rows, as tables.

In: a `Model` and a user's rows.
Out: bounds, chances, flags, recommendations and explanations.
Imports: `treatment` and below.
"""

from bpcore.answers.explanations import Driver, can_explain, contributions, dose_contributions
from bpcore.answers.prediction import Prediction, predict
from bpcore.answers.ranges import seen_range
from bpcore.diagnostics.profile import Profile
from bpcore.effects.confounding import Sensitivity
from bpcore.nuisance.models import TARGET
from bpcore.nuisance.positivity import PositivityViolation
from bpcore.policy.leads import WITHIN_CHANCE
from bpcore.policy.simple_rule import EVERYONE, SEARCHED_ROWS, Line, SimpleRule, find_rule

__all__ = [
    "EVERYONE",
    "SEARCHED_ROWS",
    "TARGET",
    "WITHIN_CHANCE",
    "Driver",
    "Line",
    "PositivityViolation",
    "Prediction",
    "Profile",
    "Sensitivity",
    "SimpleRule",
    "can_explain",
    "contributions",
    "dose_contributions",
    "find_rule",
    "predict",
    "seen_range",
]
