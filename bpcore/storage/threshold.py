"""What a study's budget says of one person: an arm is bought where its gain is cheap enough."""

import math
from dataclasses import dataclass

import pandas as pd

from bpcore.answers import Offers, at_price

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
    table = as_scores(pd.DataFrame(gaps | {"reason": reason}, index))
    return table.astype({f"{PREFIX}{name}": "Float64" for name in ("cost", "gain")})


def as_scores(table: pd.DataFrame) -> pd.DataFrame:
    """MLflow's server would write a gap as NaN, which is not JSON; None becomes null."""
    arm = table["arm"].astype(object).where(table["arm"].notna(), None)
    return table.assign(arm=arm).add_prefix(PREFIX)
