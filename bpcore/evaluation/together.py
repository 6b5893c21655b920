"""Several outcomes of the same test rows: how often any is missed, and what they advise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bpcore.answers.joint import JointPrediction
from bpcore.conformal.rates import Estimate, miss_rate
from bpcore.conformal.union import first_misses
from bpcore.effects.together import complete_weights, own_weights
from bpcore.evaluation.misses import ArmResult, JudgedModel
from bpcore.evaluation.shares import Shares
from bpcore.fitted.joint import JointModel
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.outcome.model import within
from bpcore.policy.by_outcomes import ByOutcomes
from bpcore.policy.joint_rule import JointLine, JointRule, find_joint_rule

# The multiples of an outcome's worth at which the rule is found again.
_OTHER_WORTHS = 0.0, 0.5, 1.0, 2.0, 4.0


@dataclass(frozen=True, kw_only=True)
class JudgedTogether(JudgedModel):
    """A row is missed if any outcome is. The bounds and their widths are the first outcome's."""

    parts: tuple[JudgedModel, ...]
    among: Bools | bool = True
    # Whether only the rows with every outcome count, so that no row's weight depends on a miss.
    complete_only: bool = False

    @classmethod
    def of(cls, parts: Sequence[JudgedModel], complete_only: bool = False) -> "JudgedTogether":
        first = {name: getattr(parts[0], name) for name in JudgedModel.__dataclass_fields__}
        first["rows"] = replace(
            parts[0].rows,
            flagged=np.any([one.rows.flagged for one in parts], axis=0),
            covered=np.all([one.rows.covered for one in parts], axis=0),
        )
        return cls(**first, parts=tuple(parts), complete_only=complete_only)

    @cached_property
    def complete(self) -> Floats:
        """(rows, arms): the weight of the rows in which every outcome is known."""
        if self.true_outcomes is not None:
            return self.parts[0].weights
        received = self.rows.arm[:, None] == np.arange(self.rows.arm_count)
        return received * complete_weights(*own_weights([one.rows for one in self.parts]))[:, None]

    @cached_property
    def weights(self) -> Floats:
        counted = (self.rows.covered | (not self.guaranteed_only)) & np.reshape(self.among, (-1, 1))
        if self.complete_only:
            return self.complete * counted
        weights = np.stack([one.weights * counted for one in self.parts], axis=-1)
        missed = np.stack([one.missed for one in self.parts], axis=-1)
        columns = []
        for arm in range(self.rows.arm_count):
            _, outcome, factor = first_misses(missed[:, arm], weights[:, arm])
            columns.append(weights[np.arange(len(outcome)), arm, outcome] * factor)
        return np.column_stack(columns)

    @property
    def missed(self) -> Bools:
        return np.any([one.missed & one.known for one in self.parts], axis=0)

    def result(self, arm: int, among: Bools | bool = True) -> ArmResult:
        """Each outcome's weights are scaled among the very rows that a rate is of."""
        found, unflagged = (
            JudgedModel.result(replace(self, among=rows), arm, rows)
            for rows in (among, among & ~self.rows.flagged[:, arm])
        )
        rate = {"unflagged_fcr_low": unflagged.fcr_low, "unflagged_fcr_high": unflagged.fcr_high}
        return replace(found, unflagged_fcr=unflagged.fcr, **rate)  # type: ignore[arg-type]


@dataclass(frozen=True)
class AtWorth:
    """The simple rule, had one outcome another worth."""

    outcome: str
    worth: float
    weights: dict[str, float]
    rule: list[JointLine]


@dataclass(frozen=True)
class AllSafe:
    """Of one arm: the share of test rows with every outcome safe, and their mean chance of it."""

    observed: Estimate
    predicted: float


@dataclass(frozen=True)
class JointAdvice:
    # What being safe on each outcome counts for, among the arms that meet every risk.
    weights: dict[str, float] = field(default_factory=dict)
    rule: list[JointLine] = field(default_factory=list)
    by_worth: list[AtWorth] = field(default_factory=list)
    all_safe: dict[str, AllSafe] = field(default_factory=dict)
    # For each arm but the control: how the errors of its effects on the outcomes go together.
    errors_alike: dict[str, list[list[float]]] = field(default_factory=dict)


def prediction_of(joint: JointModel, judged: Mapping[str, JudgedModel]) -> JointPrediction:
    return JointPrediction(joint, {name: one.prediction for name, one in judged.items()})


def advise_jointly(
    policy: ByOutcomes, training: Mapping[str, JudgedModel], tested: Mapping[str, JudgedModel]
) -> tuple[JointAdvice, Ints]:
    """The rules are found for the covariates of `training`. With each test row's arm under the
    recommendations and under the rule, as (rows, 2)."""
    joint, ends = policy.joint, policy.ends
    people, new = prediction_of(joint, training), prediction_of(joint, tested)
    weight = next(iter(training.values())).rows.weights.population
    rules: dict[Any, JointRule] = {}

    def rule_for(asked: ByOutcomes) -> JointRule:
        if (key := tuple(asked.weights.items())) not in rules:
            given = people.choice(asked), people.each_chance(ends), people.first.people.X, weight
            rules[key] = find_joint_rule(asked, *given)
        return rules[key]

    by_worth = []
    for name in list(ends)[1:]:
        for worth in (factor * policy.weights.get(name, 1.0) for factor in _OTHER_WORTHS):
            other = ByOutcomes.checked(joint, ends, policy.risk, policy.worth | {name: worth})
            by_worth.append(AtWorth(name, worth, other.weights, rule_for(other).lines))
    rule, choice = rule_for(policy), new.choice(policy)
    arms = np.c_[choice.option, rule.arms_for(new.first.people.X, choice.options.allowed)]
    checks = _all_safe(policy, new, tested), _errors_alike(policy, tested)
    return JointAdvice(policy.weights, rule.lines, by_worth, *checks), arms


def _all_safe(
    policy: ByOutcomes, new: JointPrediction, tested: Mapping[str, JudgedModel]
) -> dict[str, AllSafe]:
    judged = JudgedTogether.of([tested[name] for name in policy.ends])
    safe = np.all([within(tested[k].outcomes, ends) == 1 for k, ends in policy.ends.items()], 0)
    chance, found = new.all_safe(policy.ends), {}
    for arm, label in enumerate(new.first.arms):
        if (known := judged.complete[:, arm] > 0).any():
            weight = judged.complete[known, arm]
            observed = miss_rate(safe[known, arm], weight, judged.rows.data.unit[known])
            predicted = np.average(chance[:, arm], weights=judged.rows.weights.population)
            found[label] = AllSafe(observed, float(predicted))
    return found


def _errors_alike(
    policy: ByOutcomes, tested: Mapping[str, JudgedModel]
) -> dict[str, list[list[float]]]:
    """The correlation, between units, of the effects' AIPW scores."""
    each = [Shares.of_test(tested[name], ends).observed for name, ends in policy.ends.items()]
    found = {}
    for arm, label in list(enumerate(policy.joint.first.profile.arms))[1:]:
        totals = []
        for one in each:
            scores, weight = one.scores(arm) - one.scores(0), one.rows.weights.population
            centred = weight * (scores - weight @ scores / (weight.sum() or 1.0))
            totals.append(np.bincount(one.rows.data.unit, centred))
        scaled = np.array([one / (np.linalg.norm(one) or 1.0) for one in totals])
        found[label] = np.where(np.eye(len(each)), 1, scaled @ scaled.T).tolist()
    return found
