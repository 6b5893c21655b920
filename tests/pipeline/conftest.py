import pytest


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes longer than all six stages, and has tests of its own."""
    monkeypatch.setattr("tasks.publish._render", lambda *_: ("<html></html>", b""))
