"""The evidence that a model misses too often, in a form that may be looked at every night.

Each new person is a bet that the FCR is above the required one. With `u` their weight and `m`
their share of misses, the stake is multiplied by

    1 + rate * u * (m - required)

which averages at most 1 for as long as the weighted FCR is the required one or less. By Ville's
inequality, a stake of 1 then ever reaches 20 with a chance of at most 5%. So that a long good
record cannot hide a late change, the stake is paid in by parts, one at each check, as in the
procedure of Shiryaev and Roberts.
"""

from dataclasses import dataclass

import numpy as np

from bpcore.conformal.rates import log_bets
from bpcore.conformal.rule import person_weights, typical_weight
from bpcore.evaluation import JudgedRows
from bpcore.numerics.arrays import Floats

FALSE_ALARMS, CHECKS = 0.05, 365
# The first check gets more than its share, since a model may be wrong from the start.
_FIRST_PART = 0.2
# Each bet is the best one for an FCR whose odds are this many times the required odds.
_ODDS = np.array([2.0, 3.5])


@dataclass(frozen=True)
class Evidence:
    required: float
    # For each arm, the weight that counts as 1. It must be fixed before the rows are seen.
    unit: Floats
    # (arms, bets)
    log_stakes: Floats
    checks: int = 0

    @classmethod
    def none(cls, required: float, earlier: JudgedRows) -> "Evidence":
        """`earlier` rows of the same population give only the size of a typical weight."""
        unit = [
            typical_weight(earlier.weights[known, arm], earlier.rows.data.unit[known])
            for arm, known in enumerate(earlier.known.T)
        ]
        return cls(required, np.array(unit), np.full((len(unit), len(_ODDS)), -np.inf))

    def after(self, new: JudgedRows, watches: int = 1) -> "Evidence":
        """With one more check, on people who are in no earlier one. So many `watches` share the
        chance of a false alarm."""
        part = ((1 - _FIRST_PART) / (CHECKS - 1) if self.checks else _FIRST_PART) / watches
        gains = [self._log_gains(new, arm) for arm in range(len(self.unit))]
        stakes = np.logaddexp(self.log_stakes, np.log(part)) + np.array(gains)
        return Evidence(self.required, self.unit, stakes, self.checks + 1)

    @property
    def log_by_arm(self) -> Floats:
        """Each arm's share of the whole stake, as a multiple of what raises the alarm."""
        stakes = np.logaddexp.reduce(self.log_stakes, axis=1)
        return stakes + np.log(FALSE_ALARMS / self.log_stakes.size)

    @property
    def is_enough(self) -> bool:
        return bool(np.logaddexp.reduce(self.log_by_arm) >= 0)

    def _log_gains(self, new: JudgedRows, arm: int) -> Floats:
        known = new.known[:, arm]
        weights, person = new.weights[known, arm], new.rows.data.unit[known]
        totals = person_weights(weights, person)
        missed = person_weights(weights * new.missed[known, arm], person) / totals
        return log_bets(missed, totals / self.unit[arm], self.required, _ODDS).sum(axis=0)
