"""The AIPW estimate of a difference between policies that may each give arms by lot.

`AIPW.mean` normalises the weights anew for each policy, and so is not a sum over people. Here they
are normalised once for each arm. People whom both policies treat alike then cancel, which is what
lets a small budget have a narrow band.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from bpcore.conformal.rates import Estimate
from bpcore.conformal.rule import effective_rows
from bpcore.effects.aipw import AIPW
from bpcore.numerics.arrays import Floats


@dataclass(frozen=True)
class Contrasts:
    """A contrast is (rows, arms): each person's chance of each arm under one policy, less that
    under the other."""

    aipw: AIPW
    # The hidden confounding that the intervals allow for.
    odds: float = 1.0
    # Where the values are a yes or a no: how far apart those are. The few rows behind a small
    # contrast may all agree, however common the other value is elsewhere.
    jump: float = 0.0

    @cached_property
    def share(self) -> Floats:
        """Of the population, for each row."""
        member = self.aipw.rows.weights.member
        return member / (member.sum() or 1.0)

    @cached_property
    def _parts(self) -> Floats:
        """(rows, arms): each row's part of its own arm's weight."""
        rows = self.aipw.rows
        weights = rows.weights.importance[:, None] * (
            rows.arm[:, None] == np.arange(rows.arm_count)
        )
        return weights / np.maximum(weights.sum(axis=0), 1e-300)

    @cached_property
    def _fitted(self) -> tuple[Floats, Floats]:
        """Each arm's expected value, and what that leaves of a row's own. What the adjustment adds
        is the same in every arm, and so is in no contrast."""
        fit = self.aipw.adjustment
        left = self.aipw.residual - fit.terms @ fit.slopes
        levels = left @ self._parts
        return self.aipw.expected + levels, left - levels[self.aipw.rows.arm]

    @cached_property
    def scores(self) -> Floats:
        """(rows, arms): the doubly robust scores, each times its row's share."""
        expected, errors = self._fitted
        return self.share[:, None] * expected + self._parts * errors[:, None]

    def mean(self, contrast: Floats, priced: Floats | float = 0.0) -> Estimate:
        """Where the policy was tuned to spend a set sum on these rows, a row that takes more leaves
        less for others. `priced` is the gain that each row displaces so."""
        if not contrast[self.share > 0].any():
            return Estimate(0.0, 0.0, 0.0)
        estimate = float((contrast * self.scores).sum())
        freedom = self._freedom(contrast)
        if freedom < 1:
            return Estimate(estimate, -np.inf, np.inf)
        reach = float(stdtrit(freedom, 0.975)) * self._error(contrast, priced)
        below, above = self._hidden_bias(contrast).tolist()
        return Estimate(estimate, estimate - reach - below, estimate + reach + above)

    def _error(self, contrast: Floats, priced: Floats | float) -> float:
        """From each unit's influence, with the small-sample corrections of `AIPW`."""
        fit, unit = self.aipw.adjustment, self.aipw.rows.data.unit
        (expected, errors), parts = self._fitted, self._parts
        by_arm = parts * (contrast + self.share @ contrast - (parts * contrast).sum(axis=0))
        factors = by_arm.sum(axis=1)
        leverage = sum(np.bincount(unit, part)[unit] * (part > 0) for part in parts.T)
        balancing = -fit.weights * (fit.centred @ (factors @ fit.terms))
        noise = factors * errors / np.sqrt(np.maximum(1 - leverage, 1e-6)) + balancing * fit.errors
        modelled = (contrast * expected).sum(axis=1) - priced
        influence = np.bincount(unit, noise) / np.sqrt(fit.noise_left(factors + balancing, unit))
        influence += np.bincount(unit, self.share * (modelled - self.share @ modelled))
        one_more = (by_arm**4).sum(axis=0) / np.maximum((by_arm**2).sum(axis=0), 1e-300)
        rare = max(self.aipw._rare_square, self.jump**2)
        return float(np.sqrt(influence @ influence + rare * one_more.sum()))

    def _freedom(self, contrast: Floats) -> float:
        """Welch and Satterthwaite's, from the effective units that each arm has among the people
        whom the policies treat differently."""
        unit, moved = self.aipw.rows.data.unit, np.abs(contrast)
        if not self.aipw.residual.any():
            return effective_rows(self.share, unit) - 1
        units = np.array(
            [effective_rows(w, unit) if w.any() else 0.0 for w in (self._parts * moved).T]
        )
        variances = (self.share @ moved) ** 2 / np.maximum(units, 1)
        return float(variances.sum() ** 2 / (variances**2 / np.maximum(units - 1, 0.1)).sum())

    def _hidden_bias(self, contrast: Floats) -> Floats:
        """How far it could lower the mean, and raise it."""
        found = np.zeros(2)
        for arm, column in enumerate(contrast.T if self.odds > 1 else ()):
            for sign in (1.0, -1.0):
                if (among := np.maximum(sign * column, 0)).any():
                    wider = self.aipw.among(among).hidden((sign, arm), odds=self.odds)
                    found += (self.share @ among) * np.array(wider)
        return found
