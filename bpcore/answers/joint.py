"""One pass of a model of several outcomes over a user's rows, and the methods that ask for it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bpcore.answers.methods import Groups, Propensity, Range, Table, documented_rows
from bpcore.answers.prediction import Prediction, as_text, predict
from bpcore.data.names import about_outcome
from bpcore.errors import InputError
from bpcore.fitted.joint import Ends, JointModel
from bpcore.numerics.arrays import Floats
from bpcore.numerics.cores import using_cores
from bpcore.policy.by_outcomes import ByOutcomes, JointChoice
from bpcore.policy.joint_rule import find_joint_rule
from bpcore.settings import check_correlation
from bpcore.treatment.arms import ArmMenu, recommendation

Ranges: TypeAlias = Mapping[str, Range | None]
Risk: TypeAlias = float | Mapping[str, float | None] | None
Worth: TypeAlias = Mapping[str, float | None] | None


@dataclass(frozen=True)
class JointPrediction:
    joint: JointModel
    each: dict[str, Prediction]

    @property
    def first(self) -> Prediction:
        return next(iter(self.each.values()))

    def all_safe(self, ends: Mapping[str, Ends]) -> Floats:
        predicted = {name: self.each[name].people.predicted for name in ends}
        return self.first.people.remembered(
            tuple(ends.items()), lambda: self.joint.all_safe(predicted, ends)
        )

    def each_chance(self, ends: Mapping[str, Ends]) -> dict[str, Floats]:
        return {name: self.each[name].people.chance(ends[name]) for name in ends}

    def choice(self, policy: ByOutcomes) -> JointChoice:
        all_safe = None if isinstance(policy.risk, dict) else self.all_safe(policy.ends)
        return policy.choose({k: ArmMenu(self.each[k].people) for k in policy.ends}, all_safe)

    def outcomes(self) -> pd.DataFrame:
        parts = (one.outcomes().add_prefix(f"{name}_") for name, one in self.each.items())
        return pd.concat(parts, axis=1)

    def flags(self) -> pd.DataFrame:
        tables = [one.flags() for one in self.each.values()]
        names = dict.fromkeys(name for table in tables for name in table)
        raised = {name: np.any([t[name] for t in tables if name in t], axis=0) for name in names}
        return pd.DataFrame(raised, self.first.index)

    def chances(self, ends: Mapping[str, Ends], interval: float | None = None) -> pd.DataFrame:
        parts = [self.each[k].chances(ends[k], interval).add_prefix(f"{k}_") for k in ends]
        return pd.concat([self.first.by_arm("chance", self.all_safe(ends)), *parts], axis=1)

    def decisions(self, policy: ByOutcomes) -> pd.DataFrame:
        choice = self.choice(policy)
        columns = recommendation(self.first.arms, choice, choice.safe, choice.unsafe)
        return as_text(columns, self.first.index)

    def table(
        self, policy: ByOutcomes | None, correlation: float | None, interval: float | None
    ) -> pd.DataFrame:
        """With no prefix: the first outcome's bounds, effects and means, as a model of it alone
        gives them; and the flags, the recommendation and the chance, which are of all."""
        own = {}
        for name, one in self.each.items():
            with about_outcome(name):
                own[name] = one.table(None, None, correlation, interval).drop(
                    columns=[*one.flags()]
                )
        parts = [next(iter(own.values())), self.flags()]
        if policy is not None:
            parts += [self.decisions(policy), self.chances(policy.ends, interval)]
        return pd.concat([*parts, *(own[name].add_prefix(f"{name}_") for name in own)], axis=1)


def predict_jointly(
    joint: JointModel, X: Any, groups: Any = None, propensity: Any = None
) -> JointPrediction:
    each = {name: predict(model, X, groups, propensity) for name, model in joint.models.items()}
    return JointPrediction(joint, each)


class JointAnswers:
    """The half of `JointBounds` that reads the fitted model. It needs no scikit-learn."""

    joint_: JointModel

    def _fitted(self) -> JointModel:
        return self.joint_

    def _predict(self, X: Table, groups: Groups, propensity: Propensity) -> JointPrediction:
        joint = self._fitted()
        with using_cores(next(iter(joint.params.values()))["n_jobs"]):
            return predict_jointly(joint, X, groups, propensity)

    @documented_rows
    def predict_bounds(
        self, X: Table, *, groups: Groups = None, propensity: Propensity = None
    ) -> pd.DataFrame:
        """Each person's bounds on each outcome under each arm, which hold together.

        Parameters
        ----------
        {new_rows}

        Returns
        -------
        DataFrame of shape (rows, 2 * outcomes * arms)
            `<outcome>_lower_<arm>` and `<outcome>_upper_<arm>`, on X's index.
        """
        return self._predict(X, groups, propensity).outcomes()

    @documented_rows
    def predict_chance(
        self, X: Table, safe_ranges: Ranges, *, groups: Groups = None, propensity: Propensity = None
    ) -> pd.DataFrame:
        """The chance that all of a person's outcomes are safe, under each arm.

        Parameters
        ----------
        {new_rows}
        safe_ranges : mapping from outcome to (low, high)
            An outcome that is left out does not count.

        Returns
        -------
        DataFrame
            `chance_<arm>` for all together, and `<outcome>_chance_<arm>` for each.
        """
        ends = ByOutcomes.checked(self._fitted(), safe_ranges).ends
        return self._predict(X, groups, propensity).chances(ends)

    @documented_rows
    def recommend(
        self,
        X: Table,
        safe_ranges: Ranges,
        risk: Risk = None,
        worth: Worth = None,
        *,
        groups: Groups = None,
        propensity: Propensity = None,
    ) -> pd.DataFrame:
        """The best of the unflagged arms that meet every outcome's risk, if any does.

        Parameters
        ----------
        {new_rows}
        safe_ranges : mapping from outcome to (low, high)
        risk : float, or mapping from outcome to float, optional
            The accepted chance that any outcome is unsafe, or that each one is. An outcome with
            no risk must have both its bounds in its range. A risk of 1 rules out nothing.
        worth : mapping from outcome to float, optional
            What being safe on each is worth: 1 for the first outcome that has a range, and 0 for
            the others, unless given. The best arm has the highest sum of worth times chance.

        Returns
        -------
        DataFrame of shape (rows, arms + 2)
            `status_<arm>`, `recommendation`, and a `reason` that names each outcome which ruled
            out an arm.
        """
        policy = ByOutcomes.checked(self._fitted(), safe_ranges, risk, worth)
        return self._predict(X, groups, propensity).decisions(policy)

    @documented_rows
    def simple_rule(
        self,
        X: Table,
        safe_ranges: Ranges,
        risk: Risk = None,
        worth: Worth = None,
        *,
        groups: Groups = None,
        propensity: Propensity = None,
    ) -> pd.DataFrame:
        """The tree of at most two levels that is closest to `recommend` for these people.

        Parameters
        ----------
        {new_rows}
        safe_ranges, risk, worth
            As in `recommend`.

        Returns
        -------
        DataFrame with a row for each line of the rule
            `rule` in words, how many `people` of X it holds, their `arm` (missing for none), and
            how many of them are `excepted`, since that arm is flagged or ruled out for them.
        """
        policy = ByOutcomes.checked(self._fitted(), safe_ranges, risk, worth)
        found = self._predict(X, groups, propensity)
        chances, people = found.each_chance(policy.ends), found.first.people.X
        weight = np.ones(len(people))
        return find_joint_rule(policy, found.choice(policy), chances, people, weight).table()

    @documented_rows
    def predict_table(
        self,
        X: Table,
        safe_ranges: Ranges | None = None,
        *,
        risk: Risk = None,
        worth: Worth = None,
        correlation: float | None = None,
        interval: float | None = None,
        groups: Groups = None,
        propensity: Propensity = None,
    ) -> pd.DataFrame:
        """Every answer, in one pass.

        Parameters
        ----------
        {new_rows}
        safe_ranges, risk, worth
            As in `recommend`.
        correlation, interval : float, optional
            As in `PotentialOutcomeBounds.predict_table`.

        Returns
        -------
        DataFrame
            Each outcome's bounds, effects, means and chances, prefixed `<outcome>_`. With no
            prefix: the first outcome's bounds, effects and means again; any outcome's flags; the
            recommendation; and `chance_<arm>`, that all are safe.
        """
        joint, policy = self._fitted(), None
        if safe_ranges:
            policy = ByOutcomes.checked(joint, safe_ranges, risk, worth)
        elif risk or worth:
            raise InputError("A risk or a worth needs a safe range: say which outcomes are safe.")
        if correlation is not None:
            correlation = check_correlation(correlation, next(iter(joint.params.values())))
        return self._predict(X, groups, propensity).table(policy, correlation, interval)
