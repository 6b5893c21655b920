"""What the monitor keeps a count of: one outcome, or several together and then each by itself."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bpcore import PotentialOutcomeBounds
from bpcore.data.numbers import as_numbers
from bpcore.data.outcomes import read_sample_weights
from bpcore.evaluation import JudgedModel, JudgedTogether
from bpcore.numerics.arrays import Bools
from tasks.io.study.roles import CHANCE, Roles
from tasks.io.study.row_keys import Keys
from tasks.ops.monitoring.new_rows import Side, outcome_keys
from tasks.ops.tracking.models import model_of
from tasks.ops.tracking.runs import Run
from tasks.ops.tracking.studies import logged_further, logged_roles
from tasks.stages.testing.rows import judge_rows


@dataclass(frozen=True)
class Watch:
    sides: tuple[Side, ...]
    required: float

    @property
    def roles(self) -> Roles:
        return self.sides[0][0]

    @property
    def model(self) -> PotentialOutcomeBounds:
        return self.sides[0][1]

    def labelled(self, rows: pd.DataFrame) -> Bools:
        return rows[[roles.outcome for roles, _ in self.sides]].notna().all(axis=1).to_numpy()

    def keys(self, rows: pd.DataFrame) -> Keys:
        return outcome_keys(rows, self.roles, self.model, [one for one, _ in self.sides[1:]])

    def judge(self, rows: pd.DataFrame) -> JudgedModel:
        parts = [_judge(model, roles, rows) for roles, model in self.sides]
        judged = parts[0] if len(parts) == 1 else JudgedTogether.of(parts, complete_only=True)
        return judged.guaranteed()


def watches_of(champion_run: Run) -> list[Watch]:
    """The first is of the study's own FCR. Outcomes may arrive at different times, and so each of
    several also has a watch of its own, at its part of the FCR."""
    served, roles = model_of(champion_run), [logged_roles(champion_run)]
    if served.joint is None:
        return [
            Watch(((replace(roles[0], potential_outcomes={}), served.model),), served.model.fcr)
        ]
    roles = [replace(one, potential_outcomes={}) for one in (*roles, *logged_further(champion_run))]
    sides = tuple((one, served.each[one.outcome].model) for one in roles)
    return [Watch(sides, served.joint.fcr), *(Watch((side,), side[1].fcr) for side in sides)]


def _judge(model: PotentialOutcomeBounds, roles: Roles, rows: pd.DataFrame) -> JudgedModel:
    """Survey weights are scaled within each call, and must be on one scale from night to night."""
    judged = judge_rows(model, roles, rows)
    if not roles.weights and CHANCE not in rows:
        return judged
    given = as_numbers(rows[roles.weights], "the weights") if roles.weights else np.ones(len(rows))
    if CHANCE in rows:
        # An arm's rows count alike whether they come in a large table or a small file.
        stands_for, arm = 1 / rows[CHANCE].to_numpy(), judged.rows.arm
        given = given * stands_for / pd.Series(stands_for).groupby(arm).transform("mean").to_numpy()
    scaled = read_sample_weights(roles.sample_weight(rows), len(rows))
    scale = given / np.where(scaled > 0, scaled, 1)
    return replace(
        judged, rows=judged.rows.with_weights(importance=judged.rows.weights.importance * scale)
    )
