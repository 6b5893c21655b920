"""Carry out a plan. Each part can be repeated, so a removal that was cut short can go on."""

import shutil
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta

import numpy as np

from bpcore.errors import InputError
from tasks.io.store import open_store, pruning
from tasks.io.study.schema import Study
from tasks.io.tables.copies import sweep_copies
from tasks.ops.erasure.people import People
from tasks.ops.erasure.plan import Plan
from tasks.ops.erasure.remains import look_again
from tasks.ops.erasure.traces import erase_traces
from tasks.ops.monitoring.ledger import LEDGER_FILE, Ledger
from tasks.ops.monitoring.new_rows import read_rows
from tasks.ops.monitoring.series import ledger_of
from tasks.ops.monitoring.watches import watches_of
from tasks.ops.runtime.activity import running
from tasks.ops.runtime.home import Home
from tasks.ops.tracking import retention
from tasks.ops.tracking.registry import Registry
from tasks.ops.tracking.runs import MONITORED, Run, open_run
from tasks.ops.tracking.studies import logged_rows, with_logged_outcomes

# What no command of ours can see.
BEYOND_REACH = (
    "Backups and copies of the home or of a team's databases, earlier exports, the history of a "
    "Delta or Iceberg table, a study's `target`, files of predictions, and reports or models that "
    "were copied elsewhere.",
    "A server that has loaded a removed version keeps it until it is restarted.",
)


def carry_out(
    plan: Plan, home: Home, registry: Registry, study: Study, people: People
) -> list[str]:
    """Returns a sentence for each thing that remains, or could not be checked."""
    for run_id in plan.ledgers:
        _strike_out(open_run(registry.client, run_id), study, people)
    # A monitor is known by its champion's run, so it goes before that does.
    left = retention.remove(registry, sorted(plan.runs, key=lambda run: run.kind != "monitor"))
    # Fitted stages hold rows without their identifiers, so no entry can be shown to lack them.
    # What a store refuses to delete is found when we look again.
    with suppress(OSError):
        pruning.prune(open_store(), timedelta.min)
    sweep_copies()
    if busy := running(home):
        left.append(
            f"`bp {busy[0]['job']}` of {busy[0]['name']} is under way, and may have read them. "
            "Run this again once it has ended."
        )
    else:
        for leftover in home.work_folder().glob("tmp*"):
            shutil.rmtree(leftover, ignore_errors=True)
    return [*left, *erase_traces(home, people), *look_again(home, registry, people)]


def _strike_out(series: Run, study: Study, people: People) -> None:
    """The evidence and the alarm stay: they are sums over everyone who was counted.

    An outcome's key does not say whose it is, so only those of rows that are still known are kept.
    """
    ledger, known = ledger_of(series), [np.zeros(0, np.uint64)]
    assert ledger is not None
    champion = open_run(series.client, series.client.get_run(series.id).data.tags[MONITORED])
    with suppress(InputError):
        watches = watches_of(champion)
        rows = with_logged_outcomes(champion, logged_rows(champion), len(watches[0].sides))
        known += [watch.keys(rows) for watch in watches]
        rows = read_rows(study, watches[0].sides, champion)
        known += [watch.keys(rows) for watch in watches]

    def without(ledger: Ledger) -> Ledger:
        return replace(
            ledger,
            counted_people=np.setdiff1d(ledger.counted_people, people.keys.ravel()),
            old_outcomes=np.intersect1d(ledger.old_outcomes, np.concatenate(known)),
            outcomes=tuple(map(without, ledger.outcomes)),
        )

    series.log_file(LEDGER_FILE, without(ledger).to_bytes())
