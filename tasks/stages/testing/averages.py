"""The rows that the average effects come from: those that trained the model, and the test's."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bpcore import FCRNotMetError, InputError
from bpcore.evaluation import AllRows, cross_fit
from bpcore.stages import AVERAGED_ROWS
from tasks.io.store import Entry
from tasks.io.study.ingestion import roles_of
from tasks.io.study.method import checked_settings, confounding_rule
from tasks.io.study.roles import KEY, ROW
from tasks.io.study.row_keys import uniform
from tasks.io.study.schema import Study
from tasks.io.study.split import draw_training, thinned
from tasks.io.study.target import TARGET

if TYPE_CHECKING:
    from bpcore import PotentialOutcomeBounds

# Enough for the baseline table, and for the effects in kinds of people.
_AMPLE_TEST_ROWS = 20_000


def all_rows(model: "PotentialOutcomeBounds", study: Study, ingested: Entry) -> AllRows | None:
    """None where they cannot be fitted as the training rows were, or would add nothing."""
    roles, train, test = roles_of(ingested), ingested.table("train"), ingested.table("test")
    kept, _ = draw_training(train, roles, model.arms_, study)
    has_shares = study.safe_range or model.model_.profile.outcome.natural_range
    # The model's own averages are then from as many rows as these would be.
    if kept.sum() >= AVERAGED_ROWS and len(test) >= _AMPLE_TEST_ROWS and not has_shares:
        return None
    # A confounding rule is a factor of every row's propensity, so it thins the test rows too.
    rows = pd.concat([train[kept], test[~thinned(test, roles, model.arms_, study)]])
    # The same people, and in the file's order, whichever of them were drawn for the test.
    rows = rows[uniform(rows[KEY].to_numpy(), 0, "averages") * len(rows) < AVERAGED_ROWS]
    rows = rows.iloc[np.argsort(rows[ROW], kind="stable")].reset_index(drop=True)
    target = ingested.table(TARGET) if TARGET in ingested.files else None
    settings, rule = checked_settings(study), confounding_rule(study, roles)
    try:
        cohort = roles.cohort(rows, study.control, model.horizon_, target)
        groups = roles.known(rows)["groups"]
        return cross_fit(model.model_, rows[roles.covariates], cohort, settings, rule, groups)
    except (FCRNotMetError, InputError):
        return None
