"""Set an arm's margins in the way that its calibration says."""

from dataclasses import dataclass, replace

import numpy as np

from bpcore.codec.packing import stored
from bpcore.conformal.rule import (
    MarginRule,
    Requirement,
    margin_rule,
    shortfall,
    tail_length,
    typical_weight,
)
from bpcore.numerics.arrays import Floats, Ints

# Algorithm 1's grid, in standard deviations of the arm's residuals.
PAPER_MARGINS = np.array([0, 1 / 8, 1 / 4, 1 / 2, 1, 2, 4])


@dataclass(frozen=True)
class Evidence:
    """Scores of rows that the bounds were not fitted on."""

    scores: Floats
    weights: Floats
    person: Ints

    def take(self, rows: np.ndarray) -> "Evidence":
        return Evidence(self.scores[rows], self.weights[rows], self.person[rows])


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
    # Lowers the FCR to allow for the choice among candidates.
    discount: float = 1.0

    def rule(self, evidence: Evidence, required: Requirement) -> MarginRule:
        scores, weights, person = evidence.scores, evidence.weights, evidence.person
        rule = margin_rule(scores, weights, required, person)
        typical = typical_weight(weights, person)
        if self.method == "split":
            # A new person brings as many rows as the others did.
            return replace(rule, capacities=rule.capacities * typical_weight(weights) / typical)
        margin = float(rule(typical))
        if np.isinf(margin):
            return MarginRule.constant(margin)
        if self.method == "paper":
            # The least margin on the grid that passes, a new row being counted as missed.
            grid = self.noise * PAPER_MARGINS
            return MarginRule.constant(np.append(grid, np.inf)[grid.searchsorted(margin)])
        stricter = replace(required, fcr=required.fcr * self.discount)
        margin = float(margin_rule(scores, weights, stricter, person)(typical))
        if np.isinf(margin):
            # The rows support the required FCR but not the discounted one. Go past the largest
            # score by as much as an exponential tail would need.
            lacking = shortfall(weights, typical, stricter, person)
            margin = rule.margins[-1] + tail_length(scores, weights) * np.log(max(lacking, 1))
        return MarginRule.constant(margin)

    def margins(
        self, evidence: Evidence, required: Requirement, groups: list[np.ndarray]
    ) -> Margins:
        parts = [evidence, *(evidence.take(rows) for rows in groups)]
        return Margins(
            tuple(self.rule(part, required) for part in parts),
            tuple(self.rule(part, required.halved()) for part in parts),
        )
