"""What a retraining tells the operator. Each function returns the warnings for its result."""

from collections.abc import Sequence
from typing import Any

from bpcore.data.names import listing
from tasks.ops.messages.notices import Notices, Problem
from tasks.ops.retraining.contest import Judged
from tasks.ops.retraining.drift import drifted_covariates
from tasks.ops.retraining.freshness import Freshness
from tasks.ops.retraining.gate import Verdict
from tasks.ops.retraining.holds import Hold


def tell_of_data(notices: Notices, seen: Freshness, holds: Sequence[Hold]) -> list[str]:
    found = {Problem.STALE: seen.staleness(), Problem.SHRANK: None, Problem.LEAK: None}
    for hold in holds:
        if hold.problem in found:
            found[hold.problem] = f"Nothing can be promoted: {hold.reason}"
    over = [problem for problem, text in found.items() if not text]
    notices.clear(*over, *[Problem.HELD] * all(hold.problem != Problem.HELD for hold in holds))
    for problem, text in found.items():
        if text:
            notices.report(problem, text)
    return [text for text in found.values() if text]


def monitors_alarm(notices: Notices) -> list[str]:
    """The gate judges old rows too, and so can find no fault where the monitor has found one."""
    return [
        f"`bp monitor` has raised the alarm. {one['text']}"
        for one in notices.standing()
        if (one["problem"], one["job"]) == ("misses", "monitor")
    ]


def tell_of_drift(notices: Notices, champion: int, drift: dict[str, Any]) -> list[str]:
    if not (drifted := drifted_covariates(drift)):
        return []
    text = (
        f"New rows differ from those that version {champion} was trained on in {listing(drifted)}."
    )
    notices.report(Problem.DRIFT, text, [f"{champion} {name}" for name in drifted])
    return [text]


def tell_of_verdict(
    notices: Notices, verdict: Verdict, judged: Judged, holds: Sequence[Hold], champion: int | None
) -> None:
    """`champion` is the version that is the champion after the verdict."""
    if verdict.promoted:
        news = [f"Version {champion} is the champion.", verdict.reason, *judged.warnings]
        if monitors_alarm(notices):
            news.append(
                "`bp monitor` had raised the alarm on the last champion. If the outcome has "
                "changed, and the export still has rows from before, this one may miss too."
            )
        notices.champion_changed(" ".join(news))
    elif verdict.champion_misses:
        text = f"Version {champion} misses the required FCR, and is still served. {verdict.reason}"
        notices.clear(Problem.FAILED)
        notices.report(Problem.MISSES, text, [champion])
    elif verdict.alarm:
        notices.report(Problem.FAILED, verdict.reason, ["no model passes the gate"])
    elif verdict.held and holds[0].problem == Problem.HELD:
        notices.report(Problem.HELD, verdict.reason)
