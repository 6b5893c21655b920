"""What scoring does with the columns that are not covariates, and with a model's lost files."""

import shutil

import numpy as np
import pandas as pd
import pytest

from bpcore import InputError, PotentialOutcomeBounds
from bpcore.storage.pyfunc import ServedModel, Usage
from tasks.io.study.schema import Read
from tasks.ops.scoring.file import Scoring, write_scores
from tasks.ops.tracking.runs import start_run
from tests.shortcuts import shortened_search

PEOPLE = pd.DataFrame({"age": [50.0, 60.0], "care_site": ["north", "south"], "p_b": 0.5})


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(0)
    X, site = pd.DataFrame({"age": rng.uniform(40, 80, 300)}), rng.choice(["north", "south"], 300)
    with shortened_search():
        return PotentialOutcomeBounds(0.2, kernel="linear", calibrate_groups=True).fit(
            X, rng.choice(["a", "b"], 300), rng.normal(size=300), groups=site
        )


@pytest.fixture
def score(model, tmp_path):
    def scored(rows, identifier=None, **usage):
        rows.to_csv(file := tmp_path / "new.csv", index=False)
        job = Scoring(file, tmp_path / "out.csv", Read(), identifier, None)
        notes = write_scores(ServedModel(model, Usage(**usage)), job)["notes"]
        return pd.read_csv(job.output), notes

    return scored


@pytest.mark.parametrize(("asked", "column"), [("AGE", "age"), ("Care Site", "care_site")])
def test_an_identifier_is_carried_through_in_any_spelling(score, asked, column):
    table, _ = score(PEOPLE, asked, groups="care_site")
    assert list(table.iloc[:, 0]) == list(PEOPLE[column])
    assert table.columns[1] == "row"


def test_a_missing_known_propensity_is_told(score):
    usage = {"groups": "care_site", "propensity": {"a": "p_a", "b": "p_b"}}
    assert score(PEOPLE.assign(p_a=0.5), **usage)[1] == []
    (note,) = score(PEOPLE, **usage)[1]
    assert "lacks the known propensities in 'p_a'," in note


def test_a_missing_group_column_is_named(score):
    with pytest.raises(InputError, match=r"new\.csv: There is no column 'care_site'"):
        score(PEOPLE[["age"]], groups="care_site")
    with pytest.raises(InputError, match="not told which column"):
        score(PEOPLE)


def test_a_runs_lost_file_is_named_with_the_way_back(home):
    with start_run("clinic", "a run", "study") as run:
        run.log_file("result.json", "{}")
    shutil.rmtree(home.artifacts)
    with pytest.raises(InputError, match=r"no result\.json.*bp rollback"):
        run.read_file("result.json")


def test_a_damaged_usage_file_is_named():
    with pytest.raises(InputError, match=r"usage\.json is damaged"):
        Usage.from_json("")
