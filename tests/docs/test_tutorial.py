"""docs/tutorial.md: its commands run, and what it says of their results is true."""

import re

import pandas as pd
import pytest

from benchmarks.examples import blocks
from benchmarks.tutorial import PAGE, draw, follow

TEXT = " ".join(PAGE.read_text(encoding="utf-8").split())


def stated(phrase):
    """The figure that the page gives in the place of `#`."""
    found = re.search(re.escape(phrase).replace(r"\#", r"(\d+(?:\.\d+)?)"), TEXT)
    assert found, f"The tutorial does not say {phrase!r}"
    return float(found[1])


@pytest.mark.slow
def test_the_tutorial_runs_and_its_claims_hold(prefect_api, home, tmp_path):
    followed = follow(tmp_path)
    rows = pd.read_csv(followed.folder / "nhefs.csv")
    assert rows["age"].min() == stated("nobody in the study was under #")
    check_first_look(followed.first_check)
    check_study(followed.second_check.result)
    check_report(followed.run.result)
    check_patients(followed.patients)
    assert set(draw(followed)) == set(re.findall(r"\(figures/(.+?)\)", TEXT))


def check_first_look(check):
    (quoted,) = blocks(PAGE.read_text("utf-8"), "text")
    assert quoted in check.printed
    assert any("smkintensity82_71" in one["rule"] for one in check.result["gaps"])
    assert {"sbp", "death"} <= set(check.result["covariates"])
    assert not any(re.search("sbp|death", warning) for warning in check.result["warnings"])


def check_study(check):
    assert not (check["leaks"] or check["gaps"] or check["warnings"])
    assert check["arms"]["1"]["people"] == stated("# people quit")
    assert all(arm["effective_rows"] > 200 for arm in check["overlap"].values())


def check_report(run):
    effect, shares = run["average_effect"]["1"], run["decision"]["all_on"]
    assert effect["estimate"] == pytest.approx(stated("adds about # kg"), abs=0.4)
    assert run["conclusion"]["verdict"] == "one arm" and "kept smoking" in run["finding"][0]
    tips = run["sensitivity"]["1"]
    assert tips["tipping"] == pytest.approx(stated("quitting by about # times"), abs=0.2)
    assert tips["covariate"] == "age" and tips["covariate_odds"] > tips["tipping"]
    half = (effect["high"] - effect["low"]) / 2
    assert half == pytest.approx(stated("give or take # kg"), abs=0.3)
    assert 100 * shares["0"]["estimate"] == pytest.approx(stated("nobody quit, about #%"), abs=4)
    assert 100 * shares["1"]["estimate"] == pytest.approx(stated("everybody did, about #%"), abs=5)

    smoking, quitting = run["test"]["0"], run["test"]["1"]
    assert quitting["rows"] < 100
    assert smoking["mean_width"] == pytest.approx(stated("about # kg from end to end"), rel=0.15)
    assert quitting["mean_width"] > smoking["mean_width"]
    for arm, found in run["test"].items():
        assert found["fcr_low"] <= 0.05 <= found["fcr_high"]
        assert found["mean_width"] == pytest.approx(run["no_covariates"][arm]["width"], rel=0.25)
        assert run["mean_bounds"][arm]["upper"] > run["decision"]["high"]


def check_patients(patients):
    table = re.findall(r"\| ([A-Z]) \| \d+ \| (.+?) \| `(\w+)` \|", TEXT)
    assert [patient for patient, _, _ in table] == list(patients.index)
    for patient, chance, status in table:
        found = patients.loc[patient]
        assert found["status_1"] == status
        assert found["outside_range_1"] == (chance == "not to be used")
        if not found["outside_range_1"]:
            assert found["chance_1"] == pytest.approx(float(chance), abs=0.08)
            assert found["recommendation"] == 0
        assert found["effect_lower_1"] < 0 < found["effect_upper_1"]
    chances = patients[["chance_0", "chance_1"]]
    assert (chances.loc["C"] > chances.loc["A"]).all()
