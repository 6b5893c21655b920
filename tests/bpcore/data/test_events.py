import re
import shlex

import numpy as np
import pandas as pd
import pytest

from bpcore import BoundsWarning, InputError, PotentialOutcomeBounds
from bpcore.codec.packing import pack, unpack
from bpcore.data.events import EventCoding
from bpcore.data.outcomes import cut_at_horizon, outcome_numbers, outcomes_as_fitted, read_outcomes
from bpcore.evaluation import evaluate

ROWS = 300
RNG = np.random.default_rng(0)
ARM = RNG.integers(2, size=ROWS)
TRUE, END = RNG.exponential(400, ROWS), RNG.uniform(200, 1_200, ROWS)
HAD = TRUE < END
DAYS = pd.Series(np.minimum(TRUE, END).round(1), name="days")


def status(events, censoring, name="status"):
    def cycled(values):
        return np.resize(np.array(values, dtype=object), ROWS)

    return pd.Series(np.where(HAD, cycled(events), cycled(censoring)), name=name).infer_objects()


def read(event, value=None, days=DAYS, horizon=500):
    return cut_at_horizon(read_outcomes(days, event, horizon, value), ARM, np.ones(ROWS, bool))


def is_right(found):
    return np.array_equal(found.y, read(pd.Series(HAD)).y, equal_nan=True)


def pasted(message):
    """The values that a shell would pass, for each --event-value that the message gives."""
    flags = re.findall(r"--event-value(?:=| )('(?:[^']|'\"'\"')*'|[\w:/.-]*\w)", str(message))
    return [shlex.split(value)[0] for value in flags]


@pytest.mark.parametrize(
    ("events", "censoring", "name"),
    [
        ([1], [0], "event"),
        ([1], [0], "census_death"),
        (["1:DECEASED"], ["0:LIVING"], "OS_STATUS"),
        (["1:Recurred/Progressed"], ["0:DiseaseFree"], "DFS_STATUS"),
        (["0 = dead"], ["1 = alive"], "survival"),
        (["Died (2)"], ["Alive (1)"], "status"),
        (["1_yes"], ["2_no"], "died"),
        (["Checked"], ["Unchecked"], "died"),
        (["Dead"], ["Alive", "Lost to follow-up"], "status"),
        (["DIED"], ["LTFU", "withdrew consent", "End of study", "emigrated"], "status"),
        (["stroke"], ["censored", "lost_to_followup"], "status"),
        (["Not censored"], ["Censored"], "status"),
        (["symptom free"], ["ongoing"], "status"),
        ([0], [1], "CNSR"),
        ([0.0], [1.0, 2.0, 3.0], "pfs_cnsr"),
    ],
)
def test_codings_that_leave_no_doubt_are_read_without_a_warning(events, censoring, name):
    found = read(status(events, censoring, name))
    assert is_right(found) and not found.warnings
    assert any("CDISC" in note for note in found.notes) == ("cnsr" in name.lower())


@pytest.mark.parametrize(
    ("events", "censoring", "name"),
    [
        ([0], [1], "cens"),
        ([False], [True], "OS.Cens"),
        (["N"], ["Y"], "cen"),
        ([1], [2], "status"),
        ([3], [1], "status"),
        ([0], [1, "LTFU"], "cens"),
    ],
)
def test_a_doubtful_reading_stays_and_its_first_flag_mends_it(events, censoring, name):
    column = status(events, censoring, name)
    found = read(column)
    assert not is_right(found)
    assert f"The rows suggest that '{events[0]}' is the event" in found.warnings[0]
    mended = read(column, pasted(found.warnings[0])[0])
    assert is_right(mended) and not mended.warnings


def test_a_cens_that_marks_the_event_is_still_read_rightly():
    found = read(status([1], [0], "cens"))
    assert is_right(found) and "suggest that '1' is the event" in found.warnings[0]


@pytest.mark.parametrize(
    ("events", "censoring", "name", "flags"),
    [
        ([0], [1], "censored", slice(1)),
        (["No"], ["Yes"], "alive", slice(1)),
        (["No"], ["Yes", "Lost to follow-up"], "alive", slice(1)),
        (["N"], ["Y", "Unknown"], "is_living", slice(1)),
        ([0], [1, "LTFU"], "censored", slice(1)),
        ([0], [1, 2], "censored", slice(1)),
        ([None], [1], "censored", slice(1)),
        (["Dropped out"], ["Active", "Graduated"], "status", slice(1)),
        (["Promoted"], ["Active", "Dropped out"], "status", slice(1, 2)),
        (["Withdrawn", "Lost"], ["Ongoing", "Completed"], "status", slice(2)),
        (["Lost to follow-up"], ["Alive", "Unknown"], "status", slice(1)),
        (["Dead"], ["Alive without disease", "Lost to follow-up"], "status", slice(None)),
        (["Died in assisted living"], ["Alive", "AWD", "NED"], "status", slice(None)),
        (["a; rm it's"], ["b"], "status", slice(1)),
        ([-1], [5], "status", slice(1)),
        ([1, 2], [0], "status", slice(2)),
        (["relapse", "other death"], ["censored", "Lost"], "status", slice(None)),
        (["Dead"], ["Alive", "Unknown"], "status", slice(None)),
        (["Dead"], [None], "status", slice(None)),
        (["1:DEAD WITH TUMOR"], ["0:ALIVE OR DEAD TUMOR FREE"], "DSS_STATUS", slice(1, 2)),
    ],
)
def test_a_refusal_gives_flags_that_mend_it(events, censoring, name, flags):
    column = status(events, censoring, name)
    with pytest.raises(InputError) as refusal:
        read(column)
    assert not re.search(r"(?i)write|merge", str(refusal.value))
    assert is_right(read(column, pasted(refusal.value)[flags]))


@pytest.mark.parametrize("value", [1, 1.0, "1", "deceased", "1:Deceased", ["1:DECEASED"]])
def test_an_event_is_named_by_its_code_or_its_label(value):
    assert is_right(read(status(["1:DECEASED"], ["0:LIVING"]), value))


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("stroke", "'stroke' is not in the event 'status'"),
        (["relapse", "other deth"], "Did you mean --event-value 'other death'"),
        ([], "event_value must be"),
        ([np.nan], "event_value must be"),
    ],
)
def test_a_slip_in_the_event_value_is_refused(value, message):
    with pytest.raises(InputError, match=message):
        read(status(["relapse", "other death"], ["censored"]), value)


def test_an_event_value_needs_an_event():
    with pytest.raises(InputError, match="Name that with --event"):
        read(None, 1)


@pytest.mark.parametrize("censoring", ["censored", None])
def test_causes_divide_the_first_event_in_training_and_in_new_rows(censoring):
    column = status(["relapse", "Other death"], [censoring])
    found = read(column, ["other death", "relapse"])
    assert is_right(found)
    assert EventCoding.of(found.event_label).causes == ("Other death", "relapse")
    expected = np.where(HAD & (DAYS < 500), column == "relapse", -1)
    assert found.cause.tolist() == expected.tolist()
    again = outcomes_as_fitted(DAYS, column.str.upper(), unpack(pack(found.event_label)), 500)
    assert is_right(again) and again.cause.tolist() == expected.tolist()


@pytest.mark.parametrize("death", ["other death", "Died of other causes", "2: DECEASED"])
def test_a_death_left_as_censoring_is_warned_of(death):
    column = status(["relapse", death], ["no death"])
    (warning, *_) = read(column, "relapse").warnings
    assert "looks like a death" in warning and pasted(warning) == ["relapse", death]
    assert not read(column, pasted(warning)).warnings


def test_the_living_are_not_called_dead():
    found = read(status(["1:DEAD WITH TUMOR"], ["0:ALIVE OR DEAD TUMOR FREE"]), 1)
    assert is_right(found) and not found.warnings


def test_an_event_value_against_the_standard_is_warned_of():
    column = status([0], [1], "CNSR")
    assert pasted(read(column, 1).warnings[0]) == ["0"] and not read(column, 0).warnings


@pytest.mark.parametrize(
    ("causes", "censoring", "given"),
    [
        (["cancer", "heart"], [None], "cancer"),
        ([1, 2], [None], None),
        (["a", "b"], [None, "Lost"], "a"),
    ],
)
def test_blanks_beside_causes_alone_are_warned_of(causes, censoring, given):
    column = status(causes, censoring)
    (warning,) = (text for text in read(column, given).warnings if "count as unknown" in text)
    assert pasted(warning) == list(map(str, causes)) and is_right(read(column, pasted(warning)))


@pytest.mark.parametrize("given", [None, "dead"])
def test_blanks_beside_the_dead_and_the_lost_are_the_living(given):
    found = read(status(["Dead"], [None, None, "Lost to follow-up"]), given)
    assert is_right(found) and "blanks are taken as censoring" in found.warnings[0]
    unknown = read(status(["Dead"], [None, "Alive", "Lost to follow-up"]), given)
    assert np.isnan(unknown.followed).any() and not unknown.warnings


def test_a_time_of_zero_for_one_status_is_refused_unless_few_have_it():
    for kept in (HAD, ~HAD):
        with pytest.raises(InputError, match="the time is 0 or blank"):
            read(pd.Series(HAD), days=DAYS.where(kept, 0))
    stayed = pd.Series(DAYS.index % 10 > 0)
    assert "0 or blank" in read(stayed, days=DAYS.where(stayed, 0)).warnings[0]
    assert not read(pd.Series(HAD), days=DAYS.where(DAYS.index % 5 > 0, 0)).warnings


def test_times_that_are_blank_for_the_censored_are_refused_or_warned_of():
    with pytest.raises(InputError, match=r"blank for .* that are censored"):
        read(pd.Series(HAD), days=DAYS.where(HAD))
    some = read(pd.Series(HAD), days=DAYS.where(HAD | (DAYS.index % 2 == 0)))
    assert "too short" in some.warnings[0]
    assert not read(pd.Series(HAD), days=DAYS.where(DAYS.index % 5 > 0)).warnings


@pytest.mark.parametrize("lost", [0, 2])
def test_a_horizon_that_few_reach_will_do_where_the_others_had_the_event(lost):
    days = pd.Series(np.minimum(TRUE, 1_300))
    had = (days < 1_300) & (days.index >= lost)
    assert 0 < (days[ARM == 0] == 1_300).sum() < 10
    assert read(had, days=days, horizon=1_300).horizon == 1_300
    assert lost or read(had, days=days, horizon=None).horizon == 1_300
    with pytest.raises(InputError, match="Hardly anyone"):
        read(had, days=days, horizon=1_301)


@pytest.mark.parametrize(
    "pair",
    [("Checked", "UNCHECKED"), ("1_yes", "0_no"), ("1. Yes", "2. No"), ("Yes (1)", "No (2)")],
)
def test_yes_and_no_go_by_the_word(pair):
    np.testing.assert_array_equal(outcome_numbers([*pair, None]), [1, 0, np.nan])


@pytest.mark.parametrize("mark", ["Y", 1, True, "x", "Checked"])
def test_a_box_that_is_ticked_or_blank_is_explained(mark):
    with pytest.raises(InputError, match=r"may mean no\. If so, write '(0|no)'"):
        read(None, days=status([mark], [None]))


@pytest.mark.parametrize("form", [lambda s: s, lambda s: s.astype(object), lambda s: s.astype(str)])
def test_durations_are_read_in_days(form):
    stay = form(pd.Series(pd.to_timedelta([36, 6, None], unit="h")))
    found = read_outcomes(stay, None, None)
    np.testing.assert_array_equal(found.y, [1.5, 0.25, np.nan])
    assert "read in days" in found.notes[0]


@pytest.mark.usefixtures("short_search")
def test_the_estimator_keeps_its_event_values_through_a_saved_file(tmp_path):
    column, X = status(["relapse", "death"], [None]), np.sin(np.arange(ROWS))[:, None]
    model = PotentialOutcomeBounds(0.1, kernel="linear", propensity_model="logistic", horizon=500)
    model.set_params(event_value=np.array(["relapse", "death"]))
    with pytest.warns(BoundsWarning, match="blanks are taken as censoring"):
        model.fit(X, ARM, DAYS, event=column).save(tmp_path / "model.bp")
    loaded = PotentialOutcomeBounds.load(tmp_path / "model.bp")
    assert loaded.event_value == ["relapse", "death"]
    judged = evaluate(loaded, X, ARM, DAYS, event=column)
    assert sum(arm.rows for arm in judged.arms.values()) == (HAD | (DAYS >= 500)).sum()
