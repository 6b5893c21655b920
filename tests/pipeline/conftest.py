import pytest


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes longer than all six stages, and has tests of its own."""
    monkeypatch.setattr("tasks.publish._render", lambda *_: ("<html></html>", b""))


@pytest.fixture
def no_child_runs(monkeypatch):
    """They take half of each run, and retraining never reads them."""
    monkeypatch.setattr("flows.study.log_candidates", lambda *_: None)
