"""Spend one budget over all the rows of a file or a folder.

A first pass finds what could be bought for each row, which is a few numbers. The allocation is
made from all of those at once, and the pass that writes the scores takes each row's share of it.
"""

import errno
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bpcore.answers import Allocation, Offers, within_budget
from bpcore.data.names import locate, quote
from bpcore.errors import InputError
from bpcore.numerics.arrays import Ints
from bpcore.storage.pyfunc import ServedModel
from bpcore.storage.threshold import as_scores
from tasks.io.study.row_keys import Keys, person_keys


@dataclass(frozen=True)
class Offered:
    """Of some rows: their offers, their numbers in their file, and the keys of their ids."""

    offers: Offers
    rows: Ints
    people: Keys

    @classmethod
    def of(
        cls, served: ServedModel, chunks: Iterable[pd.DataFrame], id: str | None, place: object
    ) -> "Offered":
        found = []
        for rows in chunks:
            (at,) = locate([id], list(rows.columns)) if id else (None,)
            ids = pd.Series([], dtype=object) if at is None else rows.iloc[:, at].dropna()
            try:
                found.append(cls(served.offers(rows), rows.index.to_numpy(), person_keys(ids)))
            except InputError as error:
                raise InputError(f"{place}: {error}") from error
        return cls.joined(found)

    @classmethod
    def joined(cls, some: Sequence["Offered"]) -> "Offered":
        first, *others = (one.offers for one in some)
        doubts = tuple(dict.fromkeys(doubt for one in some for doubt in one.offers.doubts))
        return cls(
            replace(first.followed_by(others), doubts=doubts),
            np.concatenate([one.rows for one in some]),
            np.concatenate([one.people for one in some]),
        )


@dataclass(frozen=True)
class Spending:
    offered: Offered
    allocation: Allocation

    @classmethod
    def of(cls, offered: Offered, budget: float) -> "Spending":
        return cls(offered, within_budget(offered.offers, budget))

    def table(self, start: int = 0, stop: int | None = None) -> pd.DataFrame:
        """The columns for the rows at these positions, by the rows' numbers."""
        rows = slice(start, stop)
        return as_scores(self.allocation.table(pd.Index(self.offered.rows[rows]), rows))

    def facts(self, id: str | None) -> dict[str, Any]:
        """`budget` in the JSON of `bp predict`."""
        facts, warnings = self.allocation.facts(), self.allocation.warnings()
        if waiting := facts["next_in_line"]:
            waiting["row"] = int(self.offered.rows[waiting["position"]])
        if repeats := len(self.offered.people) - len(np.unique(self.offered.people)):
            warnings.append(
                f"{repeats:,} rows repeat an earlier row's {quote(id)}. Each row is paid for by "
                "itself, so a person may be served twice. If each is to be served once, keep one "
                "row for each."
            )
        control = np.asarray(self.offered.offers.options.cost)[:, 0].sum()
        return facts | {"control_cost": float(control), "warnings": warnings}


def with_share(scores: pd.DataFrame, share: pd.DataFrame, place: object) -> pd.DataFrame:
    if not np.array_equal(scores.index, share.index):
        raise OSError(errno.EAGAIN, "The file changed while it was being read", str(place))
    return pd.concat([scores, share], axis="columns")
