"""What a study's budget says of one person: an arm is bought where its gain is cheap enough."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bpcore.answers import Offers, at_price
from bpcore.fitted.model import Model
from bpcore.numerics.arrays import Bools

# The scores have a `reason` already, which is the recommendation's.
PREFIX = "budget_"


@dataclass(frozen=True)
class Threshold:
    # The most that a unit of gain may cost, so that the study's people spend no more than its
    # budget. None where that buys everything.
    price: float | None
    # The aim for which it was found. Under another, the same price would spend another sum.
    safe_range: tuple[float | None, float | None] | None
    risk: float | None
    budget_per_person: float | None = None


def opposed_aims(model: Model, safe_range: Any, better: str | None) -> tuple[str, ...]:
    """A warning, where `better` leads away from a safe range that is open to one side."""
    if safe_range is None or better is None:
        return ()
    safer = model.profile.limits.better(model.profile.outcome.check_range(safe_range))
    if safer != {"higher": -1, "lower": 1}.get(better):
        return ()
    return (
        f"`better` is {better}, but the safe range asks for {'higher' if safer > 0 else 'lower'} "
        "outcomes, so the money buys a move away from it. Correct one of the two.",
    )


def at_threshold(offered: Offers, threshold: Threshold | None, index: pd.Index) -> pd.DataFrame:
    price = math.inf if threshold is None or threshold.price is None else threshold.price
    found = at_price(offered, price)
    table = found.table(index)
    if offered.doubts:
        # One person's answer has nowhere else to carry a warning.
        table.loc[found.arm > 0, "reason"] += f". {' '.join(offered.doubts)}"
    return as_scores(table)


def unanswered(index: pd.Index, reason: str) -> pd.DataFrame:
    """The same columns, so that a client need not ask which it was given."""
    gaps = {"arm": None, "cost": math.nan, "gain": math.nan}
    return _with_gaps(as_scores(pd.DataFrame(gaps | {"reason": reason}, index)))


def spread_out(answers: pd.DataFrame, answered: Bools, index: pd.Index, why: str) -> pd.DataFrame:
    """`answers` are for the rows that were `answered`. The others are told `why` not."""
    others = unanswered(index[~answered], why)
    order = np.argsort(np.r_[np.flatnonzero(answered), np.flatnonzero(~answered)])
    return pd.concat([_with_gaps(answers), others]).iloc[order]


def _with_gaps(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype({f"{PREFIX}{name}": "Float64" for name in ("cost", "gain")})


def as_scores(table: pd.DataFrame) -> pd.DataFrame:
    """MLflow's server would write a gap as NaN, which is not JSON; None becomes null."""
    arm = table["arm"].astype(object).where(table["arm"].notna(), None)
    return table.assign(arm=arm).add_prefix(PREFIX)
