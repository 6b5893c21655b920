"""The package as a user installs it."""

import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from tests.paths import ROOT
from tests.servers import BIN, EMBEDDED, shadow_our_packages


def call(*command, **options):
    return subprocess.check_output([str(part) for part in command], text=True, **options)


@pytest.fixture
def source(tmp_path):
    left_out = shutil.ignore_patterns(".*", "*.egg-info", "__pycache__", "build", "dist")
    return shutil.copytree(ROOT, tmp_path / "source", ignore=left_out)


@pytest.fixture
def wheel(source):
    call(sys.executable, "-m", "build", "--no-isolation", source)
    (built,) = (source / "dist").glob("*.whl")
    names = zipfile.ZipFile(built).namelist()
    assert {name.split("/")[0] for name in names if ".dist-info" not in name} == {
        *("bpcore", "tasks", "flows")
    }
    assert {"tasks/data/nhefs/LICENSE", "tasks/data/acic/x.csv.gz"} <= set(names)
    return built


@pytest.fixture
def git_url(source):
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init", "-q"], ["add", "."], [*author, "commit", "-qm", "Test"]):
        call("git", *command, cwd=source)
    return f"git+{source.as_uri()}"


def install(package, prefix):
    """Returns the new environment's site-packages. The dependencies are borrowed from this one."""
    call(sys.executable, "-m", "venv", "--without-pip", prefix)
    python = prefix / "bin" / "python"
    site = Path(call(python, "-c", "import site; print(site.getsitepackages()[0])").strip())
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    alone = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    call(python, "-m", "pip", "install", "--no-compile", *alone, package)
    assert call(python, "-P", "-c", "import tasks; print(tasks.__file__)").startswith(str(site))
    return site


def package_files(site):
    return {
        path.relative_to(site): path.read_bytes()
        for package in ("bpcore", "tasks", "flows")
        for path in (site / package).rglob("*")
        if path.is_file() and path.suffix != ".pyc"
    }


@pytest.mark.slow
@pytest.mark.usefixtures("prefect_database")
def test_run_and_predict_beside_the_users_own_tasks_and_flows(git_url, wheel, bp, tmp_path):
    """An install from git holds the same files as the wheel, so one run speaks for both."""
    site = install(wheel, tmp_path / "wheel")
    assert package_files(install(git_url, tmp_path / "cloned")) == package_files(site)

    shadow_our_packages(tmp_path)
    assert bp("--version", program=[tmp_path / "cloned/bin/bp"]).stdout.startswith("bp ")
    installed = {"program": [tmp_path / "wheel/bin/bp"], "env": EMBEDDED}
    result = bp("run", "nhefs", "--json", **installed).json
    assert result["dropped"] == {"no outcome": 63}
    bp("predict", site / "tasks/data/nhefs/nhefs.csv.gz", "--model", "nhefs", **installed)
    scores = pd.read_csv(tmp_path / "nhefs-bounds.csv")
    assert len(scores) == 1629
    assert (scores["lower_1"] < scores["upper_1"]).all()


# What a run of `demo` leaves untouched: the extras, cvxpy, and the readers of other formats.
_THE_REST = """
from pathlib import Path
import apprise, pandas, prefect_dask, psycopg, s3fs
from bpcore import BoundRegressor
from tasks.io.tables import ReadOptions, read_table

BoundRegressor(solver="cvxpy").fit([[0], [1], [2]], [1, 3, 2])
rows = pandas.DataFrame({"age": [61, 72], "site": ["north", "east"]})
rows.to_parquet("a.parquet")
rows.to_excel("a.xlsx", index=False)
rows.to_stata("a.dta", write_index=False)
for name in ("a.parquet", "a.xlsx", "a.dta"):
    assert read_table(Path(name), ReadOptions()).frame["age"].tolist() == [61, 72], name
"""


def pips_index():
    """uv does not read pip's settings."""
    for line in call(sys.executable, "-m", "pip", "config", "list").splitlines():
        name, _, url = line.partition("=")
        if name.endswith(".index-url"):
            return ["--default-index", url.strip("'")]
    return []


@pytest.mark.slow
def test_a_study_runs_on_the_newest_python(source, bp, tmp_path):
    """It needs a package index, and takes the newest of each dependency, as a new user would."""
    if not (newest := os.environ.get("NEWEST_PYTHON")):
        pytest.skip("NEWEST_PYTHON does not name an interpreter")
    prefix = tmp_path / "newest"
    call(newest, "-m", "venv", "--without-pip", prefix)
    uv = [BIN / "uv", "pip", "install", "-q", "--system-certs", "--python", prefix / "bin/python"]
    call(*uv, *pips_index(), source)
    installed = {"program": [prefix / "bin" / "bp"], "env": EMBEDDED | {"BP_HOME": tmp_path / "h"}}
    result = bp("run", "demo", "--json", **installed).json
    assert all(arm["fcr"] < 0.07 and arm["mean_width"] < 0.6 for arm in result["test"].values())


@pytest.mark.slow
def test_a_study_runs_at_the_lowest_direct_versions(source, bp, tmp_path):
    """It needs a package index. constraints.txt is left out, since it would lift the floors."""
    prefix = tmp_path / "lowest"
    python = prefix / "bin" / "python"
    call(sys.executable, "-m", "venv", "--without-pip", prefix)
    uv = [BIN / "uv", "pip", "install", "-q", "--system-certs", "--python", python]
    uv += pips_index()
    # An old version with no wheel for this Python would be compiled, which takes many minutes.
    lowest = ["--resolution", "lowest-direct", "--only-binary", ":all:"]
    extras = ["--extra", "dask", "--extra", "s3", "--extra", "postgres"]
    call(*uv, *lowest, "-r", source / "pyproject.toml", *extras)
    call(*uv, "--no-deps", source)

    # A home of its own: the usual one holds the database of a later MLflow.
    installed = {"program": [prefix / "bin" / "bp"], "env": EMBEDDED | {"BP_HOME": tmp_path / "h"}}
    assert "rollback" in bp("--help", **installed).stdout
    assert "--treatment" in bp("run", "--help", **installed).stdout
    call(python, "-P", "-c", _THE_REST, cwd=tmp_path)
    result = bp("run", "demo", "--json", **installed).json
    assert all(arm["fcr"] < 0.07 and arm["mean_width"] < 0.6 for arm in result["test"].values())
