"""The average effects as a trial's paper gives them: by arm, against the control, and by subgroup.

Counts are of rows as they came. Every estimate is the AIPW's, and so allows for the weights, the
units and censoring. Nothing here is about one person, so a model file may hold it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from bpcore.codec.packing import stored
from bpcore.conformal.rates import Estimate
from bpcore.data.cohort import Cohort
from bpcore.data.groups import Grouping
from bpcore.effects.aipw import AIPW, UNKNOWN, Sampled
from bpcore.effects.interaction import can_be_compared, interaction_p_value
from bpcore.effects.number_needed import NumberNeeded, number_needed
from bpcore.effects.ratio import risk_ratio
from bpcore.effects.survival import crude_survival
from bpcore.numerics.arrays import Bools, Ints

# As many as a forest plot can show of one column.
MOST_SUBGROUPS = 40
# By judgement: a density ratio is smooth, and leaves about this much to people whom a target lacks.
_IN_TARGET = 0.2


@stored("trial_count")
@dataclass(frozen=True)
class Count:
    # The rows that have an outcome, censored or not; None for events where it is a number.
    rows: int
    events: int | None


@stored("trial_arm")
@dataclass(frozen=True)
class ArmFigures:
    people: int
    # Every row of the arm, and then those with an outcome.
    rows: int
    observed: Count
    censored: int
    # If everyone had the arm: the mean outcome, and the chance of an event.
    mean: Estimate
    risk: Estimate | None
    # For times: the share with no event before the horizon, and the same of the arm's own rows.
    survival: Estimate | None
    kaplan_meier: Estimate | None


@stored("trial_difference")
@dataclass(frozen=True)
class Difference:
    effect: Estimate
    standard_error: float
    # Two-sided. With hidden confounding, the largest that it allows.
    p_value: float


@stored("trial_contrast")
@dataclass(frozen=True)
class Contrast:
    mean: Difference
    # Where there are events.
    risk: Difference | None = None
    risk_ratio: Estimate | None = None
    number_needed: NumberNeeded | None = None


@stored("trial_subgroup")
@dataclass(frozen=True)
class Subgroup:
    label: str
    # By arm.
    observed: dict[str, Count]
    effect: dict[str, Estimate]
    # The arms for which it has too few rows to enter the test of interaction.
    untested: list[str]
    # Where a target holds hardly anyone of this group, which then has no effect to give.
    outside_target: bool = False


@stored("trial_subgroups")
@dataclass(frozen=True)
class Subgroups:
    column: str
    # Empty where there are more than `MOST_SUBGROUPS`.
    groups: list[Subgroup]
    # By arm: the p-value of the test that its effect is the same in every group.
    interaction: dict[str, float]


@stored("trial_figures")
@dataclass(frozen=True)
class TrialFigures:
    arms: dict[str, ArmFigures]
    # For each arm but the control.
    contrasts: dict[str, Contrast]
    subgroups: list[Subgroups]


def trial_figures(
    means: AIPW, risks: AIPW | None, odds: float, horizon: float | None, limits: tuple[float, float]
) -> TrialFigures:
    """`risks` averages 1 for an event and 0 for none. `limits` are those of the outcome."""
    data: Cohort = means.rows.data
    events = None if risks is None else risks.values == 1
    arms = {}
    for arm, label in enumerate(data.arms):
        own, mean = data.arm == arm, means.mean((1.0, arm), odds=odds)
        risk = None if risks is None else risks.share(arm, odds)
        crude = crude_survival(data.take(own), horizon)
        arms[label] = ArmFigures(
            people=len(np.unique(data.person[own])),
            rows=int(own.sum()),
            observed=_count(own & data.recorded, events),
            censored=int((own & data.censored).sum()),
            mean=Estimate(*np.clip(list(vars(mean).values()), *limits).tolist()),
            risk=risk,
            survival=risk.taken_from(1) if risk and crude else None,
            kaplan_meier=crude,
        )
    contrasts = {
        label: _contrast(means, risks, arm, odds) for arm, label in enumerate(data.arms) if arm
    }
    columns = () if data.subgroup is None else data.subgroup.T
    subgroups = [
        _subgroups(means, events, grouping, codes, odds)
        for grouping, codes in zip(data.groupings, columns, strict=True)
    ]
    return TrialFigures(arms, contrasts, subgroups)


def _count(rows: Bools, events: Bools | None) -> Count:
    return Count(int(rows.sum()), None if events is None else int((rows & events).sum()))


def _difference(aipw: AIPW, arm: int, odds: float) -> Difference:
    terms = (1.0, arm), (-1.0, 0)
    found, hidden = aipw.sampled(*terms), aipw.hidden(*terms, odds=odds)
    if found is None or found.units < 2 or not found.error:
        return Difference(aipw.effect(arm, odds), math.nan, math.nan)
    beyond = max(found.estimate - hidden[0], -found.estimate - hidden[1], 0.0)
    p_value = 2 * stdtr(found.units - 1, -beyond / found.error)
    return Difference(found.interval(*hidden), found.error, float(p_value))


def _contrast(means: AIPW, risks: AIPW | None, arm: int, odds: float) -> Contrast:
    mean = _difference(means, arm, odds)
    if risks is None:
        return Contrast(mean)
    risk = mean if risks is means else _difference(risks, arm, odds)
    return Contrast(mean, risk, risk_ratio(risks, arm, odds), number_needed(risk.effect))


def _subgroups(
    means: AIPW, events: Bools | None, grouping: Grouping, codes: Ints, odds: float
) -> Subgroups:
    data: Cohort = means.rows.data
    if len(grouping.labels) > MOST_SUBGROUPS:
        return Subgroups(grouping.name, [], dict.fromkeys(data.arms[1:], math.nan))
    groups = []
    compared: dict[str, list[Sampled]] = {label: [] for label in data.arms[1:]}
    for code, name in enumerate(grouping.labels):
        inside = codes == code
        part, counted = means.among(inside), inside & data.recorded
        counts = {
            label: _count(counted & (data.arm == k), events) for k, label in enumerate(data.arms)
        }
        effects, untested = {}, []
        in_rows = np.average(inside, weights=data.design_weight)
        is_outside = bool(data.target and means.rows.share(inside) < _IN_TARGET * in_rows)
        for arm, label in enumerate(data.arms[1:], 1):
            terms = (1.0, arm), (-1.0, 0)
            found = None if is_outside else part.sampled(*terms)
            effects[label] = found.interval(*part.hidden(*terms, odds=odds)) if found else UNKNOWN
            if found and can_be_compared(found):
                compared[label].append(found)
            else:
                untested.append(label)
        groups.append(Subgroup(name, counts, effects, untested, is_outside))
    p_values = {label: interaction_p_value(effects) for label, effects in compared.items()}
    return Subgroups(grouping.name, groups, p_values)
