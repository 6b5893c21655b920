"""What a model keeps for its chances, means and averages."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace

import numpy as np

from bpcore.codec.packing import stored
from bpcore.conformal.clustering import intraclass_correlation, new_weight
from bpcore.conformal.rates import Estimate
from bpcore.data.cohort import UNNAMED, Cohort
from bpcore.data.encoder import Encoder
from bpcore.data.groups import Grouping
from bpcore.diagnostics.overlap import Records
from bpcore.effects.aipw import AIPW
from bpcore.effects.background import Background
from bpcore.effects.causes import Causes, fit_causes
from bpcore.effects.confounding import Sensitivity, effect_warnings, sensitivity
from bpcore.effects.group_confounding import confounding_groups
from bpcore.effects.targeting import missed_groups, targeted
from bpcore.effects.trial import TrialFigures, trial_figures
from bpcore.learners.location_scale import OutcomePredictions
from bpcore.moved import renamed_fields
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.numerics.splits import at_most, generator, one_row_each
from bpcore.outcome.kinds import OutcomeKind
from bpcore.outcome.model import (
    Distribution,
    OutcomeModel,
    as_if_new,
    chances,
    in_own_context,
    means,
    within,
)
from bpcore.outcome.transform import Transform
from bpcore.rules.conditions import Rule, state_rule
from bpcore.rules.search import Aim, RuleSearch
from bpcore.settings import Settings
from bpcore.weights import WeightedRows

# Limits on the model's size and the search's time.
_HELD_OUT_ROWS, _SEARCHED_PEOPLE = 5_000, 20_000
# By judgement: as many rules as a report has room for, each of a tenth of the people or more.
_MOST_RULES, _SMALLEST_KIND = 3, 0.1


@stored("held_out")
@renamed_fields(signals="predicted")
@dataclass(frozen=True)
class HeldOut:
    """Out-of-fold predictions and outcomes, to check recommendations for a range not yet known."""

    predicted: OutcomePredictions
    arm: Ints
    y: Floats
    weight: Floats
    # (rows, arms).
    propensity: Floats
    flagged: Bools
    # The rest came with format 4. Older models recommend without allowing for luck, as they did.
    cautious: bool = False
    unit: Ints | None = None
    # Of the residuals within a unit.
    correlation: float = 1.0
    # Since format 5.
    allows_for_light_events: bool = False
    tells_luck: bool = False

    @classmethod
    def of(
        cls, rows: WeightedRows, predicted: OutcomePredictions, transform: Transform
    ) -> "HeldOut":
        """With no covariates, which a model file need not give away."""
        data = rows.data
        alike = intraclass_correlation(transform(data.y) - predicted.mean[rows.own], data.unit)
        columns = data.arm, data.y, rows.weights.importance, rows.nuisance.propensity, rows.flagged
        return cls(predicted, *columns, True, data.unit, alike, True, True)

    def effective_rows(self, rows: Ints | Bools) -> float:
        weights, unit = self.weight[rows], None if self.unit is None else self.unit[rows]
        return float(weights.sum() / new_weight(weights, unit, self.correlation))


@stored("effect_rule")
@dataclass(frozen=True)
class EffectRule:
    """People in whom an arm's effect seemed, in training, higher (+1) or lower (-1)."""

    arm: int
    rule: Rule
    direction: int
    # Above 0 where it stands out even allowing for the search. Test rows must still check it.
    evidence: float
    # Since format 5: the effect in those people, and in the others.
    effects: tuple[Estimate, ...] = ()


@stored("forecast")
@dataclass(frozen=True)
class Forecast:
    distribution: Distribution
    held_out: HeldOut
    # As the fit required them.
    fcr: float
    odds: float
    # For everyone (group None) and then each group: arm, estimate, low and high.
    effects: Records
    effect_rules: tuple[EffectRule, ...]
    causes: Causes | None = None
    # For each arm but the control, and what limits the effects. Both came with format 4.
    sensitivity: tuple[Sensitivity, ...] = ()
    warnings: tuple[str, ...] = ()
    # None before format 4.
    background: Background | None = None
    # With doses: the mean outcome if everyone had each level.
    curve: tuple[Estimate, ...] = ()
    # For each arm, the offset that makes the model agree with its average effects, if it did not.
    targeting: Floats | None = None
    # A guarantee is of the bounds as they were calibrated.
    targets_bounds: bool = False
    disagreements: tuple[str, ...] = ()
    # Since format 5, which keeps every fold's model.
    gives_intervals: bool = False
    # Since format 5: each column of groups, with its bands.
    groupings: tuple[Grouping, ...] = ()
    trial: TrialFigures | None = None
    # Of the outcome, the treatment and the event.
    column_names: tuple[str, str, str] = UNNAMED


@dataclass(frozen=True)
class Everyone:
    """Rows that stand for the whole population, seen or not, with out-of-fold predictions."""

    rows: WeightedRows[Cohort]
    fold: Ints
    model: OutcomeModel
    at_levels: OutcomePredictions
    as_received: OutcomePredictions
    # For the people of any target.
    of_target: OutcomePredictions | None = None

    def aipw(
        self,
        outcome: OutcomeKind,
        distribution: Distribution,
        ends: tuple[float, float] | None = None,
    ) -> AIPW:
        """Of the outcome or, given `ends`, of its being between them."""

        def expect(predicted: OutcomePredictions, under: Distribution = distribution) -> Floats:
            plain = predicted.uncorrected
            return chances(under, plain, ends) if ends else means(under, plain)

        # An out-of-fold propensity betrays the arms of a row's few fellows, as in a small site, and
        # so its own. AIPW adjusts in its own way.
        expected = own = expect(self.at_levels)
        received = in_own_context(self.model, self.rows, self.as_received)
        if received is not self.at_levels:
            own = expect(received, distribution.in_known_context())
        theirs = expect(self.of_target) if self.of_target else None
        y = within(self.rows.data.y, ends) if ends else self.rows.data.y
        aipw = AIPW(self.rows, y, expected, own[self.rows.own], theirs)
        return aipw.completing(outcome.completed(self.rows, y, distribution, received))

    def risks(self, means: AIPW, outcome: OutcomeKind, distribution: Distribution) -> AIPW | None:
        """Of an event: the higher of two values, or a time that ends early. A number has none."""
        if outcome.two_values is not None:
            return means.rescaled(*outcome.two_values)
        if outcome.natural_range is None:
            return None
        return self.aipw(outcome, distribution, outcome.natural_range).rescaled(1, 0)


@dataclass(frozen=True)
class Averages:
    """The fields of a `Forecast` that are about the population, and not about the model."""

    effects: Records
    causes: Causes | None
    sensitivity: tuple[Sensitivity, ...]
    warnings: tuple[str, ...]
    curve: tuple[Estimate, ...]
    trial: TrialFigures | None


Curve = Callable[[AIPW, float], tuple[Estimate, ...]]


def fit_averages(
    everyone: Everyone,
    aipw: AIPW,
    outcome: OutcomeKind,
    distribution: Distribution,
    settings: Settings,
    curve: Curve,
) -> Averages:
    rows, predicted, odds = everyone.rows, everyone.as_received, settings.hidden_confounding
    by_group: dict[str | None, AIPW] = {None: aipw}
    for index, label in enumerate(rows.data.group_labels):
        by_group[label] = aipw.among(np.asarray(rows.data.group == index))
    risks, limits = everyone.risks(aipw, outcome, distribution), outcome.limits
    trial = trial_figures(aipw, risks, odds, rows.data.horizon, (limits.low, limits.high))
    return Averages(
        effects=tuple(
            {"group": group, "arm": rows.data.arms[arm], **asdict(part.effect(arm, odds))}
            for group, part in by_group.items()
            for arm in range(1, rows.arm_count)
        ),
        causes=fit_causes(
            rows,
            everyone.fold,
            outcome,
            predicted,
            in_own_context(everyone.model, rows, predicted),
            distribution,
            settings,
        ),
        sensitivity=tuple(
            sensitivity(aipw.by_odds((1.0, arm), (-1.0, 0)), rows, arm)
            for arm in range(1, rows.arm_count)
        ),
        warnings=()
        if rows.data.randomised
        else (
            *effect_warnings(rows.data, aipw.adjustment.shrunk),
            *confounding_groups(aipw, trial),
        ),
        curve=curve(aipw, odds),
        trial=trial,
    )


def fit_forecast(
    everyone: Everyone,
    outcome: OutcomeKind,
    distribution: Distribution,
    settings: Settings,
    curve: Curve,
) -> Forecast:
    rng, odds = generator(settings.seed, "forecast"), settings.hidden_confounding
    rows, predicted = everyone.rows, everyone.as_received
    aipw = everyone.aipw(outcome, distribution)
    kept = at_most(np.flatnonzero(rows.data.seen), _HELD_OUT_ROWS, rng)
    rules = _effect_rules(aipw, rows.data.encoder, odds, rng)
    as_new = as_if_new(everyone.model, rows, predicted).take(kept)
    held_out = HeldOut.of(rows.take(kept), as_new, outcome.limits.transform)
    people = everyone.of_target or everyone.at_levels
    weights = None if everyone.of_target else rows.weights.population
    targets_bounds = settings.calibration == "cross" and settings.confidence is None
    targets_bounds &= outcome.bounds_follow_the_mean
    targeting, disagreements = targeted(
        aipw, everyone.model, distribution, people, weights, targets_bounds
    )
    averages = fit_averages(everyone, aipw, outcome, distribution, settings, curve)
    expected = aipw.expected
    if targeting is not None:
        expected = means(distribution, everyone.model.shifted(everyone.at_levels, targeting[None]))
    return Forecast(
        distribution,
        held_out,
        settings.fcr,
        odds,
        effect_rules=rules,
        background=Background.fit(rows, expected, generator(settings.seed, "background")),
        targeting=targeting,
        targets_bounds=targets_bounds,
        disagreements=(*disagreements, *missed_groups(aipw, expected, averages.effects)),
        gives_intervals=True,
        column_names=rows.data.column_names,
        groupings=rows.data.groupings,
        **vars(averages),
    )


def _effect_rules(
    aipw: AIPW, encoder: Encoder, odds: float, rng: np.random.Generator
) -> tuple[EffectRule, ...]:
    """For each arm, the people with the highest and the lowest effect; the clearest few."""
    trusted = np.flatnonzero(~aipw.rows.flagged.any(axis=1))
    searched = trusted[one_row_each(aipw.rows.data.unit[trusted], _SEARCHED_PEOPLE, rng)]
    rows = aipw.rows.take(searched)
    if len(X := rows.data.X) < 100:
        return ()
    # One row stands for the whole of its person.
    weights = rows.weights.population * rows.data.rows_a_person
    search, rules = RuleSearch(X), []
    for arm in range(1, rows.arm_count):
        scores = (aipw.scores(arm) - aipw.scores(0))[searched]
        scores = scores.clip(*np.quantile(scores, [0.01, 0.99]))
        scores = weights * (scores - np.average(scores, weights=weights))
        taken: list[Bools] = []
        for direction in (1, -1):
            aim = Aim.contrast(direction * scores, fewest=_SMALLEST_KIND * len(X))
            found = [
                (max(aim.of(one.inside), 0) ** 2 / 2 - one.cost, one)
                for one in search.boxes(aim, aim, most=2)
            ]
            # The rest of a kind already named is no second finding.
            found = [p for p in found if all((p[1].inside == t).mean() > 0.1 for t in taken)]
            if found:
                evidence, best = max(found, key=lambda pair: pair[0])
                taken.append(best.inside)
                rule = state_rule(best.conditions, X, encoder)
                rules.append(EffectRule(arm, rule, direction, float(evidence)))
    return tuple(
        replace(one, effects=effects_across(aipw, one.rule.holds(aipw.rows.data.X), one.arm, odds))
        for one in sorted(rules, key=lambda rule: -rule.evidence)[:_MOST_RULES]
    )


def effects_across(aipw: AIPW, inside: Bools, arm: int, odds: float) -> tuple[Estimate, Estimate]:
    """The arm's effect in the unflagged people inside, and in those outside."""
    trusted = ~aipw.rows.flagged[:, [0, arm]].any(axis=1)
    effect, others = (aipw.among(trusted & side).effect(arm, odds) for side in (inside, ~inside))
    return effect, others
