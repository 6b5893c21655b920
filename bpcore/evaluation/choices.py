"""What the test rows say of each way to choose an arm, and of who gains from one."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bpcore.conformal.rates import Estimate, miss_rate
from bpcore.effects.aipw import AIPW
from bpcore.evaluation.misses import JudgedModel
from bpcore.fitted.model import forecast_of
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.policy.by_risk import ByRisk
from bpcore.policy.options import NO_CHOICE
from bpcore.policy.simple_rule import SimpleRule
from bpcore.treatment.arms import Advised, AsReceived

# The chance of confirming any rule where the effect is the same for everyone: that of one side of
# a 95% interval.
_FALSE_RULE = 0.025
# With fewer outcomes than this on one side of the range, a normal interval is too short.
_FEW_OUTCOMES = 5


@dataclass(frozen=True)
class Advice:
    """One way to recommend. People to whom it gives no arm are treated as they are now."""

    in_range: Estimate
    # For each arm, the share of people to whom it is recommended.
    given: dict[str, float]
    # The share out of range among those given an arm, and how many outcomes that rests on.
    unsafe: Estimate
    rows: int
    # Where nobody is given an arm for want of rows: how many times as many it would take.
    shortfall: float | None = None


@dataclass(frozen=True)
class Lead:
    """The share in range under each person's best chance, less that under the best single arm.

    People for whom that arm is flagged add nothing, so no extrapolation can make it look better.
    """

    arm: str
    gain: Estimate
    # Whether it is ahead of every single arm by more than chance.
    shown: bool


@dataclass(frozen=True)
class Decision:
    """Shares of people whose outcome is from `low` to `high`."""

    low: float
    high: float
    current: Estimate
    all_on: dict[str, Estimate]
    # The rest need a safe range: without one, nothing says which outcomes are wanted.
    recommended: Advice | None = None
    best_chance: Advice | None = None
    by_person: Lead | None = None
    by_rule: Advice | None = None


@dataclass(frozen=True)
class Gain:
    """A rule from the training rows, and the arm's effect in the test rows on each side of it."""

    arm: str
    rule: str
    share: float
    effect: Estimate
    others: Estimate
    confirmed: bool


def within(y: Floats, ends: tuple[float, float]) -> Floats:
    """1 in the range, 0 outside it, and NaN where the outcome is not known."""
    return np.where(np.isnan(y), np.nan, (y >= ends[0]) & (y <= ends[1]))


def judge_choices(
    judged: JudgedModel,
    ends: tuple[float, float],
    *,
    safe: bool,
    risk: float | None = None,
    rule: SimpleRule | None = None,
) -> Decision:
    """`safe` says that the range holds the outcomes that are wanted."""
    prediction, arms = judged.prediction, judged.prediction.arms
    in_range, odds = within(judged.outcomes, ends), forecast_of(prediction.model).odds
    received = judged.received
    observed = _observed(judged, prediction.people.chance(ends), in_range, received.chance(ends))
    # People like those in one arm have that arm now.
    rows, usual = observed.rows, prediction.model.profile.nuisances.population_arm
    weights, is_own = rows.weights, rows.arm[:, None] == np.arange(len(arms))

    def share(advised: Advised, among: Bools | None = None) -> Estimate:
        left = advised.arm == NO_CHOICE
        policy = np.where(left, rows.arm if usual is None else usual, advised.arm)
        expected = received.chance_if(advised, observed.expected, ends)
        if usual is None and observed.own is not None:
            expected = np.where(left[:, None] & is_own, observed.own[:, None], expected)
        # Someone left to current practice stands for nobody in another arm.
        followed = observed.varied(
            expected, importance=np.where(left, weights.own_arm, weights.importance)
        )
        return _share(followed if among is None else followed.among(among), policy, odds)

    def advice(advised: Advised) -> Advice:
        taken = advised.arm[:, None] == np.arange(len(arms))
        row, arm = np.nonzero(taken & judged.known)
        unsafe = miss_rate(in_range[row, arm] == 0, judged.weights[row, arm], rows.data.unit[row])
        if not received.exact and len(row):
            # These rows had a treatment near the advised one, which may be far less safe than it.
            inside = share(advised, advised.arm != NO_CHOICE)
            unsafe = Estimate(1 - inside.estimate, 1 - inside.high, 1 - inside.low)
        given = dict(zip(arms, judged.rows.share(taken).tolist(), strict=True))
        return Advice(share(advised), given, unsafe, len(row))

    def advice_at(risk: float | None, decisions: pd.DataFrame) -> Advice:
        """Advice that has a window is checked on the rows that had a treatment in it. At a risk
        of 1, all that is unflagged is in the window."""
        found = advice(advised := received.advised(decisions))
        if advised.in_window is None or risk == 1:
            return found
        weight = judged.rows.weights.importance
        used = advised.in_window & (weight > 0)
        unsafe = miss_rate(observed.values[used] == 0, weight[used], rows.data.unit[used])
        return replace(found, unsafe=unsafe, rows=int(used.sum()))

    def everyone_on(arm: int) -> Estimate:
        return share(Advised(np.full(len(rows), arm)))

    all_on = {label: everyone_on(arm) for arm, label in enumerate(arms)}
    decision = Decision(*ends, everyone_on(NO_CHOICE), all_on)
    if not safe:
        return decision
    recommended = advice_at(risk, prediction.decisions(ends, risk))
    if risk is not None:
        shortfall = ByRisk(prediction.model, ends, risk).check.shortfall
        recommended = replace(recommended, shortfall=shortfall)
    best = prediction.decisions(ends, 1.0)
    best_level = AsReceived(prediction.people, rows.data).advised(best).arm
    return replace(
        decision,
        recommended=recommended,
        best_chance=advice_at(1.0, best),
        by_rule=advice(Advised(rule.arms_for(prediction.people))) if rule else None,
        by_person=_lead(observed, best_level, judged, odds),
    )


def check_rules(judged: JudgedModel) -> list[Gain]:
    """A rule is confirmed if the effect differs across it, in the direction seen in training."""
    prediction, gains = judged.prediction, []
    forecast = forecast_of(prediction.model)
    observed = _observed(judged, prediction.people.mean(), judged.outcomes, judged.received.mean())
    for found in forecast.effect_rules:
        trusted = ~judged.rows.flagged[:, [0, found.arm]].any(axis=1)
        inside = found.rule.holds(prediction.people.X)
        effect, others = (
            observed.among(trusted & side).effect(found.arm, forecast.odds)
            for side in (inside, ~inside)
        )
        higher, lower = (effect, others) if found.direction > 0 else (others, effect)
        # The two 95% intervals are combined, then stretched to a one-sided Bonferroni test.
        error = np.hypot(higher.estimate - higher.low, lower.high - lower.estimate)
        stretch = ndtri(1 - _FALSE_RULE / len(forecast.effect_rules)) / ndtri(0.975)
        confirmed = bool(higher.estimate - lower.estimate > stretch * error)
        share = float(judged.rows.share(inside))
        arm = prediction.arms[found.arm]
        gains.append(Gain(arm, found.rule.words, share, effect, others, confirmed))
    return gains


def _observed(judged: JudgedModel, expected: Floats, values: Floats, as_had: Floats) -> AIPW:
    """`values` is (rows, arms). True outcomes stand in for the model's, and need no correction."""
    rows = judged.rows
    # Nobody can say what a person with no known treatment has now.
    rows = rows.with_weights(member=rows.weights.member * (rows.arm >= 0))
    if judged.true_outcomes is not None:
        return AIPW(rows, values[rows.own], values)
    people, own = judged.prediction.people, values[rows.own]
    completed = people.model.profile.outcome.completed(
        rows, own, people.forecast.distribution, people.predicted
    )
    return AIPW(rows, own, expected, as_had[rows.own]).completing(completed)


def _share(observed: AIPW, policy: Ints, odds: float) -> Estimate:
    found, rows = observed.mean((1.0, policy), odds=odds), observed.rows
    ends = found.low, found.high
    used = (rows.arm == policy) & (rows.weights.importance > 0) & rows.data.seen
    inside = observed.values[used] == 1
    if min(inside.sum(), (~inside).sum()) < _FEW_OUTCOMES:
        exact = miss_rate(inside, rows.weights.importance[used], rows.data.unit[used])
        ends = min(found.low, exact.low), max(found.high, exact.high)
    return Estimate(*np.clip([found.estimate, *ends], 0, 1).tolist())


def _lead(observed: AIPW, best: Ints, judged: JudgedModel, odds: float) -> Lead | None:
    """Being ahead of each arm is one claim, so the number of arms needs no allowance."""
    chosen = np.maximum(best, 0)
    gains = [
        observed.mean((1.0, chosen), (-1.0, np.where(flagged, chosen, arm)), odds=odds)
        for arm, flagged in enumerate(judged.rows.flagged.T)
    ]
    sizes = np.array([gain.estimate for gain in gains])
    # An arm that is flagged for everyone is no rival.
    rivals = np.flatnonzero(~judged.rows.flagged.all(axis=0))
    if not len(rivals) or np.isnan(sizes[rivals]).any():
        return None
    closest = rivals[sizes[rivals].argmin()]
    shown = all(gains[arm].low > 0 for arm in rivals)
    return Lead(judged.prediction.arms[closest], gains[closest], shown)
