import numpy as np
import pytest

from bpcore.errors import InputError
from flows.study import run_study
from tasks.io.study.draft import check_draft_path, write_draft
from tasks.io.study.files import load_study
from tasks.io.study.preview import preview
from tests.clinic import visits, write_study
from tests.servers import EMBEDDED

ROLES = ("--treatment", "drug", "--outcome", "pressure")
ROWS = visits(600)
BEFORE = np.random.default_rng(1).normal(120, 10, len(ROWS)).round(1)
LEAKY = ROWS.assign(before=BEFORE, after=BEFORE + ROWS["pressure"])


@pytest.mark.slow
def test_a_check_gives_a_runs_warnings_and_rows(
    prefect_api, home, short_search, no_report, no_child_runs, tmp_path
):
    rows = LEAKY.assign(drug=LEAKY["drug"].mask(LEAKY["site"] == "east", "None"))
    lost = (rows["drug"] == "None") & (rows.index % 3 == 0)
    study = write_study(tmp_path, rows.assign(pressure=rows["pressure"].mask(lost)))
    found, result = preview(study), run_study(study)
    assert found["leaks"] == [["before", "after"]]
    assert found["arms"]["None"]["missing_outcomes"] == lost.sum()
    assert [one["arm"] for one in found["gaps"]] == ["drug (5%)"]
    assert "east" in found["gaps"][0]["rule"]
    assert len(found["warnings"]) >= 3
    assert result["warnings"][: len(found["warnings"])] == found["warnings"]
    for key in ("rows", "dropped", "covariates", "control", "leaks"):
        assert found[key] == result[key]


@pytest.mark.usefixtures("short_search")
def test_the_lowest_fcr_is_where_a_run_would_be_refused(tmp_path):
    lowest = preview(write_study(tmp_path, ROWS))["lowest_fcr"]
    assert preview(write_study(tmp_path, fcr=1.2 * lowest))["refusal"] is None
    assert "Too few rows" in preview(write_study(tmp_path, fcr=0.7 * lowest))["refusal"]
    handful = preview(write_study(tmp_path, ROWS.head(16)))
    assert handful["refusal"] and handful["lowest_fcr"] is None


@pytest.mark.slow
def test_the_command_takes_a_runs_flags_and_leaves_nothing_but_its_study_file(bp, tmp_path):
    ROWS.assign(patient=ROWS.index // 3, code=7, extra=BEFORE).to_csv(tmp_path / "visits.csv")
    flags = ("--exclude", "extra", "--fcr", "0.1", "--kernel", "linear", "--write", "s.yaml")
    done = bp("check", "visits.csv", *ROLES, *flags, "--json", env=EMBEDDED | {"BP_HOME": None})
    assert {name: column["role"] for name, column in done.json["columns"].items()} == {
        **dict.fromkeys(("Unnamed: 0", "code", "extra"), "left out"),
        **dict.fromkeys(("age", "site"), "covariate"),
        **{"patient": "id", "drug": "treatment", "pressure": "outcome"},
    }
    assert "The control is 'None'" in done.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["s.yaml", "visits.csv"]
    study = load_study(tmp_path / "s.yaml")
    assert (study.id, study.control, study.covariates) == ("patient", "None", ("age", "site"))
    assert (study.data, study.fcr, study.name) == (tmp_path / "visits.csv", 0.1, "visits")


def test_a_written_study_file_does_not_vouch_for_a_leak_or_replace_a_file(tmp_path):
    study, path = write_study(tmp_path, LEAKY), tmp_path / "draft.yaml"
    write_draft(study, preview(study), path)
    assert load_study(path).covariates is None and "# - after" in path.read_text()
    with pytest.raises(InputError, match="exists already"):
        check_draft_path(path)
