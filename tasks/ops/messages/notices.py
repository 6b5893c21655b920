"""A study's standing problems, so that each is told once, and the messages still to be sent.

They are kept in the home, since the problem may be that MLflow or Prefect cannot be reached.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from filelock import FileLock

from tasks.ops.messages.delivery import addresses, deliver
from tasks.ops.runtime.clock import readable, timestamp
from tasks.ops.runtime.home import open_home, write_whole
from tasks.ops.runtime.progress import announce

NOTICES_FORMAT = 1
_LONGEST_QUEUE = 20


class Problem(StrEnum):
    FAILED = "a run failed"
    KILLED = "a run was killed"
    MISSES = "the champion misses"
    DRIFT = "covariates have drifted"
    STALE = "the data has stopped changing"
    SHRANK = "the data has lost rows"
    LEAK = "a covariate gives away the outcome"
    HELD = "a promotion is held"


_OF_ONE_CHAMPION = (Problem.MISSES, Problem.DRIFT, Problem.HELD)


@dataclass(frozen=True)
class Notices:
    name: str
    # The command that speaks, such as `retrain`. It clears only the problems that it found.
    job: str

    def report(self, problem: Problem, text: str, about: Sequence[object] = ("",)) -> None:
        """Send it, unless all that it is `about` has been told, by any job, and still stands."""
        with self._record() as record:
            same = [one for one in record["standing"] if one["problem"] == problem.name]
            told = {part for one in same for part in one["told"]}
            if not (own := next((one for one in same if one["job"] == self.job), None)):
                own = {"problem": problem.name, "job": self.job, "since": timestamp(), "told": []}
                record["standing"].append(own)
            own["text"] = text
            if addresses():
                own["told"] = sorted({*own["told"], *map(str, about)})
                if not told.issuperset(map(str, about)):
                    self._queue(record, problem, text, is_problem=True)

    def clear(self, *problems: Problem) -> None:
        over = [(problem.name, self.job) for problem in problems]
        with self._record() as record:
            record["standing"] = [
                one for one in record["standing"] if (one["problem"], one["job"]) not in over
            ]

    def champion_changed(self, news: str | None = None) -> None:
        """What was wrong with the last champion is over. `news` is sent as a promotion."""
        over = [problem.name for problem in _OF_ONE_CHAMPION]
        with self._record() as record:
            record["standing"] = [one for one in record["standing"] if one["problem"] not in over]
            if news and addresses():
                self._queue(record, "a new champion was promoted", news, is_problem=False)

    def standing(self) -> list[dict[str, str]]:
        shown = ("problem", "job", "since", "text")
        found = [{key: one[key] for key in shown} for one in self._read()["standing"]]
        return [one | {"problem": one["problem"].lower()} for one in found]

    def _queue(self, record: dict[str, Any], title: str, body: str, *, is_problem: bool) -> None:
        body = f"{body} ({readable(timestamp())})"
        message = {"title": f"{self.name}: {title}", "body": body, "is_problem": is_problem}
        everyone = list(addresses())
        record["queue"] += [{"to": to, "among": everyone, "message": message} for to in everyone]

    def _still_true(self, record: dict[str, Any]) -> list[dict[str, Any]]:
        """The queue, less the alerts of problems that have ended while they waited."""
        stands = {one["problem"] for one in record["standing"]}
        over = {f"{self.name}: {problem}" for problem in Problem if problem.name not in stands}
        return [entry for entry in record["queue"] if entry["message"]["title"] not in over]

    def _read(self) -> dict[str, Any]:
        with suppress(FileNotFoundError, ValueError):
            return json.loads(open_home().notices(self.name).read_bytes())
        return {"format": NOTICES_FORMAT, "standing": [], "queue": []}

    @contextmanager
    def _record(self) -> Iterator[dict[str, Any]]:
        """Every change also sends what is queued. A message that fails waits for the next one."""
        home = open_home()
        with FileLock(home.lock(f"notices-{self.name}")):
            record = self._read()
            before = json.dumps(record)
            yield record
            record["queue"] = self._still_true(record)
            if addresses():
                record["queue"] = _unsent(record["queue"])
            # On a full disk the message has gone out all the same, and will go again.
            with suppress(OSError):
                if (after := json.dumps(record)) != before:
                    write_whole(home.notices(self.name), after.encode())


def _unsent(queue: list[dict[str, Any]]) -> list[dict[str, Any]]:
    known = addresses()
    left: list[dict[str, Any]] = []
    for entry in _readdressed(queue, list(known)):
        is_down = any(other["to"] == entry["to"] for other in left)
        if is_down or not deliver(known[entry["to"]], **entry["message"]):
            left.append(entry)
    if left:
        announce(f"BP_NOTIFY did not take {len(left)} of the messages. The next run tries again.")
    return left[-_LONGEST_QUEUE:]


def _readdressed(queue: list[dict[str, Any]], known: list[str]) -> list[dict[str, Any]]:
    """An address that is mended becomes another one, so what waited for it goes to the new ones."""
    entries: list[dict[str, Any]] = []
    for entry in queue:
        if entry["to"] in known:
            entries.append(entry)
            continue
        new = [to for to in known if to not in entry.get("among", known)]
        moved = [entry | {"to": to, "among": known} for to in new]
        entries += [one for one in moved if one not in entries]
    return entries
