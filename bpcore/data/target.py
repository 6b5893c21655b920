"""The covariates of the people whom a model is for, where they are not those of its rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bpcore.codec.packing import stored
from bpcore.data.encoder import Encoder
from bpcore.data.names import listing, locate
from bpcore.data.vectors import as_frame
from bpcore.errors import InputError
from bpcore.numerics.arrays import Bools, Floats
from bpcore.numerics.splits import at_most, generator

# By judgement, the fewest that a classifier can be cross-fitted on; and a limit on time.
FEWEST_PEOPLE, _MOST = 20, 50_000


@stored("target")
@dataclass(frozen=True)
class Target:
    X: Floats
    # Who has no category or blank that the rows lack.
    familiar: Bools
    # The covariates with a category or a blank that the rows never had.
    unseen: tuple[str, ...]


def read_target(people: Any, encoder: Encoder) -> Target:
    frame = as_frame(people)
    if len(frame) < FEWEST_PEOPLE:
        raise InputError(
            f"The target has {len(frame):,} people, and {FEWEST_PEOPLE} are needed to tell what "
            "they are like. Add more, or leave out target."
        )
    if isinstance(people, pd.DataFrame):
        found = locate(list(encoder.columns), list(frame.columns))
        if absent := [name for name, k in zip(encoder.columns, found, strict=True) if k is None]:
            raise InputError(
                f"The target lacks the covariate {listing(absent)}. Add it there. Leaving it out "
                "of the covariates is safe only if it had no part in choosing the treatment."
            )
    try:
        encoded = encoder.transform(frame)
    except InputError as error:
        raise InputError(f"In the target: {error}") from error
    kept = at_most(np.arange(len(frame)), _MOST, generator(0, "target"))
    columns = zip(encoder.covariates, encoder.find(frame.columns), strict=True)
    unseen = tuple(
        one.name
        for one, k in columns
        if one.encode(frame.iloc[kept, k], np.zeros((len(kept), len(one.feature_names)))).any()
    )
    return Target(encoded.matrix[kept], ~encoded.unseen[kept], unseen)
