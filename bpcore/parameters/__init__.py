"""Each parameter, once. The constructor, `Settings`, study keys and flags come from here.

Imports: the standard library alone, since `bp --help` reads this.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from bpcore.parameters import kinds
from bpcore.parameters.declaring import declare
from bpcore.parameters.kinds import LABEL, SWITCH, at_least, choice, number, share


@dataclass(repr=False, eq=False)
class Parameters:
    """The first sentence of a description is also the flag's help."""

    fcr: float = declare(0.05, share("0.05 for 5%"), "SHARE")
    """The share of each arm's outcomes that may fall outside their bounds. This is the required
    false coverage rate, which the paper calls nu."""
    _: KW_ONLY
    loss: str | Callable[..., Any] = declare("l2", kinds.LOSS, "NAME")
    """What to make small: the mean, the mean square or the largest of the widths. It may also be
    a function of (widths, weights) that is convex in cvxpy."""
    coupled: bool = declare(False, SWITCH, "--coupled/--decoupled")
    """Narrow each arm for everyone (BP-C), not only for its own rows (BP-D)."""
    kernel: str = declare(
        "auto", choice("auto", "linear", "poly", "rbf", "spline", "boosted"), "NAME"
    )
    """The shape that the bounds may take. "auto" chooses on held-out rows."""
    calibration: str = declare("cross", choice("cross", "split", "paper"), "NAME")
    """How the margin is set. docs/calibration.md says how far each can be trusted."""
    control: str | float | None = declare(None, LABEL, "LABEL")
    """The arm that effects are measured against. By default, one such as 0 or "placebo"."""
    random_state: Any = declare(0, kinds.SEED, "N", key="seed")
    """Decides every random draw."""
    single_learner: bool = declare(False, SWITCH)
    """Fit one pair of bounds, with the treatment as a feature."""
    learner: Any = declare(None, kinds.LEARNER)
    """Supplies the conditional mean of kernel "boosted", in place of the built-in learners."""
    propensity_model: Any = declare("auto", kinds.CLASSIFIER)
    """The model of which arm a person receives."""
    propensity_fit: str = declare("cross", choice("cross", "holdout"))
    """Cross-fit that model on every row, or give it a half of its own, as the paper does."""
    clip: float = declare(0.01, at_least(0, below=0.5))
    """Propensities below this count as this in the weights."""
    confidence: float | None = declare(None, share("0.9"), "SHARE")
    """The probability with which each arm's FCR must hold for this one model. Without it, the
    FCR holds on average over training sets."""
    hidden_confounding: float = declare(1.0, at_least(1), "ODDS")
    """The odds ratio of unmeasured confounding to allow for."""
    calibrate_groups: bool = declare(False, SWITCH)
    """Meet the FCR within each of the groups given to `fit`."""
    solver: str = declare("auto", choice("auto", "native", "cvxpy"))
    """What solves the convex programs."""
    population: str | float = declare("everyone", LABEL, "WHO")
    """Whom the FCR applies to: everyone, overlap or an arm. "overlap" is the people for whom no
    arm is rare, and an arm's label is people like those who had it."""
    side: str = declare("auto", choice("auto", "both", "lower", "upper"), "NAME")
    """Which bounds the FCR is spent on. With one side, the other stands at the outcome's limit.
    "auto" is "lower" where `fit` is given events, and otherwise "both"."""
    outcome_range: Any = declare("auto", kinds.LIMITS, "LO HI")
    """The limits that no outcome can pass; -inf and inf for none. "auto" takes 0 where no outcome
    is negative, and an extreme at which outcomes have a point mass."""
    scale: str = declare("auto", choice("auto", "linear", "log"), "NAME")
    """Whether the outcome's causes add (linear) or multiply (log). "auto" chooses on held-out
    rows. Every answer is in the outcome's own units."""
    horizon: float | None = declare(
        None, number("a time above 0, in the outcome's units", gt=0), "TIME"
    )
    """For times: the outcome is min(time, horizon). With events and no horizon, one is chosen."""
    event_value: Any = declare(None, kinds.LABELS, "VALUE")
    """For times: the value, or values, that are events; any other is censoring. Several are
    competing causes. By default it is told from the values, where they leave no doubt."""
    doses: Any = declare("auto", kinds.DOSES, "A,B,C")
    """The levels at which a dose is reported. Naming them makes a dose of any numeric treatment.
    "auto" takes one with over eight values for a dose, and chooses round levels."""
    n_jobs: int | None = declare(None, kinds.CORES, "N")
    """How many cores a fit or a prediction may use; a command uses all unless told. The result
    does not depend on it."""
