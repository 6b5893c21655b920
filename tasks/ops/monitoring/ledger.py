"""All that the monitor remembers of one champion, as one file of its run."""

import io
import json
from dataclasses import dataclass, fields, replace

import numpy as np

from bpcore.errors import InputError
from bpcore.evaluation import JudgedRows
from bpcore.numerics.arrays import Floats
from tasks.io.study.row_keys import Keys
from tasks.ops.monitoring.evidence import Evidence

LEDGER_FILE, LEDGER_FORMAT = "ledger.npz", 2


@dataclass(frozen=True)
class Ledger:
    evidence: Evidence
    # Of the outcomes that the champion was trained or tested on, and of the people counted since.
    old_outcomes: Keys
    counted_people: Keys
    # (arms, 3): the number of outcomes counted, their weight, and the weight of the misses.
    totals: Floats
    rows_differ: bool
    # Checks in a row that found no new outcome.
    idle: int = 0
    # Why the alarm was raised. It stays raised for as long as this version is the champion.
    alarm: str | None = None
    # Since format 2. With several outcomes, each one's own.
    outcomes: "tuple[Ledger, ...]" = ()

    @property
    def checks(self) -> int:
        return max(one.evidence.checks for one in (self, *self.outcomes))

    def counting(self, new: JudgedRows, people: Keys, watches: int = 1) -> "Ledger":
        weights = np.where(new.known, new.weights, 0)
        sums = np.stack([new.known, weights, weights * new.missed], axis=-1).sum(axis=0)
        return replace(
            self,
            evidence=self.evidence.after(new, watches),
            counted_people=np.union1d(self.counted_people, people[new.known.any(axis=1)]),
            totals=self.totals + sums,
            idle=0,
        )

    def to_bytes(self) -> bytes:
        values = vars(self.evidence) | {k: v for k, v in vars(self).items() if k != "evidence"}
        for number, ledger in enumerate(values.pop("outcomes")):
            values[f"outcome_{number}"] = np.frombuffer(ledger.to_bytes(), np.uint8)
        arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
        facts = {name: value for name, value in values.items() if name not in arrays}
        file = io.BytesIO()
        text = np.array(json.dumps({"format": LEDGER_FORMAT} | facts))
        np.savez(file, facts=text, **arrays)  # type: ignore[arg-type]
        return file.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Ledger":
        values = dict(np.load(io.BytesIO(content), allow_pickle=False))
        values |= json.loads(values.pop("facts").item())
        if (found := values.pop("format")) > LEDGER_FORMAT:
            raise InputError(
                f"The monitor's {LEDGER_FILE} has format {found}, and this version reads up to "
                f"{LEDGER_FORMAT}. Upgrade bounded-outcomes."
            )
        evidence = Evidence(**{field.name: values.pop(field.name) for field in fields(Evidence)})
        nested = [
            values.pop(name).tobytes() for name in list(values) if name.startswith("outcome_")
        ]
        return cls(evidence, **values, outcomes=tuple(map(cls.from_bytes, nested)))
