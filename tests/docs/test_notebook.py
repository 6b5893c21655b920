"""The notebook runs in a real kernel, and gives what its stored outputs show."""

import re

import pytest

from tests.paths import ROOT

NOTEBOOK = ROOT / "docs/nhefs.ipynb"


def outputs(notebook):
    return [one for cell in notebook.cells for one in cell.get("outputs", ())]


def effect_in(notebook):
    summary = outputs(notebook)[0].data["text/html"]
    return float(re.search(r"raises the mean of change in weight by ([\d.]+) kg", summary)[1])


@pytest.mark.slow
def test_the_notebook_runs(tmp_path, monkeypatch):
    import nbclient
    import nbformat

    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    stored, run = (nbformat.read(NOTEBOOK, as_version=4) for _ in range(2))
    nbclient.NotebookClient(run, timeout=600).execute(cwd=NOTEBOOK.parent)
    kinds = [[sorted(one.get("data", ())) for one in outputs(book)] for book in (run, stored)]
    assert kinds[0] == kinds[1], "Run the notebook again, and save it."
    assert sum("image/png" in kind for kind in kinds[0]) == 2
    assert "interaction p" in outputs(run)[0].data["text/html"]
    assert effect_in(run) == pytest.approx(effect_in(stored), abs=0.1)
    assert outputs(run)[-1].text == "Flagged: False\n"
