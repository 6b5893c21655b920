import pandas as pd
import pytest

from bpcore import PotentialOutcomeBounds
from tests.paths import MODEL_FILES

YES_OR_NO = MODEL_FILES / "format_5/learners/classifier.bp"
NUMBER = MODEL_FILES / "format_5/confounded.bp"
PEOPLE = pd.DataFrame({"age": [45.0, 60.0, 75.0], "site": "north"})


@pytest.fixture
def predict(bp, tmp_path, monkeypatch):
    # With no team server, the file is scored with no flow.
    monkeypatch.delenv("PREFECT_API_URL")
    PEOPLE.to_csv(tmp_path / "new.csv", index=False)

    def run(model, low, high, code=0):
        flags = "--model", model, "--safe-range", low, high, "--output", "out.csv"
        return bp("predict", "new.csv", *flags, code=code)

    return run


def test_a_yes_or_no_outcome_takes_one_value_as_its_safe_range(predict, tmp_path):
    predict(YES_OR_NO, 0, 0)
    risks = PotentialOutcomeBounds.load(YES_OR_NO).predict_mean(PEOPLE)["mean_drug"]
    scored = pd.read_csv(tmp_path / "out.csv")
    assert scored["chance_drug"].tolist() == pytest.approx((1 - risks).tolist())


def test_a_bad_interval_is_not_blamed_on_the_file(bp, predict):
    said = bp("predict", "new.csv", "--model", NUMBER, "--interval", 90, code=2).stderr
    assert "--interval is 90" in said and "new.csv" not in said


@pytest.mark.parametrize(
    ("model", "ends", "message"),
    [(NUMBER, (0, 0), "Only a yes-or-no outcome"), (YES_OR_NO, (1, 0), "the low end must")],
)
def test_any_other_empty_range_is_refused(predict, tmp_path, model, ends, message):
    assert message in " ".join(predict(model, *ends, code=2).stderr.split())
    assert not (tmp_path / "out.csv").exists()
