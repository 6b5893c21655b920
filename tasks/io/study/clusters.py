"""A study's clusters: find the column, keep each on one side of the split, and warn of a lack."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from bpcore.data.arms import find_arms
from bpcore.data.clusters import assigned_together, dependence_warnings
from bpcore.data.cohort import Cohort, number_people, number_units
from bpcore.data.doses import is_dose
from bpcore.data.encoder import kind_of
from bpcore.data.labels import as_labels
from bpcore.numerics.arrays import Bools
from tasks.io.study.roles import Roles
from tasks.io.study.row_keys import Keys, person_keys, uniform
from tasks.io.tables import Columns
from tasks.io.tables.identifiers import is_named_as_id, is_place


def find_clusters(chosen: Columns, taken: Collection[str]) -> str | None:
    """A label within which the treatment never varies. One that is no covariate must be named as
    a place, so that leaving a column out is a way to say that it is none."""
    frame = chosen.frame[chosen.frame[chosen.treatment].notna()]
    used = {*taken, chosen.treatment, chosen.outcome, chosen.id}
    names = [n for n in frame if n not in used and (n in chosen.covariates or is_place(n))]
    person = number_people(frame[chosen.id]) if chosen.id else np.arange(len(frame))
    treatment = frame[chosen.treatment]
    arm = (
        find_arms(treatment, "the treatment", doses="auto")
        if is_dose(treatment)
        else as_labels(treatment)
    ).codes
    return assigned_together(frame[names], arm, person, is_place)


def left_out_label_warnings(frame: pd.DataFrame, roles: Roles, cohort: Cohort) -> list[str]:
    if roles.clusters or roles.recipe.get("counts"):
        return []
    labels = {
        str(name): as_labels(column).codes[cohort.position]
        for name, column in frame.items()
        if name not in roles.columns
        and (is_place(str(name)) or is_named_as_id(str(name)) or kind_of(column) == "category")
    }
    return dependence_warnings(cohort, {}, labels)


def cluster_keys(rows: pd.DataFrame, roles: Roles, keys: Keys) -> Keys:
    """One key for all the rows of a cluster. A row with no cluster keeps its own."""
    assert roles.clusters
    labels = rows[roles.clusters]
    keys = np.where(labels.isna(), keys, person_keys(labels))
    person = number_people(rows[roles.id]) if roles.id else np.arange(len(rows))
    return pd.Series(keys).groupby(number_units(person, labels)).transform("first").to_numpy()


def with_every_arm(test: Bools, keys: Keys, arm: pd.Series, seed: int) -> Bools:
    """Of a few clusters, chance may draw none of an arm for the test: then its first is taken."""
    draws = uniform(keys, seed, "test")
    for own in ((arm == label).to_numpy() for label in arm.unique()):
        if not test[own].any():
            test = test | (draws == draws[own].min())
    return test
