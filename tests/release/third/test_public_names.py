"""A program written against release 537ff83: what it added to the earlier releases' names."""

import inspect
import io
import json
from pathlib import Path
from pkgutil import resolve_name

import pytest
import typer.main
import yaml

import bpcore
from flows.cli import app
from tests.release.recorded import read
from tests.release.third.questions import answers, key_paths, new_people, recorded, values
from tests.release.third.rows import FITS, fitted, fitted_regressor, people

pytestmark = pytest.mark.filterwarnings("ignore::bpcore.BoundsWarning")
NAMES = json.loads(Path(__file__).with_name("names.json").read_text())
COMMON = {"covariates": ["age", "site"], "fcr": 0.2, "risk": 0.3}
COMMON_FLAGS = "--covariates age,site --fcr 0.2 --risk 0.3"
# Each study's keys, and the flags that say the same.
STUDIES = {
    "doses": (
        {"treatment": "hours", "outcome": "level", "doses": [3, 5, 7], "clusters": "ward"}
        | {"where": ["visit=first"], "target": "target.csv", "safe_range": [8, 12]},
        """--treatment hours --outcome level --doses 3,5,7 --clusters ward --where visit=first
        --target target.csv --safe-range 8 12""",
    ),
    "causes": (
        {"treatment": "drug", "outcome": "time", "event": "ended", "horizon": 10, "groups": "site"}
        | {"event_value": ["relapse", "death"], "safe_range": [1, None]},
        """--treatment drug --outcome time --event ended --horizon 10 --groups site
        --event-value relapse --event-value death --safe-range 1 inf""",
    ),
    "dates": (
        {"treatment": "drug", "outcome": "shifted", "dates": "started", "safe_range": [11, 15]},
        "--treatment drug --outcome shifted --dates started --safe-range 11 15",
    ),
}


def write_study(folder, name):
    rows = people(900, 0).assign(visit=["repeat", *["first"] * 9] * 90)
    rows.to_csv(folder / "people.csv", index=False)
    people(200, 1)[["age", "site"]].query("age > 40").to_csv(folder / "target.csv", index=False)
    study = {"data": "people.csv"} | COMMON | STUDIES[name][0]
    (folder / "people.yaml").write_text(yaml.safe_dump(study))


def test_the_library_keeps_its_names():
    assert set(NAMES["all"].split()) <= set(bpcore.__all__)
    assert all(getattr(bpcore, name) for name in bpcore.__all__)


@pytest.mark.parametrize("path", NAMES["calls"])
def test_arguments_keep_their_names_places_and_defaults(path):
    now = dict(inspect.signature(resolve_name(path)).parameters)
    places = list(now)
    for place, written in enumerate(NAMES["calls"][path].split()):
        name, _, default = written.lstrip("*").partition("=")
        parameter = now.pop(name)
        if not written.startswith("*"):
            assert (places[place], parameter.kind) == (name, parameter.POSITIONAL_OR_KEYWORD)
        assert not default or repr(parameter.default) == default
    assert all(added.default is not added.empty for added in now.values())


def test_every_command_keeps_its_flags():
    commands = typer.main.get_command(app).commands
    for name, flags in NAMES["flags"].items():
        params = commands[name].params
        known = {flag for p in params for flag in (*p.opts, *getattr(p, "secondary_opts", ()))}
        assert set(flags.split()) <= known, name


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS)
def test_the_same_fit_gives_every_column_and_attribute(name):
    model, then = fitted(name), recorded(name)
    now = answers(name, model)
    for question, text in then["answers"].items():
        assert set(read(io.StringIO(text))) <= set(now[question]), question
    found = values(model)
    for attribute in ("arms_", "covariates_", "n_features_in_"):
        assert found[attribute] == then["values"][attribute], attribute
    assert set(then["values"]["dropped_"]) <= set(found["dropped_"])
    for attribute in ("horizon_", "since_"):
        assert found[attribute] or not then["values"][attribute], attribute


def test_the_same_regressor_gives_every_attribute():
    model, then = fitted_regressor(), recorded("regressor")
    assert model.predict_interval(new_people()).shape == (120, 2)
    assert (len(model.coef_), len(model.intercept_), model.n_features_in_) == (2, 2, 2)
    assert all(hasattr(model.solution_, key) for key in then["solution_"])


def test_a_study_file_with_every_key_is_read(bp, tmp_path):
    write_study(tmp_path, "doses")
    (tmp_path / "every.yaml").write_text(yaml.safe_dump(NAMES["study"]))
    assert bp("check", "every.yaml", "--json").json["refusal"] is None


@pytest.mark.parametrize("name", STUDIES)
def test_the_study_keys_and_flags_that_it_added(name, bp, tmp_path):
    write_study(tmp_path, name)
    by_keys = bp("check", "people.yaml", "--json").json
    assert set(NAMES["check"][name].split()) - key_paths(by_keys) == set()
    flags = f"{COMMON_FLAGS} {STUDIES[name][1]}".split()
    assert bp("check", "people.csv", *flags, "--json").json == by_keys


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_a_run_gives_every_json_key_and_its_model_every_column(name, bp, tmp_path):
    write_study(tmp_path, name)
    result = bp("run", "people.yaml", "--json").json
    assert set(NAMES["run"][name].split()) - key_paths(result) == set()
    new_people()[:3].to_csv(tmp_path / "new.csv", index=False)
    bp("predict", "new.csv", "--model", "people", "--explain")
    assert set(NAMES["columns"][name].split()) <= set(read(tmp_path / "new-bounds.csv"))
