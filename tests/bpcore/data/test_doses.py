"""Which treatments are doses, their levels, and which doses were had."""

import numpy as np
import pandas as pd
import pytest

from bpcore import InputError, PotentialOutcomeBounds
from bpcore.data.arms import find_arms
from bpcore.data.doses import Doses, choose_levels

EVEN = np.linspace(0, 2, 1501)[1:]


def found(values, control=None, doses="auto"):
    return find_arms(pd.Series(values), "the treatment", control, doses)


def test_only_numbers_with_over_eight_values_are_a_dose():
    assert found(np.arange(800) % 8).levels == tuple("01234567")
    assert found(np.arange(800) % 8).doses is None
    assert found(np.arange(900) % 9).doses is not None
    assert found(pd.Series(EVEN, dtype=object)).levels == ("0.2", "0.6", "1", "1.4", "1.8")
    for codes in (pd.Categorical(np.arange(900) % 9), (np.arange(900) % 9).astype(str)):
        with pytest.raises(InputError, match="the limit is 8 arms"):
            found(codes)


@pytest.mark.parametrize("unit", [1e-7, 1, 1000])
def test_levels_are_round_in_any_unit(unit):
    assert choose_levels(EVEN * unit) == [float(f"{k * unit / 10:.3g}") for k in (2, 6, 10, 14, 18)]


def test_levels_of_tablets_are_doses_that_were_had_even_in_single_precision():
    tablets = [0.1, 0.2, 0.25, 0.3, 0.4, 0.45, 0.6, 0.75, 0.9]
    arms = found(np.tile(tablets, 100).astype(np.float32))
    assert set(arms.doses.levels) <= set(tablets) and len(arms.levels) == 5
    assert arms.doses.were_had(arms.doses.levels).all()


def test_many_at_zero_are_a_level_that_holds_nobody_else():
    dose = np.r_[np.zeros(300), EVEN]
    arms = found(dose)
    assert arms.levels[0] == "0" and np.array_equal(arms.codes == 0, dose == 0)
    assert "0" not in found(np.r_[np.zeros(5), EVEN]).levels


def test_a_row_belongs_to_its_nearest_level_whichever_is_the_control():
    arms = found([1, 14, 16, np.nan, 26, 99], control=20, doses=(10, 20, 30))
    assert arms.levels == ("20", "10", "30") and arms.codes.tolist() == [1, 1, 0, -1, 2, 2]
    assert arms.doses.shares(np.array([12.5, 99])).tolist() == [[0.25, 0.75, 0], [0, 0, 1]]


def test_doses_beyond_the_rows_or_in_a_hole_were_not_had():
    doses = Doses.fit(np.r_[np.zeros(500), 10 + 5 * EVEN, 40 + 5 * EVEN], [0, 15, 45])
    asked = {-1: False, 0: True, 5: False, 12: True, 30: False, 48: True, 50.1: False}
    assert doses.were_had(np.array(list(asked))).tolist() == list(asked.values())
    slip = Doses.fit(np.r_[EVEN, 2000], [0.5, 1.5])
    assert slip.grid().max() <= 2 and not slip.were_had(np.array([3.0])).any()
    assert "level '2.5'" in Doses.fit(EVEN, [1, 2.5]).warnings()[0]


@pytest.mark.parametrize(
    ("values", "doses", "message"),
    [
        (EVEN, (1, 50, 60), r"nearest to the level '50'.* run from 0.00133333 to 2"),
        (["5", "10 mg"], (5, 10), "row 1 holds '10 mg'. Write each dose as a number"),
        (np.r_[EVEN, np.inf], "auto", "an infinite value"),
    ],
)
def test_bad_doses_are_named(values, doses, message):
    with pytest.raises(InputError, match=message):
        found(values, doses=doses)


@pytest.mark.parametrize("doses", ["all", 5, [1], [1, 1], [1, np.nan], ["a", "b"], range(9)])
def test_bad_levels_are_refused(doses):
    with pytest.raises(InputError, match="two to eight different doses"):
        PotentialOutcomeBounds(doses=doses).settings()


@pytest.mark.parametrize("tablets", [range(1, 11), range(9), range(5, 125, 5)])
def test_whole_doses_are_asked_about_in_whole_numbers(tablets):
    grid = found(np.tile(tablets, 100)).doses.grid()
    assert (grid % 1 == 0).all() and set(tablets[1:-1]) <= set(grid)


@pytest.mark.parametrize(
    ("most", "codes"),
    [(120, [999] * 200), (120, [-99] * 60), (2000, [999] * 99), (20, [-9, 99]), (99, [])],
)
def test_a_code_for_a_missing_dose_is_named(most, codes):
    warned = found(np.r_[(EVEN * most / 2).round(), codes]).doses.warnings()
    named = [text.split("--missing=")[1].split()[0] for text in warned if "--missing" in text]
    assert named == [str(code) for code in sorted(set(codes))]
