"""One check of the champion: count the new outcomes, and weigh the evidence."""

from dataclasses import asdict, dataclass, field, replace
from itertools import starmap
from typing import Any

import numpy as np
import pandas as pd

from bpcore import PotentialOutcomeBounds
from bpcore.data.names import quote
from bpcore.errors import InputError
from bpcore.evaluation import JudgedModel
from bpcore.finding.wording import joined
from bpcore.numerics.arrays import Ints
from bpcore.numerics.cores import using_cores
from tasks.io.study.schema import Study
from tasks.ops.monitoring.evidence import Evidence
from tasks.ops.monitoring.ledger import Ledger
from tasks.ops.monitoring.new_rows import can_tell_apart, people_keys, read_rows
from tasks.ops.monitoring.watches import Watch, watches_of
from tasks.ops.retraining.drift import FEWEST_ROWS, covariate_drift
from tasks.ops.runtime.steps import step
from tasks.ops.tracking.runs import Run
from tasks.ops.tracking.studies import logged_rows, logged_table, with_logged_outcomes


@dataclass(frozen=True)
class Check:
    ledger: Ledger
    # The figures of this check's new outcomes, for the arms that have some.
    new: dict[str, dict[str, Any]]
    # For each arm, of all checks: `rows`, `fcr` and `evidence`, which raises the alarm at 1.
    total: dict[str, dict[str, Any]]
    # The places of the rows that were counted.
    counted: Ints
    # New outcomes of people who have been counted before.
    repeated_rows: int
    drift: dict[str, Any] = field(default_factory=dict)
    # With several outcomes, each one's own. The figures above are then of any outcome missed.
    outcomes: "dict[str, Check]" = field(default_factory=dict)

    @property
    def new_rows(self) -> int:
        return len(self.counted)


@step
def check(champion_run: Run, source: Study, ledger: Ledger | None) -> Check:
    """`source` says where the rows are and how to read them."""
    watches = watches_of(champion_run)
    with using_cores(source.n_jobs or -1):
        rows = read_rows(source, watches[0].sides, champion_run)
    before = [ledger, *ledger.outcomes] if ledger else _first_ledgers(champion_run, watches)
    whole, *each = (
        _count(watch, rows, one, source, len(watches))
        for watch, one in zip(watches, before, strict=True)
    )
    most = max([whole, *each], key=lambda one: one.new_rows)
    if most.new_rows >= FEWEST_ROWS:
        trained = logged_table(champion_run, "ingest", "train")
        trained = trained[trained[watches[0].roles.outcome].notna()]
        encoder = watches[0].model.model_.profile.encoder
        drift = {"covariates": covariate_drift(encoder, trained, rows.iloc[most.counted])}
        whole = replace(whole, drift=drift)
    named = {watch.roles.outcome: one for watch, one in zip(watches[1:], each, strict=True)}
    alarm = next(filter(None, (one.ledger.alarm for one in (whole, *each))), None)
    if alarm and each and not before[0].alarm:
        alarm += f" The highest FCR so far is {joined([*starmap(_highest, named.items())])}."
    ledger = replace(
        whole.ledger,
        outcomes=tuple(one.ledger for one in each),
        idle=min(one.ledger.idle for one in (whole, *each)),
        alarm=alarm,
    )
    return replace(whole, ledger=ledger, counted=most.counted, outcomes=named)


def _highest(outcome: str, found: Check) -> str:
    rates = [one["fcr"] for one in found.total.values() if one["fcr"] is not None]
    rate = f"{max(rates):.3f}" if rates else "unknown"
    return f"for {quote(outcome)} {rate} (its part is {found.ledger.evidence.required:g})"


def _count(watch: Watch, rows: pd.DataFrame, ledger: Ledger, source: Study, watches: int) -> Check:
    model, roles, outcomes = watch.model, watch.roles, watch.keys(rows)
    people = people_keys(rows, roles, outcomes)
    if not ledger.rows_differ and np.isin(ledger.old_outcomes, outcomes).mean() < 0.99:
        # Common rows would pass for old ones, and leave only the unusual to be judged.
        raise InputError(
            f"Many of this study's rows are alike, so the new ones in {source.data} cannot be told "
            "from the old. Give the whole file, with the champion's rows in it, or retrain with "
            "an `id`."
        )
    unseen = ~np.isin(outcomes, ledger.old_outcomes)
    fresh = unseen & ~np.isin(people, ledger.counted_people)
    labelled = watch.labelled(rows)
    if roles.weights:
        labelled = labelled & (rows[roles.weights] != 0).to_numpy(bool, na_value=True)
    repeated = int((unseen & labelled & ~fresh).sum())
    judged = watch.judge(rows[fresh]) if (fresh & labelled).any() else None
    if (
        judged is None
        or not (counted := replace(judged, guaranteed_only=False).known.any(axis=1)).any()
    ):
        ledger = replace(ledger, idle=ledger.idle + 1)
        return Check(ledger, {}, _totals(model, ledger), np.zeros(0, np.intp), repeated)

    ledger = ledger.counting(judged, people[fresh], watches)
    ledger = replace(ledger, old_outcomes=np.union1d(ledger.old_outcomes, outcomes[fresh][counted]))
    new = {
        label: asdict(judged.result(arm))
        for arm, label in enumerate(model.arms_)
        if judged.known[:, arm].any()
    }
    if ledger.evidence.is_enough and not ledger.alarm:
        ledger = replace(ledger, alarm=_alarm(model, ledger, judged))
    return Check(ledger, new, _totals(model, ledger), np.flatnonzero(fresh)[counted], repeated)


def _first_ledgers(champion_run: Run, watches: list[Watch]) -> list[Ledger]:
    rows, tested = (
        with_logged_outcomes(champion_run, one, len(watches[0].sides))
        for one in (logged_rows(champion_run), logged_table(champion_run, "ingest", "test"))
    )
    return [
        Ledger(
            evidence=Evidence.none(watch.required, watch.judge(tested)),
            old_outcomes=watch.keys(rows[watch.labelled(rows)]),
            counted_people=np.zeros(0, np.uint64),
            totals=np.zeros((len(watch.model.arms_), 3)),
            rows_differ=can_tell_apart(rows[watch.labelled(rows)], watch.roles, watch.model),
        )
        for watch in watches
    ]


def _totals(model: PotentialOutcomeBounds, ledger: Ledger) -> dict[str, dict[str, Any]]:
    evidence = np.exp(np.minimum(ledger.evidence.log_by_arm, 100)).tolist()
    return {
        label: {"rows": int(rows), "fcr": missed / weight if weight else None, "evidence": shown}
        for label, (rows, weight, missed), shown in zip(
            model.arms_, ledger.totals.tolist(), evidence, strict=True
        )
    }


def _alarm(model: PotentialOutcomeBounds, ledger: Ledger, last: JudgedModel) -> str:
    arm = int(ledger.evidence.log_by_arm.argmax())
    rows, weight, missed = ledger.totals[arm]
    lately = last.result(arm)
    figures = f"{missed / weight:.3f} over all {rows:,.0f} new outcomes"
    if 0 < lately.rows < rows:
        figures = f"{lately.fcr:.3f} over the last {lately.rows:,} outcomes, and {figures}"
    return (
        f"misses more than the required {ledger.evidence.required:g}. In arm {model.arms_[arm]}, "
        f"its FCR at the alarm was {figures}."
    )
