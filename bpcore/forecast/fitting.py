"""Cross-fit the signals, and keep what chances, means and averages are read from."""

from dataclasses import asdict, dataclass

import numpy as np

from bpcore.codec.packing import stored
from bpcore.errors import InputError
from bpcore.forecast.averages import Observed
from bpcore.forecast.distribution import Distribution, fit_distribution
from bpcore.forecast.times import TimeDistribution, TimeModel
from bpcore.inputs.cohort import Cohort
from bpcore.inputs.scale import Scale
from bpcore.learners.hazards import fit_hazards
from bpcore.learners.sample import Sample
from bpcore.learners.signals import SignalModel, Signals, fit_signals
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.numerics.cores import for_each
from bpcore.numerics.splits import at_most, generator, one_row_each
from bpcore.rules.conditions import Rule, state_rule
from bpcore.rules.search import Aim, RuleSearch
from bpcore.settings import Settings
from bpcore.weights.overlap import Records
from bpcore.weights.rows import Rows
from bpcore.weights.weighting import Weighting

_HELD_OUT_ROWS = 5_000
_AVERAGED_ROWS = 100_000
_SEARCHED_PEOPLE = 20_000
_MOST_RULES = 3
_SMALLEST_KIND = 0.1


@dataclass(frozen=True)
class Learned:
    """A model of the signals, and its out-of-fold signals for the cohort's `rows`, in order."""

    model: SignalModel | TimeModel
    rows: Ints
    signals: Signals

    def signals_of(self, cohort: Cohort, weighting: Weighting, rows: Ints) -> Signals:
        """For any of the cohort's rows, never from a model that learnt from the row."""
        place = np.minimum(self.rows.searchsorted(rows), len(self.rows) - 1)
        signals, others = self.signals.take(place), np.flatnonzero(self.rows[place] != rows)

        def fill(part: Ints) -> None:
            new = self.model.predict(cohort.X[rows[part]], weighting.modelled[rows[part]])
            for name, values in vars(signals).items():
                if values is not None:
                    values[part] = getattr(new, name)

        for_each(fill, np.array_split(others, len(others) // 30_000 + 1) if len(others) else ())
        return signals


def learn(
    cohort: Cohort, weighting: Weighting, rows: Ints, fold: Ints, settings: Settings, scale: Scale
) -> Learned:
    """`rows` may hold censored people, who tell that the event had not come while they stayed."""
    X, arm, y, arms = cohort.X[rows], cohort.arm[rows], cohort.y[rows], len(cohort.arms)
    if not np.isnan(y).any():
        model, signals = fit_signals(
            Sample(X, arm, y, arms, settings.seed),
            fold,
            weighting.modelled[rows],
            settings.learner,
            names=cohort.encoder,
            light=settings.kernel == "linear",
        )
        return Learned(model, rows, signals)
    if settings.learner is not None:
        raise InputError(
            "A learner of your own cannot use censored times. Leave out learner or event."
        )
    assert cohort.followed is not None and cohort.horizon is not None
    if not (ended := y < cohort.horizon).any():
        raise InputError("No training row had the event before the horizon. Use a longer horizon.")
    sample = Sample(X, arm, cohort.followed[rows], arms, settings.seed)
    hazards, log_rates = fit_hazards(sample, ended, fold, cohort.counts(rows))
    times = TimeModel(hazards, cohort.horizon, settings.fcr if scale.side == "lower" else None)
    return Learned(times, rows, times.signals(log_rates))


@stored("held_out")
@dataclass(frozen=True)
class HeldOut:
    """Out-of-fold signals and outcomes, to check recommendations for a range not yet known."""

    signals: Signals
    arm: Ints
    y: Floats
    weight: Floats
    # (rows, arms).
    propensity: Floats
    flagged: Bools


@stored("effect_rule")
@dataclass(frozen=True)
class EffectRule:
    """People in whom an arm's effect seemed, in training, higher (+1) or lower (-1)."""

    arm: int
    rule: Rule
    direction: int
    # Above 0 where it stands out even allowing for the search. Test rows must still check it.
    evidence: float


@stored("forecast")
@dataclass(frozen=True)
class Forecast:
    distribution: Distribution | TimeDistribution
    held_out: HeldOut
    # As the fit required them.
    fcr: float
    odds: float
    # For everyone (group None) and then each group: arm, estimate, low and high.
    effects: Records
    effect_rules: tuple[EffectRule, ...]


def fit_forecast(
    cohort: Cohort,
    weighting: Weighting,
    rows: Rows,
    learned: Learned,
    scale: Scale,
    settings: Settings,
) -> Forecast:
    assert rows.signals is not None
    distribution: Distribution | TimeDistribution
    if isinstance(learned.model, TimeModel):
        distribution = learned.model.distribution
    else:
        distribution = fit_distribution(rows, rows.signals, scale)
    rng, arms = generator(settings.seed, "forecast"), range(len(cohort.arms))
    kept = at_most(np.arange(len(rows.y)), _HELD_OUT_ROWS, rng)
    held_out = HeldOut(
        rows.signals.take(kept),
        rows.arm[kept],
        rows.y[kept],
        rows.weight[kept],
        rows.propensity[kept],
        rows.flagged[kept],
    )

    weights = weighting.weigh(cohort)
    used = at_most(np.flatnonzero(weights.standing), _AVERAGED_ROWS, rng)
    signals = learned.signals_of(cohort, weighting, used)
    observed = Observed(
        expected=np.column_stack([distribution.mean(signals, arm) for arm in arms]),
        arm=cohort.arm[used],
        value=cohort.y[used],
        weight=weights.weight[used],
        certain=weights.certain[used],
        standing=weights.standing[used],
        person=cohort.person[used],
    )
    by_group: dict[str | None, Observed] = {None: observed}
    if cohort.group is not None:
        for index, label in enumerate(cohort.group_labels):
            by_group[label] = observed.take(cohort.group[used] == index)
    odds = settings.hidden_confounding
    effects = tuple(
        {"group": group, "arm": cohort.arms[arm], **asdict(part.effect(arm, odds))}
        for group, part in by_group.items()
        for arm in arms[1:]
    )
    trusted = np.flatnonzero(~(weighting.rare | weighting.rarely_seen)[used].any(axis=1))
    searched = trusted[one_row_each(observed.person[trusted], _SEARCHED_PEOPLE, rng)]
    rules = _effect_rules(observed.take(searched), cohort.X[used[searched]], cohort)
    return Forecast(distribution, held_out, settings.fcr, odds, effects, rules)


def _effect_rules(observed: Observed, X: Floats, cohort: Cohort) -> tuple[EffectRule, ...]:
    """For each arm, the people with the highest and the lowest effect; the clearest few."""
    if len(X) < 100:
        return ()
    search, rules = RuleSearch(X), []
    for arm in range(1, len(cohort.arms)):
        scores = observed.scores(arm) - observed.scores(0)
        scores = scores.clip(*np.quantile(scores, [0.01, 0.99]))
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
                rule = state_rule(best.conditions, X, cohort.encoder)
                rules.append(EffectRule(arm, rule, direction, float(evidence)))
    return tuple(sorted(rules, key=lambda rule: -rule.evidence)[:_MOST_RULES])
