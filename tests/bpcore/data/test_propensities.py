import numpy as np
import pandas as pd
import pytest

from bpcore.data.propensities import check_propensity
from bpcore.errors import InputError


@pytest.mark.parametrize(
    "propensity",
    [
        0.25,
        [0.25, 0.25],
        np.full((2, 1), 0.25),
        pd.DataFrame({"e": [0.25, 0.25]}),
        {"drug": 0.25},
        {"placebo": [0.75, 0.75]},
        pd.DataFrame({"placebo": [0.75] * 2, "Drug": [0.25] * 2}),
        pd.DataFrame({"propensity_placebo": [0.75] * 2, "propensity_drug": [0.25] * 2}),
        [[0.25, 0.75], [0.25, 0.75]],
    ],
)
def test_every_form_of_propensity_gives_a_column_an_arm(propensity):
    assert check_propensity(propensity, ("placebo", "drug"), 2).tolist() == [[0.75, 0.25]] * 2


@pytest.mark.parametrize(
    ("propensity", "arms", "message"),
    [
        ([0.5, 1.5], "ab", "between 0 and 1, but row 1 holds '1.5'"),
        ([0.5, np.nan], "ab", "between 0 and 1, but row 1"),
        ([0.5], "ab", "has 1 rows, but X has 2"),
        ([[0.5, 0.5], [0.5, 0.2]], "ab", "those of row 1 sum to 0.7"),
        ([0.5, 0.5], "abc", "With 3 arms"),
        ({"a": 0.5, "z": 0.5}, "ab", r"each arm \('a', 'b'\), but has 'a', 'z'"),
    ],
)
def test_bad_propensities_are_refused(propensity, arms, message):
    with pytest.raises(InputError, match=message):
        check_propensity(propensity, tuple(arms), 2)
