import pandas as pd
import pytest

from bpcore import FCRNotMetError, InputError, PotentialOutcomeBounds
from bpcore.data.cohort import build_cohort
from tests.bpcore.nuisance.dated import fit, study

pytestmark = pytest.mark.filterwarnings("ignore::bpcore.BoundsWarning")


def test_the_effect_is_the_targets_and_those_unlike_the_rows_are_flagged():
    X, arm, y, _ = study(1500)
    others = study(600, 1, older=1)[0]
    model = fit(X, arm, y, target=others[["weight", "age"]].assign(unused=0))
    effect = model.average_effect_.iloc[0]
    assert 1.4 < effect["low"] < 1 + others["age"].mean() < effect["high"]
    assert "differ most from the rows in age (1.0 standard" in " ".join(model.notes_)
    flags = model.predict_flags(pd.DataFrame({"age": [1, 6], "weight": 0}))
    assert flags["outside_population"].tolist() == [False, True]


def test_a_target_that_the_rows_only_partly_reach_is_warned_of():
    X, arm, y, _ = study(800)
    others = study(400, 1)[0]
    others.loc[:119, "age"] += 8
    model = fit(X, arm, y, target=others)
    assert "cannot speak for 30% of the target's people" in " ".join(model.warnings_)
    flagged = model.predict_flags(others).any(axis=1)
    assert flagged[:120].all() and flagged[120:].mean() < 0.05
    assert model.average_effect_["estimate"].iloc[0] == pytest.approx(1, abs=0.25)
    with pytest.raises(FCRNotMetError, match=r"only 0 of.*same units"):
        fit(X, arm, y, target=others + 50)


def test_bad_dates_and_targets_are_named():
    X, arm, y, _ = study(100)
    for given, message in [
        ({"dates": ["spring"] * 100}, "Write dates as"),
        ({"dates": [f"{day % 28 + 1:02}032022" for day in range(100)]}, "end in the year"),
        ({"dates": [None] * 100}, "Every value of the dates is blank"),
        ({"target": X[["age"]]}, "lacks the covariate 'weight'"),
        ({"target": X[:5]}, "has 5 people"),
    ]:
        with pytest.raises(InputError, match=message):
            build_cohort(X, arm, y, **given)
    with pytest.raises(InputError, match="target does not combine with population"):
        PotentialOutcomeBounds(population="overlap").fit(X, arm, y, target=X)
