"""Notice an export that has stopped, or that has lost rows."""

import os
from dataclasses import dataclass

from bpcore.errors import InputError
from tasks.io.store import Entry
from tasks.ops.runtime.clock import readable, timestamp

# A fall to under this share of the rows of any of the last few exports is a loss.
_LEAST_SHARE, EXPORTS_REMEMBERED = 0.8, 3


def stale_after() -> int:
    """How many runs in a row may find nothing new before the operator is told."""
    text = os.environ.get("BP_STALE_AFTER") or "3"
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"BP_STALE_AFTER is {text!r}. Give a number of runs, such as 3.")
    return int(text)


@dataclass(frozen=True)
class Freshness:
    """What the retrainings of a study have seen of its data."""

    digest: str
    since: str
    # Retrainings that have found the same data since the one that first read it.
    repeats: int
    # The rows of the last few different exports, with this one last.
    rows: list[int]
    # Each set of columns that has ever been found to give away the outcome.
    leaks: list[list[str]]

    @classmethod
    def of(cls, ingested: Entry, noted: dict | None, *, queued: bool = False) -> "Freshness":
        facts, before = ingested.facts, cls(**noted) if noted else cls("", "", 0, [], [])
        leaks = [*before.leaks, *(leak for leak in facts["leaks"] if leak not in before.leaks)][
            -20:
        ]
        if before.digest == facts["data_digest"]:
            return cls(
                before.digest, before.since, before.repeats + (not queued), before.rows, leaks
            )
        usable = sum(facts["rows"].values()) - facts["rows"]["dropped"]
        rows = [*before.rows[-EXPORTS_REMEMBERED:], usable]
        return cls(facts["data_digest"], timestamp(), 0, rows, leaks)

    def staleness(self) -> str | None:
        if self.repeats < stale_after():
            return None
        return (
            f"The data has not changed in the {self.repeats} retrainings since "
            f"{readable(self.since)}. Check the job that exports it."
        )

    def loss(self) -> str | None:
        if self.rows[-1] >= _LEAST_SHARE * max(self.rows):
            return None
        return f"the data has {self.rows[-1]:,} rows, where it lately had {max(self.rows):,}"
