"""The International Stroke Trial's table, from its raw file and a study file.

The figures are those of the IST Collaborative Group, Lancet 1997; 349: 1569-81.
"""

from pathlib import Path

import pytest

from flows.study import run_study
from tasks.ops.tracking.connection import connect

STUDY = """
name: {name}
data: {data}
treatment: {column}
control: "N"
propensity: 0.5
outcome: OCCODE
recode:
  OCCODE: {{1: 1, 2: 1, 3: 0, 4: 0, 0: null, 9: null}}
  RXHEP: {{L: "Y", M: "Y", H: "Y"}}
covariates: [AGE, SEX, RSBP, RCONSC, RDELAY, STYPE]
groups: [AGE, SEX, RCONSC]
safe_range: [0, 0]
"""


@pytest.mark.slow
@pytest.mark.usefixtures("prefect_api", "home")
@pytest.mark.parametrize(
    ("name", "column", "percents"),
    [("aspirin", "RXASP", {"Y": 62.2, "N": 63.5}), ("heparin", "RXHEP", {"Y": 62.9, "N": 62.9})],
)
def test_death_or_dependency_at_six_months(data_dir, tmp_path, name, column, percents):
    study = tmp_path / "study.yaml"
    study.write_text(STUDY.format(name=name, column=column, data=data_dir / "ist.csv"))
    result = run_study(str(study))
    arms, contrast = result["trial"]["arms"], result["trial"]["contrasts"]["Y"]
    assert sum(arm["people"] for arm in arms.values()) == 19_435
    counts = {label: arm["observed"] for label, arm in arms.items()}
    assert {k: round(100 * v["events"] / v["rows"], 1) for k, v in counts.items()} == percents
    ratio, risk = contrast["risk_ratio"], contrast["risk"]
    if name == "aspirin":
        # Adjusted for prognosis, the paper has 14 (SD 6) fewer per 1,000, and 2p = 0.03.
        assert 1000 * risk["effect"]["estimate"] == pytest.approx(-14, abs=2)
        assert round(1000 * risk["standard_error"]) == 6 and 0.01 < risk["p_value"] < 0.07
    else:
        assert ratio["low"] < 1 < ratio["high"] and contrast["number_needed"]["through_infinity"]
    assert [len(column["groups"]) for column in result["trial"]["subgroups"]] == [4, 2, 3]
    page = Path(result["report"]).read_text()
    assert "{events:,} / {rows:,}".format(**counts["Y"]) in page and "Forest plot of" in page
    metrics = connect().get_run(result["run_id"]).data.metrics
    assert metrics["test_auc_Y"] == result["chance_scores"]["Y"]["auc"] > 0.7
    assert 0.1 < metrics["test_brier_N"] < 0.2
