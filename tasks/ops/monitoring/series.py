"""One MLflow run for each champion, with a step for each check that found new outcomes."""

from bpcore.errors import InputError
from tasks.ops.monitoring.check import Check
from tasks.ops.monitoring.ledger import LEDGER_FILE, Ledger
from tasks.ops.publish import arm_metrics
from tasks.ops.tracking.registry import Registry, Version
from tasks.ops.tracking.runs import MONITORED, Run, metric_labels, open_run, start_run
from tasks.ops.tracking.titles import with_version


def find_series(registry: Registry, champion: Version) -> Run | None:
    """A series that has been deleted in MLflow is not found, and so starts again."""
    if not (experiment := registry.client.get_experiment_by_name(registry.name)):
        return None
    ours = f"tags.`{MONITORED}` = '{champion.run_id}'"
    found = registry.client.search_runs([experiment.experiment_id], ours, max_results=1)
    return open_run(registry.client, found[0].info.run_id) if found else None


def ledger_of(series: Run | None) -> Ledger | None:
    if series is None:
        return None
    try:
        content = series.read_file(LEDGER_FILE)
    except InputError as error:
        raise InputError(
            f"The monitor's run {series.id} has lost its {LEDGER_FILE}. Restore it from a backup, "
            "or delete that run in MLflow, and the count starts again."
        ) from error
    return Ledger.from_bytes(content)


def log_check(registry: Registry, champion: Version, series: Run | None, found: Check) -> Run:
    """The ledger is written first and in one piece, so a check counts wholly or not at all."""
    if series:
        series.log_file(LEDGER_FILE, found.ledger.to_bytes())
    else:
        name = with_version(f"monitor {registry.name}", champion.number)
        with start_run(registry.name, name, "monitor") as series:
            series.log({"version": champion.number, "fcr": found.ledger.evidence.required})
            series.log_file(LEDGER_FILE, found.ledger.to_bytes())
            series.tag(MONITORED, champion.run_id)
    if found.new_rows:
        metrics = arm_metrics("new", {arm: found.new.get(arm, {}) for arm in found.total})
        metrics |= arm_metrics("total", found.total) | {"alarm": bool(found.ledger.alarm)}
        for name, label in metric_labels(list(found.outcomes)).items():
            metrics |= arm_metrics(f"{label}_total", found.outcomes[name].total)
        series.log(metrics=metrics, step=found.ledger.checks)
    return series
