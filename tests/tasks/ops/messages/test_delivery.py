import re
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from benchmarks.in_process import open_inbox
from bpcore import InputError
from tasks.ops.messages.delivery import check_addresses, deliver
from tasks.ops.messages.failures import failure_told, kill_told
from tasks.ops.messages.notices import Notices, Problem
from tasks.ops.retraining.contest import Judged
from tasks.ops.retraining.gate import Verdict
from tasks.ops.retraining.telling import tell_of_verdict
from tasks.ops.runtime.faults import StuckError
from tasks.ops.runtime.services import LOOPBACK
from tasks.ops.tracking.registry import Registry
from tests.servers import until

RETRAIN, MONITOR = Notices("clinic", "retrain"), Notices("clinic", "monitor")


@pytest.fixture(autouse=True)
def _home(tmp_path, monkeypatch):
    monkeypatch.setenv("BP_HOME", str(tmp_path))


def test_a_problem_is_told_once_whoever_finds_it_and_again_when_it_returns(inbox):
    for notices in (RETRAIN, MONITOR, RETRAIN):
        notices.report(Problem.DRIFT, "Age.", ["age"])
    assert len(inbox.take()) == 1
    MONITOR.report(Problem.DRIFT, "Age and site.", ["age", "site"])
    RETRAIN.champion_changed()
    MONITOR.report(Problem.DRIFT, "Age.", ["age"])
    assert len(inbox.take()) == 2


def test_a_message_waits_for_the_address_that_was_down(inbox, monkeypatch, tmp_path):
    with open_inbox() as down:
        monkeypatch.setenv("BP_NOTIFY", f"{inbox.url} {down.url}secret")
        down.refuses = True
        RETRAIN.champion_changed("Version 2.")
        assert "secret" not in (tmp_path / "notices/clinic.json").read_text()
        down.refuses = False
        for _ in range(2):
            RETRAIN.clear(Problem.FAILED)
        assert len(inbox.take()) == len(down.take()) == 1


def test_a_message_that_waited_reaches_the_address_once_it_is_corrected(inbox, monkeypatch):
    with open_inbox() as mail:
        monkeypatch.setenv("BP_NOTIFY", f"{inbox.url} {mail.url}expired")
        mail.refuses = True
        MONITOR.report(Problem.MISSES, "It misses.")
        monkeypatch.setenv("BP_NOTIFY", f"{inbox.url} {mail.url}renewed")
        mail.refuses = False
        for _ in range(2):
            MONITOR.report(Problem.MISSES, "It misses.")
        assert inbox.take() == mail.take() == ["clinic: the champion misses"]


def test_a_standing_problem_is_told_once_there_is_an_address(request):
    RETRAIN.report(Problem.STALE, "Stale.")
    inbox = request.getfixturevalue("inbox")
    RETRAIN.report(Problem.STALE, "Stale.")
    assert len(inbox.take()) == 1


def test_only_a_job_that_was_cut_short_is_told_of_as_killed(inbox):
    for error in (ValueError, KeyboardInterrupt):
        with pytest.raises(error), kill_told(RETRAIN):
            raise error
    assert not inbox.take()
    with kill_told(RETRAIN):
        assert inbox.take() == ["clinic: a run was killed"]


def test_a_run_that_hangs_is_told_of_by_the_one_that_waits_for_it(inbox, monkeypatch):
    monkeypatch.setattr("tasks.ops.tracking.registry._LONGEST_WAIT_HOURS", 1e-5)
    registry = Registry(None, "clinic")
    with (
        registry.sole_access(),
        pytest.raises(StuckError),
        failure_told(MONITOR),
        registry.sole_access(),
    ):
        pass
    assert "may be stuck" in inbox.messages[0]["message"]


def test_a_promotion_after_the_monitors_alarm_is_not_told_as_the_cure(inbox):
    MONITOR.report(Problem.MISSES, "It misses.")
    for version in (2, 3):
        tell_of_verdict(RETRAIN, Verdict(True, "Promoted."), Judged(None, None), [], version)
    assert ["may miss too" in one["message"] for one in inbox.messages[1:]] == [True, False]


def test_a_mistyped_address_is_refused_and_not_repeated(monkeypatch, caplog):
    monkeypatch.setenv("BP_NOTIFY", "slak://secret")
    with pytest.raises(InputError, match="Address 1") as raised:
        check_addresses()
    assert "secret" not in str(raised.value) + caplog.text


@pytest.mark.slow
def test_a_webhook_that_takes_six_seconds_gets_one_dated_alert(inbox):
    inbox.seconds_to_answer = 6
    RETRAIN.report(Problem.FAILED, "It failed.")
    inbox.seconds_to_answer = 0
    RETRAIN.report(Problem.FAILED, "It failed.")
    RETRAIN.clear(Problem.FAILED)
    (alert,) = inbox.messages
    assert re.fullmatch(r"It failed\. \(\d{4}-\d\d-\d\d [\d:]{8} UTC\)", alert["message"])


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_message_that_met_silence_is_not_sent_again(inbox, monkeypatch):
    monkeypatch.setenv("BP_NOTIFY", f"{inbox.url}?rto=0.2")
    inbox.seconds_to_answer = 0.4
    RETRAIN.report(Problem.STALE, "Stale.")
    inbox.seconds_to_answer = 0
    RETRAIN.champion_changed("Version 2.")
    until(lambda: len(inbox.messages) >= 2)
    assert inbox.take() == [f"clinic: {Problem.STALE}", "clinic: a new champion was promoted"]


def test_an_alert_that_waited_is_dropped_once_its_problem_is_over(inbox):
    inbox.refuses = True
    RETRAIN.report(Problem.FAILED, "It failed.")
    RETRAIN.report(Problem.STALE, "Stale.")
    inbox.refuses = False
    RETRAIN.clear(Problem.FAILED)
    assert inbox.take() == [f"clinic: {Problem.STALE}"]


def test_a_host_that_was_tried_at_several_addresses_was_not_reached(monkeypatch):
    with ExitStack() as stack:
        # Once its queue is full, it lets a connection wait as a dead host does.
        full = stack.enter_context(socket.create_server((LOOPBACK, 0), backlog=0))
        stack.enter_context(socket.create_connection(place := full.getsockname()))
        found = socket.getaddrinfo(*place, type=socket.SOCK_STREAM)
        monkeypatch.setattr("socket.getaddrinfo", lambda *_: found * 4)
        url = f"json://{LOOPBACK}:{place[1]}/?cto=0.4&rto=0.3"
        assert not deliver(url, "Alarm", "It misses.", is_problem=True)


@pytest.mark.parametrize(("silent_at", "is_sent"), [(b".\r\n", True), (b"data\r\n", False)])
def test_an_email_counts_as_sent_only_if_silence_follows_its_text(silent_at, is_sent):
    def serve(listener):
        with listener.accept()[0] as link, link.makefile("rwb", 0) as talk:
            talk.write(b"220 ready\r\n")
            is_text = False
            while (line := talk.readline().lower()) not in (silent_at, b""):
                if not is_text:
                    is_text = line == b"data\r\n"
                    talk.write(b"354 go on\r\n" if is_text else b"250 ok\r\n")
            link.settimeout(10)
            talk.read()

    with socket.create_server((LOOPBACK, 0)) as listener, ThreadPoolExecutor() as pool:
        served = pool.submit(serve, listener)
        url = f"mailto://{LOOPBACK}:{listener.getsockname()[1]}?from=a@example.org&rto=1"
        assert deliver(url, "Alarm", "It misses.", is_problem=True) == is_sent
        served.result()
