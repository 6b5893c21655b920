import json
import subprocess
import sys
from importlib.metadata import distribution, packages_distributions
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from bpcore import BoundsWarning, PotentialOutcomeBounds
from bpcore.storage.pyfunc import Usage
from flows.study import run_study
from tasks.ops.tracking.models import load_model, log_model
from tasks.ops.tracking.runs import start_run
from tests.clinic import bounds_of, visits, write_study
from tests.tasks.present.app.wards import release, ward

# With -S no .pth file is read, so this package is absent. What is not required is hidden.
LOAD = """
import json, sys
sys.path += json.loads(sys.argv[1])
sys.modules.update(dict.fromkeys(json.loads(sys.argv[2])))
# SciPy takes the name alone to mean that Sphinx is running.
sys.modules.pop("sphinx", None)
import mlflow, pandas
table = mlflow.pyfunc.load_model(sys.argv[3]).predict(pandas.read_csv("new.csv"))
assert sys.modules["bpcore"].__file__.startswith(sys.argv[3])
print(table.to_csv())
"""


def installed_with(lines):
    found, waiting = set(), [Requirement(line) for line in lines]
    while waiting:
        wanted = waiting.pop()
        for extra in {"", *wanted.extras}:
            if (key := (canonicalize_name(wanted.name), extra)) not in found:
                found.add(key)
                needs = map(Requirement, distribution(wanted.name).requires or [])
                waiting += [n for n in needs if not n.marker or n.marker.evaluate({"extra": extra})]
    return {name for name, _ in found}


@pytest.mark.slow
@pytest.mark.usefixtures("prefect_api", "short_search", "no_report", "no_child_runs")
def test_a_logged_model_loads_with_nothing_but_its_requirements(home, tmp_path):
    result = run_study(write_study(tmp_path, visits(400), kernel="auto", propensity_model="auto"))
    folder = home.artifacts / result["run_id"] / "artifacts" / "model"
    allowed = installed_with((folder / "requirements.txt").read_text().split())
    hidden = [
        module
        for module, owners in packages_distributions().items()
        if not allowed & set(map(canonicalize_name, owners)) and module != "bpcore"
    ]
    assert {"prefect", "cvxpy"} <= set(hidden)
    (new := visits(20, 9)[["age", "site"]]).to_csv(tmp_path / "new.csv", index=False)
    libraries = [str(Path(pd.__file__).parents[1])]
    arguments = [json.dumps(libraries), json.dumps(hidden), str(folder)]
    command = [sys.executable, "-I", "-S", "-c", LOAD, *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    expected = bounds_of(result["model_uri"], new)
    np.testing.assert_allclose(pd.read_csv(StringIO(done.stdout))[expected.columns], expected)


def test_mlflow_passes_a_safe_range_and_a_risk_to_the_model(home):
    import mlflow

    model, rows = release("number").model, ward()[0][:40]
    model.save(file := home.root / "model.bp")
    with start_run("ward", "a run", "study") as run:
        log_model(run, "ward", file.read_bytes(), Usage((100, 135), risk=0.3))
    loaded = mlflow.pyfunc.load_model(str(home.artifacts / run.id / "artifacts" / "model"))
    for params, ends, risk in [
        (None, (100, 135), 0.3),
        ({"risk": 0.01}, (100, 135), 0.01),
        ({"safe_range": [None, 150]}, (None, 150), 0.3),
        ({"safe_range": [140.5, np.inf], "risk": 1}, (140.5, None), 1),
    ]:
        expected = model.predict_table(rows, ends, risk=risk)
        pd.testing.assert_frame_equal(
            loaded.predict(rows, params).fillna("-"), expected.fillna("-"), check_dtype=False
        )
    for params, message in [
        ({"safe_range": [150, 100]}, "Give a low and a higher end"),
        ({"safe_range": [150]}, "Give a low and a higher end"),
        ({"risk": 0}, "risk is 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            loaded.predict(rows, params)


def test_a_model_file_that_is_taken_from_its_run_remembers_the_recoding(home):
    model, rows = release("number").model, ward()[0][:40]
    model.save(file := home.root / "model.bp")
    usage = Usage(recode={"site": {"north": "south", "south": "north"}})
    with start_run("ward", "a run", "study") as run:
        log_model(run, "ward", file.read_bytes(), usage)
    (file,) = (home.artifacts / run.id).rglob("model.bp")
    with pytest.warns(BoundsWarning, match="`recode` of 'site'. In Python, give it the new values"):
        loaded = PotentialOutcomeBounds.load(file)
    assert any("`recode` of 'site'" in note for note in loaded.notes_)
    expected = loaded.predict_bounds(rows.replace(usage.recode))
    assert not expected.equals(model.predict_bounds(rows))
    pd.testing.assert_frame_equal(load_model(str(file)).predict(rows)[expected.columns], expected)
