"""A study with `also`, as one study for each outcome."""

from collections.abc import Iterable
from typing import Any

from bpcore.data.names import fold
from tasks.io.study.schema import FurtherOutcome, Study

# What the first outcome's keys say is not said of any other.
_OWN_KEYS = tuple(key for key in FurtherOutcome.model_fields if key != "worth")


def outcome_names(study: Study) -> list[str]:
    return [study.outcome, *study.also]


def alone(study: Study, name: str | None = None) -> Study:
    """Of one outcome, by default the first. The others' columns are none of its covariates."""
    if not study.also:
        return study
    sections: dict[str, Any] = {study.outcome: study, **study.also}
    own = sections.pop(name := name or study.outcome)
    update = {key: getattr(own, key) for key in _OWN_KEYS} | {"outcome": name, "also": {}}
    if study.covariates is None:
        spared = {*map(fold, [*_columns(name, own), *study.exclude])}
        others = (column for other in sections.items() for column in _columns(*other))
        update["exclude"] = (*study.exclude, *{c: 0 for c in others if fold(c) not in spared})
    found = study.model_copy(update=update)
    found._is_further = name != study.outcome
    return found


def _columns(name: str, keys: Study | FurtherOutcome) -> Iterable[str]:
    truth = (keys.potential_outcomes or {}).values()
    return filter(None, [name, keys.event, keys.start, keys.exposure, *truth])


def further_columns(study: Study) -> list[str]:
    return [column for section in study.also.items() for column in _columns(*section)]
