"""Which rows are held out for the test, which a confounding rule drops, and which train."""

import numpy as np
import pandas as pd

from bpcore.data.names import listing
from bpcore.errors import InputError
from bpcore.numerics.arrays import Bools
from tasks.io.study.checked import arm_named
from tasks.io.study.roles import KEY, Roles
from tasks.io.study.row_keys import Keys, uniform
from tasks.io.study.schema import Confound, Split, Study


def draw_test(keys: Keys, split: Split, seed: int) -> Bools:
    """With a share, a row's side depends on its own key alone. A count is met exactly."""
    if split.test < 1:
        return uniform(keys, seed, "test") < split.test
    if split.test >= len(keys):
        raise InputError(
            f"split.test asks for {split.test:,.0f} test rows, but there are only {len(keys):,}."
        )
    return _first(keys, np.ones(len(keys), bool), int(split.test), seed, "test")


def dropped_by_rule(
    in_arm: Bools, values: pd.Series, keys: Keys, rule: Confound, seed: int
) -> Bools:
    numbers = values.to_numpy(float, na_value=np.nan)
    above = -np.inf if rule.above is None else rule.above
    below = np.inf if rule.below is None else rule.below
    chosen = uniform(keys, seed, "confound") < rule.drop
    return in_arm & (numbers > above) & (numbers < below) & chosen


def draw_train(keys: Keys, available: Bools, split: Split, seed: int) -> Bools:
    if split.train is None or split.train >= available.sum():
        return available
    return _first(keys, available, split.train, seed, "train")


def thinned(rows: pd.DataFrame, roles: Roles, arms: tuple[str, ...], study: Study) -> Bools:
    """The rows that the study's confounding rule drops, if it has one."""
    if (rule := study.confound) is None:
        return np.zeros(len(rows), bool)
    in_arm = (roles.arms_of(rows) == arm_named(rule.arm, arms, "confound.arm")).to_numpy()
    return dropped_by_rule(in_arm, rows[roles.rule_column], rows[KEY].to_numpy(), rule, study.seed)


def draw_training(
    rows: pd.DataFrame, roles: Roles, arms: tuple[str, ...], study: Study
) -> tuple[Bools, Bools]:
    """Of the rows outside the test, those that train, and those that the study's rule drops."""
    by_rule = thinned(rows, roles, arms, study)
    kept = draw_train(rows[KEY].to_numpy(), ~by_rule, study.split, study.seed)
    if emptied := set(arms) - set(roles.arms_of(rows)[kept].unique()):
        raise InputError(
            f"`confound` and `split.train` leave no training row in arm {listing(emptied)}."
        )
    return kept, by_rule


def _first(keys: Keys, among: Bools, count: int, seed: int, purpose: str) -> Bools:
    """The `count` rows with the lowest draws, and any more rows of the last person."""
    draws = uniform(keys, seed, purpose)
    return among & (draws <= np.partition(draws[among], count - 1)[count - 1])
