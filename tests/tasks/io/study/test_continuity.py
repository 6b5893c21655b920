from dataclasses import replace

import pytest

from tasks.io.store import Store
from tasks.io.study.continuity import as_champion_had_it
from tasks.io.study.files import study_yaml
from tasks.io.study.ingestion import ingest_rows, roles_of
from tasks.io.study.roles import ROW
from tests.clinic import visits, write_study


@pytest.fixture
def ingest(tmp_path):
    return lambda study: ingest_rows(Store(str(tmp_path / "store")), study)


@pytest.fixture
def study(tmp_path):
    rows = visits(200).replace({"drug": {"None": "No letter", "drug (5%)": "Letter"}})
    return write_study(tmp_path, rows.assign(patient=rows.index // 5 + 100), id=None)


def test_a_champion_keeps_its_split_covariates_and_control(study, ingest):
    # What release 5419554 made of this file.
    as_it_was = {"covariates": ("patient", "age", "site"), "control": "Letter"}
    champion = ingest(study.model_copy(update=as_it_was))
    today = ingest(study)
    assert (roles_of(today).id, today.facts["control"]) == ("patient", "No letter")

    continued = as_champion_had_it(study, replace(roles_of(champion), control=None), "Letter")
    challenger = ingest(continued)
    assert roles_of(challenger) == roles_of(champion)
    assert challenger.table("test")[ROW].equals(champion.table("test")[ROW])
    assert roles_of(challenger).cohort(challenger.table("train"), None).arms[0] == "Letter"
    assert "give --id 'patient'" in challenger.facts["warnings"][0]
    assert study_yaml(continued) == study_yaml(study)


def test_what_the_study_names_outranks_the_champion(study, ingest):
    roles = replace(roles_of(ingest(study)), id=None, covariates=["patient", "age", "site"])
    named = study.model_copy(update={"id": "patient", "exclude": ("site",), "control": "No letter"})
    found = roles_of(ingest(as_champion_had_it(named, roles, "Letter")))
    assert (found.id, found.covariates, found.control) == ("patient", ["age"], "No letter")


def test_a_champions_id_stays_when_it_no_longer_repeats(study, ingest, tmp_path):
    roles = roles_of(ingest(study))
    visits(200).to_csv(tmp_path / "visits.csv", index=False)
    assert roles_of(ingest(study)).id is None
    assert roles_of(ingest(as_champion_had_it(study, roles, "No letter"))).id == "patient"
