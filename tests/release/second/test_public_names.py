"""A program written against release f6c2ffc: what it added to the first release's names."""

import inspect
import json
from pathlib import Path
from pkgutil import resolve_name

import pandas as pd
import pytest
import typer.main

from bpcore import PotentialOutcomeBounds
from flows.cli import app
from tests.release.recorded import read
from tests.release.second.rows import COVARIATES, FITS, answers, fitted, people

pytestmark = pytest.mark.filterwarnings("ignore::bpcore.BoundsWarning")
FOLDER = Path(__file__).parent
NAMES = json.loads((FOLDER / "names.json").read_text())
ATTRIBUTES = json.loads((FOLDER / "models/attributes.json").read_text())
STUDY = """
data: people.csv
query: null
treatment: drug
outcome: time
event: event
horizon: 12
covariates: [age, weight, site]
exclude: [weight]
id: person
weights: stands_for
population: overlap
side: lower
outcome_range: [0, null]
safe_range: [4, null]
risk: 0.3
correlation: 0.5
n_jobs: 1
fcr: 0.2
"""
FLAGS = """--treatment drug --outcome time --event event --horizon 12 --covariates age,weight,site
    --exclude weight --id person --weights stands_for --population overlap --side lower --n-jobs 1
    --outcome-range 0 inf --safe-range 4 inf --risk 0.3 --correlation 0.5 --fcr 0.2"""
CHECK_KEYS = """format name treatment outcome covariates id control leaks required_fcr rows dropped
    notes warnings columns control_reason arms overlap gaps lowest_fcr refusal study_file"""


@pytest.mark.parametrize("path", NAMES["calls"])
def test_arguments_keep_their_names_places_and_defaults(path):
    now = inspect.signature(resolve_name(path)).parameters
    then = NAMES["calls"][path].split()
    for place, written in enumerate(then):
        name, _, default = written.lstrip("*").partition("=")
        assert written.startswith("*") or list(now)[place] == name
        assert not default or repr(now[name].default) == default
    for added in list(now.values()):
        if added.name not in {written.lstrip("*").partition("=")[0] for written in then}:
            assert added.default is not added.empty, added


def test_every_command_keeps_its_flags():
    commands = typer.main.get_command(app).commands
    for name, flags in NAMES["flags"].items():
        params = commands[name].params
        known = {flag for p in params for flag in (*p.opts, *getattr(p, "secondary_opts", ()))}
        assert set(flags.split()) <= known, name


# tests/bpcore fits each kind of outcome in the quick run.
@pytest.mark.parametrize(
    "name", [n if n == "dropout" else pytest.param(n, marks=pytest.mark.slow) for n in FITS]
)
def test_the_same_fit_gives_every_column_and_attribute(name):
    model = fitted(name)
    table = answers(name, model, people(20, 2)[COVARIATES])
    assert set(read(FOLDER / f"models/{name}.csv")) <= set(table)
    for attribute, then in ATTRIBUTES[name].items():
        now = getattr(model, attribute)
        if not isinstance(now, pd.DataFrame):
            assert json.loads(json.dumps(now)) == then, attribute
        elif then.strip():
            assert set(then.splitlines()[0].split(",")) <= {*now, now.index.name}, attribute
    assert all(isinstance(sentence, str) for sentence in (*model.notes_, *model.warnings_))


def test_the_parameters_that_it_added():
    added = {"population": "overlap", "side": "upper", "outcome_range": (0, None), "n_jobs": 1}
    model = PotentialOutcomeBounds(0.2, kernel="linear", horizon=12, **added)
    rows = people(400, 3)
    bounds = model.fit(rows[["age"]], rows["drug"], rows["time"]).predict_bounds(rows)
    assert (bounds["lower_new"] == 0).all() and bounds["upper_new"].between(1, 12).all()


def test_the_study_keys_and_flags_that_it_added(bp, tmp_path):
    people(600, 0).to_csv(tmp_path / "people.csv", index=False)
    (tmp_path / "people.yaml").write_text(STUDY)
    by_keys = bp("check", "people.yaml", "--json").json
    assert set(CHECK_KEYS.split()) <= set(by_keys)
    assert {"rows", "people", "missing_outcomes"} <= set(by_keys["arms"]["new"])
    assert {"role", "why"} <= set(by_keys["columns"]["age"])
    assert (by_keys["covariates"], by_keys["id"]) == (["age", "site"], "person")
    by_flags = bp("check", "people.csv", *FLAGS.split(), "--write", "draft.yaml", "--json").json
    assert by_flags | {"study_file": None} == by_keys
