"""A model as a finding reads it."""

import pandas as pd

from bpcore.answers.methods import Answers
from bpcore.parameters import Parameters


class Fitted(Parameters, Answers):
    """An estimator's attributes, with the parameters that it was fitted with and none set since."""

    dropped_: dict[str, int]
    warnings_: tuple[str, ...]
    notes_: tuple[str, ...]
    candidates_: pd.DataFrame
    overlap_: pd.DataFrame

    @classmethod
    def of(cls, estimator: Answers) -> "Fitted":
        fitted = cls()
        vars(fitted).update(vars(estimator) | estimator._as_fitted)
        return fitted
