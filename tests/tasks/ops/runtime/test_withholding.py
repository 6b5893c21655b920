"""What Prefect and MLflow record of an error's cells and of a parameter's secrets."""

import pytest
from prefect import get_client
from prefect.exceptions import ParameterTypeError
from prefect.flow_engine import run_flow

from bpcore import InputError
from flows.predict import predict_file
from flows.study import run_study
from tasks.ops.runtime.session import send_what_is_queued
from tasks.ops.runtime.withholding import restore, withhold, without_cells
from tests.clinic import STUDY, runs, visits, write_study
from tests.servers import prefect_client


def recorded(api, flow_run=None):
    """All that the server has of the flow run, or of every one."""
    send_what_is_queued()
    chosen = {"any_": [flow_run]} if flow_run else {}
    asked = {
        "flow_runs": {"flow_runs": {"id": chosen}, "sort": "EXPECTED_START_TIME_DESC"},
        "task_runs": {"task_runs": {"flow_run_id": chosen}, "sort": "EXPECTED_START_TIME_DESC"},
        "logs": {"logs": {"flow_run_id": chosen}, "sort": "TIMESTAMP_DESC"},
    }
    with prefect_client(api) as client:
        replies = [client.post(f"/{kind}/filter", json=body) for kind, body in asked.items()]
    return " ".join(reply.text for reply in replies)


@pytest.mark.parametrize(
    ("said", "kept"),
    [
        (
            "/d/2024-01/a1.csv: In column 'age', row 17 holds 'O\\'Neil'.",
            "/d/2024-01/a1.csv: In column 'age', row [withheld] holds [withheld].",
        ),
        ("Row 1,204 is -3.5e-07.", "Row [withheld] is [withheld]."),
        ("The study's 9 arms: 'a', \"b's\".", "The study's 9 arms: [withheld], [withheld]."),
        ("Did you mean --where id=P12? No.", "Did you mean --where [withheld] No."),
    ],
)
def test_only_names_of_columns_and_files_are_kept(said, kept):
    assert without_cells(said) == kept


def test_an_error_is_whole_again_though_it_was_wrapped_meanwhile():
    withhold(inner := InputError("row 7 holds 'x'."))
    outer = InputError(f"a.csv: {inner}")
    outer.__context__ = inner
    withhold(outer)
    assert "'x'" not in str(outer)
    restore(outer)
    assert str(outer) == "a.csv: row 7 holds 'x'."


def test_a_cell_reaches_the_terminal_and_no_record(prefect_api, home, tmp_path):
    rows = visits().astype({"pressure": object})
    rows.loc[615, "pressure"] = "HIV positive"
    with pytest.raises(InputError, match="row 617 holds 'HIV positive'"):
        run_study(write_study(tmp_path, rows))
    (run,) = runs()
    records = recorded(prefect_api, run.data.tags["prefect.flow_run_id"])
    assert "Traceback" in records
    for text in (records, run.data.tags["bp.error"]):
        assert "visits.csv" in text and "'pressure'" in text
        assert "HIV" not in text and "row 617" not in text


def test_a_secret_in_a_parameter_is_not_recorded(prefect_api, home, caplog):
    secret = "hunter" + "2"
    url = f"postgresql://analyst:{secret}@127.0.0.1:9/clinic"
    with pytest.raises(InputError, match="holds a password"):
        predict_file(url, "clinic", "out.csv", query="SELECT 1")
    for address in ("{}?key={}", " {}?key={}", "{}#{}"):
        with pytest.raises(InputError, match="no model"):
            predict_file(address.format("https://127.0.0.1:9/a.csv", secret), "clinic", "out.csv")
    with pytest.raises(ParameterTypeError):
        run_study(STUDY | {"data": url})
    # As a deployment's run, which the server has before our code does.
    with get_client(sync_client=True) as client:
        waiting = client.create_flow_run(predict_file, parameters={"file": url, "model": "clinic"})
    with pytest.raises(InputError, match="holds a password"):
        run_flow(predict_file, waiting, waiting.parameters)
    records = recorded(prefect_api)
    assert "struck from this run's record" in records and secret not in records + caplog.text
