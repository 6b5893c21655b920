"""The README's commands run."""

import re
import shlex
import subprocess

import httpx
import pandas as pd
import pytest

from benchmarks.app import served
from benchmarks.examples import blocks, commands
from tests.clinic import visits
from tests.paths import ROOT

README = (ROOT / "README.md").read_text("utf-8")


def bp_commands():
    """Of a make target, only its `bp` commands: CI runs the others itself."""
    for line in commands("".join(blocks(README, "sh"))):
        program, *arguments = shlex.split(line, comments=True)
        if program == "make":
            recipe = subprocess.check_output(["make", "-n", *arguments], cwd=ROOT, text=True)
            yield from map(shlex.split, re.findall(r"^\.venv/bin/bp (.+)", recipe, re.M))
        elif program == "bp":
            yield arguments
        else:
            assert line == ". .venv/bin/activate"


@pytest.mark.slow
@pytest.mark.usefixtures("short_search", "no_report")
def test_the_readme_runs(bp, tmp_path):
    rows = visits().assign(pressure=lambda frame: frame["pressure"] + 100)
    new = visits(5, seed=1)[["patient", "age", "site"]]
    rows.to_csv(tmp_path / "visits.csv", index=False)
    new.to_csv(tmp_path / "new.csv", index=False)
    for arguments in bp_commands():
        if arguments[0] == "app":
            with served(*arguments[1:]) as url:
                assert 'name="x.age"' in httpx.get(url).text
        else:
            bp(*arguments)
    assert pd.read_csv(tmp_path / "new-bounds.csv")["recommendation"].size == len(new)

    names = {"X": rows[["age", "site"]], "treatment": rows["drug"], "y": rows["pressure"]}
    (code,) = blocks(README, "python")
    exec(code, names := names | {"X_new": new})
    assert names["model"].arms_ == ("None", "drug (5%)")
