"""What a row or a column seems to mean, where that is not what its role assumes.

In: a table's covariates, treatment and outcome, as the user gave them.
Out: suspicions, each with the mend for a command and for Python.
Imports: the rest of `data`.
"""

from bpcore.data.meanings.outcome_columns import late_dates, time_at_risk
from bpcore.data.meanings.suspicion import Inspected, Suspicion
from bpcore.data.meanings.treatment_columns import (
    finer_treatment,
    other_arms,
    saved_weights,
    sequences,
)
from bpcore.data.meanings.visits import baseline_rows

__all__ = ["Inspected", "Suspicion", "suspicions"]


def suspicions(table: Inspected) -> list[Suspicion]:
    """The gravest first. No column is suspected twice."""
    found: list[Suspicion] = []
    checks = baseline_rows, other_arms, finer_treatment, saved_weights, sequences
    for check in (*checks, time_at_risk, late_dates):
        one = check(table)
        if one and not any(one.columns[0] in earlier.columns for earlier in found):
            found.append(one)
    return found
