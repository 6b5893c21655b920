"""The finding, with many options at once."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.pair_designs import Design
from tests.bpcore.test_pairs import CASES, loose_study

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("short_search"),
    pytest.mark.filterwarnings("ignore::bpcore.BoundsWarning"),
]


@pytest.mark.parametrize("case", CASES[::3], ids="+".join)
def test_a_fit_is_summarised_and_tested(case):
    # Only the pipeline has a `confound` rule.
    model = replace(loose_study(case), rule=None).fit()
    safe_range = (1, 1) if "yes_or_no" in case else (1, None)
    before = model.summary(safe_range, 0.5)
    given = Design(*case).study(1, 600).given
    table = model.evaluate(**{name: v for name, v in given.items() if name != "target"})
    after = model.summary(safe_range, 0.5)
    assert table["fcr"][: len(model.arms_)].between(0, 1).all()
    assert before.tables[:-1] == after.tables[:-1] and "nan" not in str(after).split()
    differences = after.contrasts.dropna(subset="p_value")
    assert len(differences) >= len(model.arms_) - 1
    is_clear = np.sign(differences["low"]) == np.sign(differences["high"])
    assert is_clear.equals(differences["p_value"] < 0.05)
