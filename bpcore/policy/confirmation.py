"""Confirm each risk among the very people to whom a policy of several outcomes gives an arm.

One outcome may single out those whom another harms, as when the people who gain most also bleed
most. A risk that holds over all of an arm's rows then fails among those who are given it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bpcore.effects.forecast import HeldOut
from bpcore.fitted.model import Model, forecast_of
from bpcore.numerics.arrays import Bools, Floats
from bpcore.outcome.model import chances
from bpcore.policy.caution import check_risk_on
from bpcore.policy.options import MenuOfArms, Options, Wording

# Thresholds only rise, and settle in a few turns. This is a limit on time.
_MOST_TURNS = 60


@dataclass(frozen=True)
class HeldOutMenu(MenuOfArms):
    """Held-out rows as a policy reads new people. Quantiles stand in for their bounds."""

    model: Model
    held: HeldOut
    wording = Wording("arm", "", "", "", "")

    @property
    def flagged(self) -> Bools:
        return self.held.flagged

    @property
    def usual(self) -> Floats:
        return self.model.profile.nuisances.usual_arms(self.held.propensity)

    def bounds(self) -> Floats:
        forecast, limits = forecast_of(self.model), self.model.profile.limits
        tail = forecast.fcr / limits.kept_sides.sum()
        each = [
            forecast.distribution.quantiles(self.held.predicted, arm, np.array([tail, 1 - tail]))
            for arm in range(self.flagged.shape[1])
        ]
        return limits.opened(np.stack(each, axis=1))

    def chance(self, ends: tuple[float, float]) -> Floats:
        return chances(forecast_of(self.model).distribution, self.held.predicted, ends)


@dataclass(frozen=True)
class Limit:
    """A risk, with the held-out rows that are to show it."""

    held: HeldOut
    ends: tuple[float, float]
    risk: float


@dataclass(frozen=True)
class Confirmed:
    """Each is (arms, limits)."""

    # The least chance at which the arm may be given.
    threshold: Floats
    # Where it is infinite only for want of rows.
    too_few: Bools

    def barred(self, options: Options, chance: Floats) -> Bools:
        """(rows, arms, limits): what stands against each arm that would have been chosen."""
        barred, arms = np.zeros(chance.shape, dtype=bool), np.arange(chance.shape[1])
        for _ in arms:
            chosen = options.only(clear_of(barred)).choose()[:, None] == arms
            barred |= chosen[..., None] & (chance < self.threshold)
        return barred


def clear_of(barred: Bools) -> Bools:
    return ~np.asarray(barred.any(axis=-1))


def confirm(options: Options, chance: Floats, limits: Sequence[Limit]) -> Confirmed:
    """`options` are of the held-out rows, and `chance` is (rows, arms, limits)."""
    shape, arms = chance.shape[1:], np.arange(chance.shape[1])
    found = Confirmed(np.zeros(shape), np.zeros(shape, dtype=bool))

    def raise_one() -> bool:
        left = options.only(clear_of(found.barred(options, chance)))
        given = left.choose()[:, None] == arms
        # The commonest first, since those whom it loses may be the rows that confirm another.
        for arm in np.argsort(-given.sum(axis=0), kind="stable"):
            for k, limit in enumerate(limits if np.isfinite(found.threshold[arm]).all() else ()):
                held = replace(limit.held, flagged=~(given & (arms == arm)))
                check = check_risk_on(held, chance[..., k], limit.ends, limit.risk)
                if check.threshold > max(found.threshold[arm, k], 1 - limit.risk):
                    found.threshold[arm, k] = check.threshold
                    found.too_few[arm, k] = check.shortfall is not None
                    return True
        return False

    for _ in range(_MOST_TURNS):
        if not raise_one():
            break
    return found
