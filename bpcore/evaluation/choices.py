"""What the rows say of each way to choose an arm."""

from dataclasses import astuple, dataclass, field, replace

import numpy as np
import pandas as pd

from bpcore.conformal.rates import Estimate, miss_rate
from bpcore.evaluation.misses import JudgedModel
from bpcore.evaluation.shares import Shares
from bpcore.numerics.arrays import Bools, Ints
from bpcore.outcome.model import within
from bpcore.policy.by_risk import ByRisk
from bpcore.policy.options import NO_CHOICE
from bpcore.policy.simple_rule import SimpleRule
from bpcore.treatment.arms import Advised, AsReceived

_UNTESTED = Estimate(np.nan, 0.0, 1.0)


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

    Where that arm's share is extrapolated, the people for whom it is flagged add nothing.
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
    # Of one of several outcomes: each other arm's share, less the control's.
    against_control: dict[str, Estimate] = field(default_factory=dict)


def judge_choices(
    judged: JudgedModel,
    tested: Shares,
    overall: Shares,
    *,
    safe: bool,
    risk: float | None = None,
    rule: SimpleRule | None = None,
    is_amended: bool = False,
    jointly: Ints | None = None,
) -> Decision:
    """`safe` says that the range holds the outcomes that are wanted, and `is_amended` that the
    test rows had a say in the rule. `jointly` is each row's arm under the recommendations and under
    the rule, where other outcomes had a say in those.

    One arm for all needs no test, so its share is `overall`'s. A learnt policy's is the test rows',
    less their luck: what they add to `overall` for the same mix of arms.
    """
    prediction, arms, ends = judged.prediction, judged.prediction.arms, tested.ends
    in_range, received, observed = within(judged.outcomes, ends), judged.received, tested.observed
    rows = observed.rows
    # Current practice comes last, where NO_CHOICE finds it.
    fixed, by_test = (
        [shares.everyone_on(arm) for arm in (*range(len(arms)), NO_CHOICE)]
        for shares in (overall, tested)
    )
    luck = np.nan_to_num([a.estimate - b.estimate for a, b in zip(by_test, fixed, strict=True)])

    def share(advised: Advised, among: Bools | None = None) -> Estimate:
        return tested.under(
            advised.arm, received.chance_if(advised, observed.expected, ends), among
        )

    def mix(arm: Ints) -> np.ndarray:
        return judged.rows.share(arm[:, None] == [*range(len(arms)), NO_CHOICE])

    def value(advised: Advised) -> Estimate:
        if len(only := np.unique(advised.arm)) == 1 and (advised.at_levels or only[0] < 0):
            return fixed[only[0]]
        moved = np.subtract(astuple(share(advised)), mix(advised.arm) @ luck)
        return Estimate(*moved.clip(0, 1).tolist())

    def advice(advised: Advised) -> Advice:
        taken = advised.arm[:, None] == np.arange(len(arms))
        row, arm = np.nonzero(taken & judged.known)
        unsafe = miss_rate(in_range[row, arm] == 0, judged.weights[row, arm], rows.data.unit[row])
        if not received.exact and len(row):
            # These rows had a treatment near the advised one, which may be far less safe than it.
            inside = share(advised, advised.arm != NO_CHOICE)
            unsafe = inside.taken_from(1)
        given = dict(zip(arms, judged.rows.share(taken).tolist(), strict=True))
        return Advice(value(advised), given, unsafe, len(row))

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

    decision = Decision(*ends, fixed[NO_CHOICE], dict(zip(arms, fixed, strict=False)))
    if not safe:
        return decision
    if jointly is not None:
        leads = {arms[arm]: overall.lead(arm, 0, None) for arm in range(1, len(arms))}
        by_model, by_card = (advice(Advised(given)) for given in jointly.T)
        return replace(decision, recommended=by_model, by_rule=by_card, against_control=leads)
    recommended = advice_at(risk, prediction.decisions(ends, risk))
    if risk is not None:
        shortfall = ByRisk(prediction.model, ends, risk).check.shortfall
        recommended = replace(recommended, shortfall=shortfall)
    best, by_rule = prediction.decisions(ends, 1.0), None
    if rule is not None:
        by_rule = advice(Advised(given := rule.arms_for(prediction.people)))
        if is_amended and len(np.unique(given[given != NO_CHOICE])) > 1:
            by_rule = replace(by_rule, in_range=_UNTESTED, unsafe=_UNTESTED, rows=0)
    decision = replace(
        decision, recommended=recommended, best_chance=advice_at(1.0, best), by_rule=by_rule
    )
    best_level = AsReceived(prediction.people, rows.data).advised(best).arm
    return replace(decision, by_person=_lead(tested, best_level, judged, decision))


def untested_choices(judged: JudgedModel, shares: Shares, risk: float | None) -> Decision:
    """Training rows can say who would be given which arm, and not how that would turn out."""
    prediction, arms, ends = judged.prediction, judged.prediction.arms, shares.ends
    advised = judged.received.advised(prediction.decisions(ends, risk)).arm
    given = judged.rows.share(advised[:, None] == np.arange(len(arms))).tolist()
    shortfall = None if risk is None else ByRisk(prediction.model, ends, risk).check.shortfall
    return Decision(
        *ends,
        shares.everyone_on(NO_CHOICE),
        {label: shares.everyone_on(arm) for arm, label in enumerate(arms)},
        Advice(_UNTESTED, dict(zip(arms, given, strict=True)), _UNTESTED, 0, shortfall),
    )


def _lead(tested: Shares, best: Ints, judged: JudgedModel, decision: Decision) -> Lead | None:
    """Being ahead of each arm is one claim, so the number of arms needs no allowance."""
    assert decision.best_chance is not None
    chosen, flagged, gains = np.maximum(best, 0), judged.rows.flagged, {}
    extrapolated = judged.prediction.model.profile.extrapolated(
        judged.prediction.people.forecast.fcr
    )
    for arm, (label, share) in enumerate(decision.all_on.items()):
        # An arm that is flagged for everyone is no rival.
        if flagged[:, arm].all():
            continue
        rival = np.where(flagged[:, arm], chosen, arm)
        gain = tested.observed.mean((1.0, chosen), (-1.0, rival), odds=tested.odds)
        if label not in extrapolated and (rival != chosen).any():
            # The difference of the two shares as they are shown, with its own paired interval.
            moved = decision.best_chance.in_range.estimate - share.estimate - gain.estimate
            gain = Estimate(*np.add(astuple(gain), moved).tolist())
        gains[label] = gain
    if not gains or np.isnan([gain.estimate for gain in gains.values()]).any():
        return None
    closest = min(gains, key=lambda label: gains[label].estimate)
    return Lead(closest, gains[closest], all(gain.low > 0 for gain in gains.values()))
