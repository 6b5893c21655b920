"""Each task's page opens with an example that runs, and prints what the page says it prints.

The opening is all that stands above the page's first `##` heading.
"""

import re

import httpx
import pytest

from benchmarks.app import served
from benchmarks.examples import blocks, follow
from tests.paths import ROOT


def task_pages():
    """All but those that the README lists as method or reference."""
    readme = (ROOT / "README.md").read_text("utf-8")
    _, method_and_reference = readme.split("### Know the method")
    others = set(re.findall(r"\(docs/(\w+)\.md\)", method_and_reference))
    # The tutorial has a test of its own, and the list of stored formats sets no task.
    others |= {"tutorial", "formats"}
    return [page for page in sorted((ROOT / "docs").glob("*.md")) if page.stem not in others]


def words(text):
    """Without the figures, which move with the code, or the layout, which follows the terminal."""
    return " ".join(re.findall(r"[^\W\d_]+", text))


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("store")


@pytest.mark.slow
@pytest.mark.usefixtures("no_report", "no_child_runs")
@pytest.mark.parametrize("page", task_pages(), ids=lambda page: page.stem)
def test_the_opening_example_runs(page, bp, store, tmp_path, monkeypatch, capsys):
    # Pages share the stages' cache, but no models: each must run for one who has read no other.
    monkeypatch.setenv("BP_STORE", str(store))
    opening = page.read_text("utf-8").split("\n## ")[0]
    assert blocks(opening, "sh") or blocks(opening, "python"), "The page opens with no example."

    def run(command, *arguments):
        if command == "app":
            with served(*arguments) as url:
                assert "<form" in httpx.get(url).text
        else:
            assert command not in ("serve", "ui"), "It would never end: put it under a heading."
            done = bp(command, *arguments)
            print(done.stdout, done.stderr)

    follow(opening, tmp_path, run)
    printed = capsys.readouterr().out
    print(printed)
    for line in "".join(blocks(opening, "text")).splitlines():
        assert words(line) in words(printed), f"The example does not print {line!r}"
