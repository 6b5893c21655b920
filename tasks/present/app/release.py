"""The model that the page serves, with what a reader should know of it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any

from bpcore import PotentialOutcomeBounds
from bpcore.answers import Profile
from bpcore.data.events import EventCoding
from bpcore.finding.gravity import first_sentence, gravest_first, is_grave
from bpcore.finding.labels import Labels
from bpcore.finding.wording import joined
from bpcore.storage.pyfunc import ServedModel


@dataclass(frozen=True)
class Release:
    served: ServedModel
    name: str
    # The day on which it was made.
    date: str
    version: int | None = None
    # Its run's result. A model file has none, and an earlier release's lacks some keys.
    result: dict[str, Any] = field(default_factory=dict)
    event_column: str | None = None
    # What the monitor has found: reasons not to rely on it, and lesser doubts.
    alarms: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    # Tells it from a model of the same name, date and version: its run, or its file's time.
    stamp: str = ""
    # Whether a rollback has made it the champion.
    restored: bool = False

    @property
    def model(self) -> PotentialOutcomeBounds:
        return self.served.model

    @cached_property
    def each(self) -> "dict[str, Release]":
        """Every outcome as if it were served alone, where there are several."""
        results = self.result.get("outcomes", {})
        return {
            name: replace(
                self, served=one, result=results.get(name, {"outcome": name}), event_column=None
            )
            for name, one in self.served.each.items()
        }

    @property
    def outcomes(self) -> str:
        return joined([one.outcome for one in self.each.values()] or [self.outcome])

    @property
    def fcr(self) -> float:
        return self.served.joint.fcr if self.served.joint else self.model.fcr

    @property
    def profile(self) -> Profile:
        return self.model.model_.profile

    @property
    def title(self) -> str:
        return f"{f'version {self.version}' if self.version else 'the model'} of {self.date}"

    @property
    def labels(self) -> Labels:
        return Labels(self.result.get("labels", {}))

    @property
    def outcome_column(self) -> str:
        return self.result.get("outcome", "outcome" if self.profile.horizon is None else "time")

    @property
    def treatment_column(self) -> str:
        return self.result.get("treatment", "dose" if self.profile.doses else "treatment")

    @property
    def outcome(self) -> str:
        return self.labels.title(self.outcome_column)

    @property
    def treatment(self) -> str:
        return self.labels.title(self.treatment_column)

    def named(self, arm: str) -> str:
        return self.labels.equals(self.treatment_column, arm)

    def heading(self, arm: str) -> str:
        """As short as will do: a bare number needs the treatment's name."""
        name = self.labels.named_value(self.treatment_column, arm)
        return name or (self.named(arm) if arm[:1].isdigit() else arm)

    @property
    def finding(self) -> list[str]:
        """An earlier release's finding could contradict its own run, so it is not shown."""
        return self.result.get("conclusion", {}).get("answer", [])

    @property
    def training_rows(self) -> int:
        return int(self.model.overlap_["rows"].sum())

    @property
    def all_alarms(self) -> list[str]:
        leaked = list(dict.fromkeys(chain(*self.result.get("leaks", []))))
        if not leaked:
            return list(self.alarms)
        outcome = "an outcome" if self.each else self.outcome
        return [
            *self.alarms,
            f"In training, {outcome} could be read from {joined(leaked)}.",
        ]

    @property
    def warnings(self) -> list[str]:
        return gravest_first(self.result.get("warnings") or self.model.warnings_)

    @property
    def cautions(self) -> list[str]:
        grave = [f"In training: {first_sentence(text)}" for text in self.warnings if is_grave(text)]
        return [*self.doubts, *grave]

    @property
    def causes(self) -> tuple[str, ...]:
        label = self.profile.event_label
        return () if label is None else EventCoding.of(label).causes

    @property
    def event(self) -> str:
        return f"{self.event_column or 'status'} = {' or '.join(self.causes)}" * bool(self.causes)

    @property
    def held_out_fcr(self) -> dict[str, float | None]:
        """On the run's test rows. A model file knows only the rows held out within its fit."""
        if "test" not in self.result and self.served.joint:
            return dict.fromkeys(self.model.arms_)
        if "test" not in self.result:
            candidates = self.model.candidates_
            return candidates[candidates["chosen"]].set_index("arm")["fcr"].to_dict()
        unflagged_only = self.result.get("unflagged_only", ())
        return {
            arm: found["unflagged_fcr" if arm in unflagged_only else "fcr"]
            for arm, found in self.result["test"].items()
        }
