import numpy as np
import pandas as pd
import pytest

from benchmarks.effect_designs import cluster_trial, hospitals
from tasks.io.study.ingestion import split_rows
from tasks.io.study.rows import load_rows, source_digest
from tasks.io.study.schema import Study


def read(tmp_path, drawn, name, labels, **keys):
    frame = drawn.X[["x0"]].assign(drug=drawn.treatment, y=drawn.y, **{name: labels})
    frame.to_csv(tmp_path / "trial.csv", index=False)
    study = Study(name="t", data=tmp_path / "trial.csv", treatment="drug", outcome="y", **keys)
    return load_rows(study, source_digest(study)), study


@pytest.mark.parametrize(
    ("name", "prefix", "keys"),
    [
        ("school", "S", {}),
        ("Practice ID", "", {}),
        ("gemeinde", "G", {"covariates": ["x0", "gemeinde"]}),
        ("village", "V", {"exclude": ["village"]}),
    ],
)
def test_the_randomised_label_is_the_cluster(tmp_path, name, prefix, keys):
    drawn = cluster_trial(np.random.default_rng(0))
    labels = [f"{prefix}{k}" for k in drawn.given["clusters"]]
    rows, _ = read(tmp_path, drawn, name, labels, **keys)
    assert (rows.roles.clusters, rows.roles.covariates) == (name, ["x0"])
    assert any("taken as the cluster" in note for note in rows.notes)
    assert not any("--exclude" in warning for warning in rows.warnings)


@pytest.mark.parametrize("seed", range(8))
def test_a_cluster_stays_on_one_side_and_each_arm_is_tested(tmp_path, seed):
    drawn = cluster_trial(np.random.default_rng(0), count=12)
    tables = split_rows(*read(tmp_path, drawn, "school", drawn.given["clusters"], seed=seed))
    assert not set(tables["train"]["school"]) & set(tables["test"]["school"])
    assert tables["test"]["drug"].nunique() == 2


def test_a_label_that_was_left_out_is_warned_of_until_it_is_named(tmp_path):
    drawn = hospitals(np.random.default_rng(0))
    given = tmp_path, drawn, "hospital", pd.Series(drawn.given["clusters"]).map("H{}".format)
    rows, _ = read(*given, exclude=["hospital"])
    assert any("'hospital'" in one and "--clusters" in one for one in rows.warnings)
    rows, _ = read(*given, clusters="Hospital")
    assert (rows.roles.clusters, rows.roles.covariates, rows.warnings) == ("hospital", ["x0"], ())
