"""The keys that give each arm a number or a column, and several columns of groups."""

import numpy as np
import pandas as pd
import pytest

from bpcore import BoundsWarning, InputError, PotentialOutcomeBounds
from bpcore.data.cohort import build_cohort
from bpcore.data.randomisation import randomisation_warnings
from tasks.io.study.files import load_study, study_yaml
from tasks.io.study.ingestion import split_rows
from tasks.io.study.preview import preview
from tasks.io.study.rows import load_rows, source_digest
from tests.clinic import visits, write_parts, write_study

DRUG = "drug (5%)"


def trial(rows=600):
    frame, rng = visits(rows), np.random.default_rng(3)
    frame["drug"] = np.where(rng.random(rows) < 2 / 3, DRUG, "None")
    return frame.assign(sex=rng.choice(["f", "m"], rows))


def roles_of(study):
    return load_rows(study, source_digest(study)).roles


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (0.67, {DRUG: 0.67}),
        (["2/3"], {DRUG: 2 / 3}),
        ({"none": 0.33, DRUG: "0.67"}, {"None": 0.33, DRUG: 0.67}),
        (["None=1/3", f"{DRUG}=P"], {"None": 1 / 3, DRUG: "p"}),
        (1, {DRUG: "1"}),
    ],
)
def test_a_propensity_is_a_number_or_a_column(tmp_path, given, expected):
    study = write_study(tmp_path, trial().assign(**{"p": 2 / 3, "1": 2 / 3}), propensity=given)
    assert roles_of(study).propensity == expected
    (tmp_path / "again.yaml").write_text(study_yaml(study))
    assert load_study(tmp_path / "again.yaml") == study


@pytest.mark.parametrize("data", ["visits.csv", "parts"])
def test_a_number_weighs_the_rows_as_a_column_of_it_does(tmp_path, data):
    write_parts(rows := trial().assign(p=2 / 3), tmp_path / "parts", 2)
    keys = {"data": data, "covariates": ["age", "site"]}
    number, column, neither = (
        preview(write_study(tmp_path, rows, propensity=one, **keys))["overlap"]
        for one in ("2/3", "p", None)
    )
    assert number == column != neither


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (50, "propensity cannot be '50'. Give a chance between 0 and 1"),
        ("0,5", "propensity cannot be '0,5'"),
        (0, "propensity cannot be '0'"),
        ({"None": 0.5, DRUG: 0.7}, "must sum to 1 over the arms, and sum to 1.2"),
        ({"placebo": 0.5}, "names the arm 'placebo', but the arms are"),
        ({"None": 0.5, "none": 0.5}, "names one arm twice"),
        ([0.5, 0.5], "name each arm once"),
        ({"None": None}, "give each arm one number"),
        (1 / 3, "run against the arms received"),
    ],
)
def test_a_faulty_propensity_is_refused_by_name(tmp_path, given, message):
    with pytest.raises(InputError, match=message):
        preview(write_study(tmp_path, trial(), propensity=given))


def test_a_number_that_the_rows_belie_is_warned_of(tmp_path):
    def warned(rows, chance):
        study = write_study(tmp_path, rows, propensity=chance)
        return [one for one in load_rows(study, source_digest(study)).warnings if "`prop" in one]

    assert not warned(trial(), 2 / 3)
    (share,) = warned(trial(), 0.5)
    assert "a chance of 50%, and 6" in share
    (confounded,) = warned(visits(1500), 0.5)
    assert "depends on 'age'." in confounded


def test_the_library_warns_of_it_too(short_search):
    rows, model = visits(1500), PotentialOutcomeBounds(kernel="linear")
    with pytest.warns(BoundsWarning, match="who had which arm depends on 'age'"):
        model.fit(rows[["age", "site"]], rows["drug"], rows["pressure"], 0.5)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("propensity: 2:1", "cannot be the ratio '2:1'.*such as 2/3"),
        ("categorical: [site]", r"belongs under `read`, as in read: \{categorical"),
    ],
)
def test_a_natural_slip_is_given_its_mend(tmp_path, line, message):
    write_study(tmp_path, trial())
    with (file := tmp_path / "clinic.yaml").open("a") as stream:
        stream.write(line)
    with pytest.raises(InputError, match=message):
        preview(load_study(file))


def test_a_true_number_is_not_doubted_with_rare_covariates_or_clusters():
    rng, doubted = np.random.default_rng(0), 0
    for repeat in range(60):
        cluster = np.arange(600) // (20 if repeat % 2 else 1)
        chance = 0.5 if repeat % 2 else 0.1
        X = np.c_[rng.random((600, 8)) < 0.02, rng.normal(size=600)[cluster]]
        arm = (rng.random(600) < chance)[cluster].astype(int)
        cohort = build_cohort(X, arm, rng.normal(size=600), propensity=chance, clusters=cluster)
        doubted += bool(randomisation_warnings(cohort))
    assert doubted <= 1


def test_each_of_three_arms_needs_its_chance(tmp_path):
    with pytest.raises(InputError, match=r"for each, as in \{'east': 1/3, 'north': 1/3"):
        preview(write_study(tmp_path, trial(), treatment="site", propensity=0.5))


def test_the_first_of_several_groups_is_the_one_that_scoring_needs(tmp_path):
    study = write_study(tmp_path, trial(), groups=["SEX", "age"], covariates=["age", "site"])
    roles = roles_of(study)
    assert (roles.groups, roles.more_groups) == ("sex", ["age"])
    assert list(roles.known(trial())["groups"]) == ["sex", "age"]
    assert write_study(tmp_path, groups=["sex"]).groups == "sex"
    for groups, message in ((["sex", "SEX"], "'sex' twice"), (["sex", "drug"], "the treatment")):
        with pytest.raises(InputError, match=message):
            roles_of(write_study(tmp_path, groups=groups))


@pytest.mark.slow
@pytest.mark.usefixtures("short_search", "no_report", "no_child_runs")
def test_the_flags_reach_the_run_and_its_scores(bp, tmp_path):
    rows = trial()
    rows.to_csv(tmp_path / "trial.csv", index=False)
    flags = ["--treatment", "drug", "--outcome", "pressure", "--kernel", "linear"]
    flags += ["--propensity", "2/3", "--groups", "sex", "--groups", "site"]
    result = bp("run", "trial.csv", *flags, "--json").json
    assert set(result["groups"]) == {"f", "m"}
    assert not bp("predict", "trial.csv", "--model", "trial", "--json").json["notes"]
    assert len(pd.read_csv(tmp_path / "trial-bounds.csv")) == len(rows)


def priced(**columns):
    return trial().assign(price=np.arange(600) % 7 + 10.5, **columns)


@pytest.mark.parametrize("data", ["visits.csv", "parts"])
def test_a_cost_column_reaches_the_test_rows_and_is_a_covariate_unless_left_out(tmp_path, data):
    write_parts(priced(), tmp_path / "parts", 2)
    keys = {"data": data, "costs": "PRICE", "better": "lower", "budget_per_person": 4}
    rows = load_rows(study := write_study(tmp_path, priced(), **keys), source_digest(study))
    assert "price" in rows.roles.covariates and "no covariate" not in str(rows.warnings)
    study = write_study(tmp_path, covariates=["age"], **keys)
    rows = load_rows(study, source_digest(study))
    assert rows.roles.costs == {DRUG: "price"} and "price" not in rows.roles.observed
    assert any("'price' is no covariate" in one for one in rows.warnings)
    test = split_rows(rows, study)["test"].set_index("patient")
    assert (test["price"] == priced().set_index("patient")["price"][test.index]).all()
    assert preview(study)["columns"]["price"]["role"] == "cost"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"costs": -4}, "a cost is 0 or more"),
        ({"costs": {"placebo": 4}}, "names 'placebo', which is not an arm"),
        ({"costs": "prize"}, "no column 'prize' for the cost. Did you mean 'price'"),
        ({"costs": "4,5"}, "cost cannot be '4,5'"),
        ({"costs": "pressure"}, "'pressure' is the outcome, so it cannot be a cost"),
        ({"costs": "paid"}, "seems to be what was paid"),
        ({"costs": "paid", "covariates": ["age", "paid"]}, "seems to be what was paid"),
        ({"costs": "gap"}, "missing in column 'gap'.*row 5"),
        ({"costs": "owed"}, "negative in column 'owed'.*row 2"),
        ({"costs": {"None": 5, DRUG: 9}, "budget_per_person": 4}, "cheapest choice costs 5"),
        ({"costs": 4, "better": None}, "`costs` needs something to gain"),
        ({"costs": 4, "better": "less"}, "better cannot be 'less'"),
        ({"costs": 4, "budget_per_person": -1}, "budget_per_person cannot be '-1'"),
        ({}, "`better` needs `costs`"),
        ({"budget_per_person": 0}, "`budget_per_person` needs `costs`"),
    ],
)
def test_a_faulty_cost_is_refused_before_training(tmp_path, keys, message):
    rows = priced(
        paid=lambda r: r["price"] * (r["drug"] == DRUG),
        gap=lambda r: r["price"].mask(r.index == 3),
        owed=lambda r: r["price"] - 11,
    )
    with pytest.raises(InputError, match=message):
        preview(write_study(tmp_path, rows, **{"better": "lower", "covariates": ["age"]} | keys))
