"""The package as a user installs it. Its dependencies are borrowed from this environment."""

import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from tests.pipeline.servers import EMBEDDED, shadow_our_packages

ROOT = Path(__file__).resolve().parents[2]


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


@pytest.mark.slow
@pytest.mark.parametrize("package", ["wheel", "git_url"])
def test_run_and_predict_beside_the_users_own_tasks_and_flows(package, request, bp, tmp_path):
    prefix = tmp_path / "environment"
    call(sys.executable, "-m", "venv", "--without-pip", prefix)
    python = prefix / "bin" / "python"
    site = Path(call(python, "-c", "import site; print(site.getsitepackages()[0])").strip())
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    install = ["install", "--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    call(python, "-m", "pip", *install, request.getfixturevalue(package))
    assert call(python, "-P", "-c", "import tasks; print(tasks.__file__)").startswith(str(site))

    shadow_our_packages(tmp_path)
    installed = {"program": [prefix / "bin" / "bp"], "env": EMBEDDED if package == "wheel" else {}}
    result = bp("run", "nhefs", "--json", **installed).json
    assert result["dropped"] == {"no outcome": 63}
    bp("predict", site / "tasks/data/nhefs/nhefs.csv.gz", "--model", "nhefs", **installed)
    scores = pd.read_csv(tmp_path / "nhefs-bounds.csv")
    assert len(scores) == 1629
    assert (scores["lower_1"] < scores["upper_1"]).all()
