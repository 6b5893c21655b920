import pytest

from bpcore import InputError
from tasks.ops.runtime.steps import step, without_prefect
from tasks.ops.tracking.runs import start_run
from tests.clinic import runs


def test_outside_a_flow_a_passing_fault_is_still_retried(monkeypatch):
    monkeypatch.setattr("tasks.ops.runtime.steps.RETRY_DELAYS", [0.0, 0.0])
    faults = [ConnectionResetError(), ConnectionResetError()]

    @step
    def read(rows):
        if faults:
            raise faults.pop()
        return rows

    assert read(rows=3) == 3


def test_without_prefect_a_cell_reaches_the_caller_and_not_mlflow(home):
    @step
    def read():
        raise InputError("In visits.csv, row 617 holds 'HIV positive'.")

    with (
        pytest.raises(InputError, match="row 617 holds 'HIV positive'"),
        without_prefect(),
        start_run("clinic", "repeated", "study"),
    ):
        read()
    (run,) = runs()
    assert "visits.csv" in run.data.tags["bp.error"] and "HIV" not in run.data.tags["bp.error"]
