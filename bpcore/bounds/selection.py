"""Judge a candidate on its out-of-fold scores. docs/method.md says what each rule is worth."""

from dataclasses import dataclass

import numpy as np

from bpcore.bounds.grid import AROUND_THE_CHANCE
from bpcore.bounds.programs import evaluate_loss
from bpcore.bounds.search import Search, Trial
from bpcore.conformal.clustering import intraclass_correlation, new_weight
from bpcore.conformal.rule import overshoots, side_scales
from bpcore.diagnostics.sufficiency import counts_members
from bpcore.features.bases import widen
from bpcore.numerics.arrays import Floats
from bpcore.outcome.limits import Limits
from bpcore.weights import WeightedRows

# Past this, more rows hardly move a mean width.
_MAX_WIDTH_ROWS = 20_000
# To displace the usual candidate, another must be narrower by this / sqrt(effective rows): about
# three standard errors of the difference. Those that won by less were mostly lucky: on new people
# they missed more often than the usual one.
_HANDICAP = 2.0
# By how many standard errors a winner's FCR looked too low, in simulations of 100 to 1,000 rows.
_LUCK = 0.4


def as_answered(bounds: Floats, moves: Floats, limits: Limits) -> Floats:
    """Modelled bounds, moved out, put in the outcome's units and cut as a new person's are."""
    in_units = limits.transform.inverse
    if limits.side == "both":
        return limits.cut(in_units(widen(bounds, moves)))
    return limits.opened(limits.cut(in_units(bounds + moves * [-1, 1]), ordered=False))


@dataclass(frozen=True)
class Scored:
    """One candidate in one arm. Scores and margins are in the units of its program."""

    sides: Floats
    # For the arm's own rows.
    scores: Floats
    # For the rows whose widths count: the bounds with no margin, and the program's unit, both on
    # the modelled scale.
    bounds: Floats
    units: Floats
    width_weights: Floats
    limits: Limits
    # How alike the scores are within a unit.
    correlation: float = 1.0

    @property
    def outcome_units(self) -> Floats:
        """The program's unit in the outcome's units, halfway between the bounds."""
        transform = self.limits.transform
        return self.units * transform.slope(transform.inverse(self.bounds.mean(axis=1)))

    def widths(self, margin: float) -> Floats:
        """Before any rounding, so that they rank the candidates smoothly."""
        moved = self.bounds + np.outer(self.units, margin * self.sides * [-1, 1])
        moved = self.limits.transform.inverse(moved)
        return self.limits.widths(moved.clip(self.limits.low, self.limits.high))

    def answered_widths(self, margin: float) -> Floats:
        moves = np.outer(self.units, margin * self.sides)
        return self.limits.widths(as_answered(self.bounds, moves, self.limits))


def row_scores(overshoot: Floats, y: Floats, sides: Floats, limits: Limits) -> Floats:
    """How far the bounds must move out to cover each row, once they are cut to the scale."""
    scores = overshoot / sides
    # A row that no bound can miss scores no more than any other.
    counted = np.where(limits.breakable(y) & limits.kept_sides, scores, scores.min(initial=0))
    # The limits come from the training rows, so a calibration row may lie beyond them.
    return np.where(limits.impossible(y), np.inf, counted.max(axis=1))


def score(search: Search, trial: Trial, arm: int) -> Scored:
    rows, settings, limits = search.rows, search.settings, search.profile.limits
    design = search.spaces[trial.candidate.family].designs[arm]
    bounds, own = trial.held_out(search, arm), rows.arm == arm
    overshoot = overshoots(bounds[own], design.residual(search.y)[own])
    as_in_paper = settings.calibration == "paper"
    even = as_in_paper or trial.candidate == AROUND_THE_CHANCE
    sides = np.ones(2) if even else side_scales(overshoot, rows.weights.importance[own])
    # A width needs no outcome, so all rows can tell it; the paper's BP-D looks at one arm's.
    counted = np.flatnonzero(own if as_in_paper and not settings.coupled else np.ones_like(own))
    counted = counted[:: len(counted) // _MAX_WIDTH_ROWS + 1]
    # Where a large arm was thinned, only the weights make the rows stand for everyone.
    plain = not as_in_paper and len(rows) <= _MAX_WIDTH_ROWS
    width_weights = (rows.weights.pooled if plain else rows.weights.importance)[counted]
    scores, correlation = row_scores(overshoot, rows.data.y[own], sides, limits), 1.0
    if counts_members(rows, settings):
        # A cluster may differ in its level, which one side tells, or in its noise.
        told = scores, overshoot[:, 0]
        correlation = max(intraclass_correlation(one, rows.data.unit[own]) for one in told)
    return Scored(
        sides=sides,
        scores=scores,
        correlation=correlation,
        bounds=design.as_modelled(bounds)[counted],
        units=design.scale[counted],
        width_weights=width_weights / width_weights.sum(),
        limits=limits,
    )


def usual_candidate(search: Search) -> str | None:
    """The one whose width follows the learned scale. The paper's search has none."""
    first = search.candidates[0]
    proportional = first.kernel == "boosted" and first.kernel_parameter == 1
    return first.name if proportional and search.settings.calibration != "paper" else None


def ranked_loss(
    search: Search, trial: Trial, own: WeightedRows, scored: Scored, margin: float
) -> float:
    """What the candidates of an arm are compared by. `own` are the arm's rows."""
    widths, usual, loss = scored.widths(margin), usual_candidate(search), search.settings.loss
    if usual not in (None, trial.candidate.name):
        # With one side, the part from the mean outcome to the open end is nobody's merit.
        open_width = scored.limits.widths(
            np.full(2, np.average(own.data.y, weights=own.weights.importance))
        )
        at_stake = max(1 - float(open_width / (scored.width_weights @ widths + 1e-300)), 0.0)
        widths = widths * (1 + at_stake * _HANDICAP / np.sqrt(own.effective_rows))
    # One bound's distance from the far end of the scale has no meaning once it is squared. And
    # squares would favour even widths over the usual candidate's, at the noisiest people's cost.
    by_mean = loss == "l2" and (scored.limits.side != "both" or usual is not None)
    return evaluate_loss("l1" if by_mean else loss, widths, scored.width_weights)


def allowing_for_choice(search: Search, trial: Trial, own: WeightedRows, scored: Scored) -> float:
    """The factor by which a winner's FCR is lowered.

    The narrowest of many is partly the luckiest in the rows that then set its margin.
    """
    if trial.candidate.name in (usual_candidate(search), AROUND_THE_CHANCE.name):
        return 1.0
    rows = own.weights.importance.sum() / new_weight(
        own.weights.importance, own.data.unit, scored.correlation
    )
    fcr = search.settings.fcr
    return max(1 - _LUCK * np.sqrt((1 - fcr) / (fcr * rows)), 0.5)
