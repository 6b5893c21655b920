"""Savings that name today's modules, and so stay out of the tests that also run on the release."""

import pytest

from bpcore.baselines.catalogue import BASELINES


@pytest.fixture(autouse=True)
def _cheap_fits(short_search, monkeypatch):
    """tests/tasks/ops/experiments runs every baseline, and the pool of worker processes."""
    monkeypatch.setattr("tasks.ops.experiments.cores.cpu_count", lambda: 1)
    monkeypatch.setattr("tasks.ops.experiments.comparison.BASELINES", {"KR-CI": BASELINES["KR-CI"]})
