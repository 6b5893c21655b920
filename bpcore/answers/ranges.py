"""The values of each covariate that a model learnt from."""

import numpy as np

from bpcore.fitted.model import Model
from bpcore.learners.location_scale import LocationScaleModel
from bpcore.numerics.arrays import Floats


def seen_range(model: Model) -> Floats:
    """(2, features): the least and the greatest. Before format 5 only the learners kept them, and
    a model without those has only its flags' limits, which may be wider."""
    support = model.profile.support
    if support.seen is not None:
        return support.seen
    learners: object = model.outcome_model
    while hasattr(learners, "model"):
        learners = learners.model
    if isinstance(learners, LocationScaleModel):
        # Their further columns, such as the dose, come last.
        return np.array([learners.lowest, learners.highest])[:, : support.lowest.shape[1]]
    return np.array([support.lowest.min(axis=0), support.highest.max(axis=0)])
