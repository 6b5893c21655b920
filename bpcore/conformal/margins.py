"""Set an arm's margins in the way that its calibration says."""

from dataclasses import dataclass, replace

import numpy as np

from bpcore.codec.packing import stored
from bpcore.conformal.clustering import design_effect, new_weight
from bpcore.conformal.rule import Evidence, MarginRule, Requirement, margin_rule
from bpcore.numerics.arrays import Bools

# Algorithm 1's grid, in standard deviations of the arm's residuals.
PAPER_MARGINS = np.array([0, 1 / 8, 1 / 4, 1 / 2, 1, 2, 4])


@stored("margins")
@dataclass(frozen=True)
class Margins:
    """For everyone, then for each group where groups are calibrated."""

    outcome: tuple[MarginRule, ...]
    effect: tuple[MarginRule, ...]


@dataclass(frozen=True)
class Calibrator:
    method: str
    # The size of the arm's residuals, in the scores' units.
    noise: float
    # Multiplies the FCR, to allow for the choice among candidates and for averaging the folds.
    discount: float = 1.0
    # Of the scores within a unit. At 1, a new person weighs as much as a whole unit does.
    correlation: float = 1.0
    # Whether a unit is a cluster, and so weighs more than the new person who is asked about.
    clustered: bool = False

    def rule(self, evidence: Evidence, required: Requirement) -> MarginRule:
        if self.clustered:
            effect = design_effect(evidence.weights, evidence.person, self.correlation)
            evidence = replace(evidence, design_effect=effect)
        rule = margin_rule(evidence, required)
        if self.method == "split":
            return replace(rule, capacities=rule.capacities / (evidence.design_effect or 1.0))
        typical = new_weight(evidence.weights, evidence.person, self.correlation)
        margin = float(rule(typical))
        if np.isinf(margin):
            return MarginRule.constant(margin)
        if self.method == "paper":
            # The least margin on the grid that passes, a new row being counted as missed.
            grid = self.noise * PAPER_MARGINS
            return MarginRule.constant(np.append(grid, np.inf)[grid.searchsorted(margin)])
        aim = replace(required, fcr=required.fcr * self.discount)
        # The rows may support the required FCR and not a stricter one: then cover them all.
        margin = float(margin_rule(evidence, aim)(typical))
        return MarginRule.constant(min(margin, rule.margins[-1]))

    def rules(
        self,
        evidence: Evidence,
        required: Requirement,
        groups: list[np.ndarray],
        covered: Bools,
    ) -> tuple[MarginRule, ...]:
        """For everyone, then for each group. Each also holds among the `covered` rows alone."""
        rules = []
        for rows in (np.arange(len(evidence.scores)), *groups):
            rule = self.rule(evidence.take(rows), required)
            if not covered[rows].all():
                unflagged = evidence.take(rows[covered[rows]])
                among = plain = self.rule(unflagged, required)
                if required.odds > 1:
                    # Higher odds must not excuse the margin from holding among these rows.
                    plain = self.rule(unflagged, replace(required, odds=1.0))
                rule = rule.at_least(among) if np.isfinite(plain(1.0)) else rule
            rules.append(rule)
        return tuple(rules)
