"""Survival files as their authors lay them out, and the advice that each is given."""

import re

import numpy as np
import pandas as pd
import pytest

from bpcore import InputError
from tasks.io.study.continuity import as_champion_had_it
from tasks.io.study.files import load_study
from tasks.io.study.rows import load_rows, source_digest

COUNT = 240
KEYS = {"treatment": "drug", "outcome": "days", "event": "event"}


def trial(seed=0):
    """One row a person. The people and their arms are the same for every seed."""
    people, rng = np.random.default_rng(99), np.random.default_rng(seed)
    drug = people.choice(["active", "placebo"], COUNT)
    time, end = rng.exponential(np.where(drug == "active", 700, 450)), rng.uniform(200, 1500, COUNT)
    return pd.DataFrame(
        {
            "patient": np.arange(1001, 1001 + COUNT),
            "age": people.integers(40, 90, COUNT),
            "drug": drug,
            "days": np.ceil(np.minimum(time, end)),
            "event": (time < end) * 1,
        }
    )


def stacked(name, values, second=None):
    first = trial()
    if second is None:
        later = first["days"] + np.random.default_rng(1).exponential(200, COUNT).round()
        second = first.assign(days=later)
    parts = (part.assign(**{name: v}) for part, v in zip((first, second), values, strict=True))
    return pd.concat(parts, ignore_index=True)


def intervals(start="tstart", step=0):
    rows = trial().merge(
        pd.DataFrame({"cut": [0, 180, 365, 730], "next": [180, 365, 730, 9999]}), "cross"
    )
    rows = rows[rows["days"] > rows["cut"]].reset_index(drop=True)
    rows["event"] *= rows["days"] <= rows["next"]
    rows["days"] = rows[["days", "next"]].min(axis=1)
    return rows.assign(**{start: rows["cut"] + step}).drop(columns=["cut", "next"])


def with_final_status(rows):
    return rows.assign(event=rows.groupby("patient")["event"].transform("max"))


@pytest.fixture
def read(tmp_path):
    def load(frame, name="rows.csv", **keys):
        path = tmp_path / name
        frame.to_csv(path, index=False) if name.endswith("csv") else frame.to_parquet(path)
        study = load_study(path, KEYS | keys)
        return load_rows(study, source_digest(study))

    return load


def is_the_trial(rows):
    found = rows.usable.astype({"patient": int}).sort_values("patient")
    columns = ["patient", "age", "days", "event"]
    return np.array_equal(found[columns].to_numpy(float), trial()[columns].to_numpy(float))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("endpoint", ["progression", "death"]),
        ("PARAMCD", ["PFS", "OS"]),
        ("etype", [1, 2]),
        ("What", ["Time to relapse", "Overall survival"]),
        ("k", ["a", "b"]),
    ],
)
def test_stacked_endpoints_are_named_and_where_chooses_one(read, name, values):
    frame = stacked(name, values)
    for keys in ({}, {"id": "patient", "exclude": [name]}):
        warning = read(frame, **keys).warnings[0]
        assert f"'{name}'" in warning and re.search(f"--where '?{name}={values[0]}", warning)
    chosen = read(frame, where=[f"{name.lower()}={str(values[0]).upper()}"])
    assert is_the_trial(chosen) and not chosen.warnings


def test_endpoints_are_noticed_with_no_id_or_no_event(read):
    frame = stacked("PARAMCD", ["SBP", "DBP"], trial(1))
    assert "--where PARAMCD=DBP" in read(frame.drop(columns="patient")).warnings[0]
    assert "--where PARAMCD=DBP" in read(frame.drop(columns="event"), event=None).warnings[0]


def sound_layouts():
    rng, one = np.random.default_rng(2), trial()
    yield one
    yield stacked("eye", ["left", "right"], trial(1))
    other_arm = one["drug"].map({"active": "placebo", "placebo": "active"})
    yield stacked("side", ["L", "R"], trial(1).assign(drug=other_arm))
    yield stacked("type", ["elective", "emergency"], trial(1)).assign(start=0)
    yield stacked("admission", [1, 2], one.assign(days=np.ceil(one["days"] * rng.random(COUNT))))
    yield stacked("n", [1, 2], trial(1).assign(start_day=one["days"] + 30)).fillna(0)
    yield one.assign(entry_day=rng.integers(0, 700, COUNT), age_at_entry=one["age"])
    yield one.assign(endpoint=np.where(rng.random(COUNT) < 0.3, "soft", "hard"))
    yield one.assign(wait_days=rng.integers(1, 90, COUNT), entry_month=rng.integers(1, 13, COUNT))
    began = np.ceil(one["days"] * rng.random(COUNT)).where(rng.random(COUNT) < 0.4)
    yield one.assign(toxicity_start_day=began.fillna(0), rash_start=began)
    yield one.assign(kidney=(one["drug"] == "placebo") & (rng.random(COUNT) < 0.3))


@pytest.mark.parametrize("frame", list(sound_layouts()))
def test_sound_layouts_are_left_alone(read, frame):
    rows = read(frame)
    assert not rows.warnings and len(rows.usable) == len(frame)


def test_visits_after_the_start_are_left_alone(read):
    frame = pd.concat(trial(k).assign(visit=k, month=6 * k) for k in (1, 2, 3))
    frame = frame.rename(columns={"days": "pressure"}).drop(columns="event")
    rows = read(frame, outcome="pressure", event=None)
    assert not rows.warnings and len(rows.usable) == 3 * COUNT


@pytest.mark.parametrize(
    "frame",
    [
        intervals(),
        intervals("a").sample(frac=1, random_state=0),
        intervals("First Day", step=1),
        intervals().assign(part=lambda rows: rows.groupby("patient").cumcount() + 1),
        intervals().assign(age=lambda rows: rows["age"].where(rows["tstart"] == 0)),
        intervals().drop(columns="tstart"),
        with_final_status(intervals()),
    ],
)
def test_intervals_become_one_row_a_person(read, frame):
    rows = read(frame)
    assert is_the_trial(rows) and rows.roles.covariates == ["age"] and not rows.warnings
    assert any(f"joined into one for each of {COUNT} people" in note for note in rows.notes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"drug": lambda r: r["drug"].where(r["tstart"] > 0, "placebo")},
            "'drug' changes with time",
        ),
        ({"crp": lambda r: r.index % 7}, "values of 'crp' change with time, as for 'patient' '100"),
        ({"event": lambda r: r["event"] | (r.index % 9 == 0)}, "Rows go on after an event"),
        ({"tstart": lambda r: np.minimum(r["tstart"] * 1.1, r["days"])}, "gaps between them"),
    ],
)
def test_intervals_that_cannot_be_joined_are_refused_by_name(read, change, message):
    with pytest.raises(InputError, match=f"starts at 'tstart'.*{message}"):
        read(intervals().assign(**change).astype({"event": int}))


def test_a_status_that_is_switched_on_is_not_taken_for_the_intervals_number(read):
    frame = intervals().query("tstart < 200").assign(toxicity=lambda r: (r["tstart"] > 0) * 1)
    with pytest.raises(InputError, match="'toxicity' change with time"):
        read(frame)


def test_a_changing_column_that_is_not_used_is_no_obstacle(read):
    assert is_the_trial(read(intervals().assign(crp=lambda r: r.index % 7), exclude=["crp"]))


def test_layouts_that_only_look_like_intervals_are_warned_of(read):
    switched = intervals().assign(drug=lambda r: r["drug"].where(r["tstart"] > 0, "placebo"))
    assert "changes with time" in read(switched.drop(columns="tstart")).warnings[0]
    repeated = switched.drop(columns=["days", "event"]).merge(trial()[["patient", "days", "event"]])
    assert "changes between them" in read(repeated.drop(columns="tstart")).warnings[0]
    lengths = intervals().assign(days=lambda r: r["days"] - r["tstart"])
    assert "only its length" in read(lengths).warnings[0]


def test_a_repeated_final_status_is_warned_of_where_no_column_has_the_starts(read):
    rows = with_final_status(intervals())
    assert "repeats how they ended" in read(rows.drop(columns="tstart")).warnings[0]
    left = rows.groupby("patient")["days"].transform("max") - rows["tstart"]
    assert not read(rows.assign(days=left).rename(columns={"tstart": "visit_day"})).warnings


def test_recurring_events_are_not_taken_for_a_repeated_status(read):
    rows = with_final_status(intervals()).query("event == 1 or tstart == 0")
    with pytest.raises(InputError, match=r"Rows go on after an event.*only repeat how"):
        read(rows)


def late_entries():
    one, rng = trial(), np.random.default_rng(3)
    wait, active = rng.integers(1, 400, COUNT), one["drug"] == "active"
    lasted = one[~active | (one["days"] > wait)]
    yield "entry_day", lasted.assign(entry_day=pd.Series(wait).where(active, 0))
    yield "DaysToTransplant", lasted.assign(DaysToTransplant=pd.Series(wait).where(active))
    waited = pd.Series(wait).where(active)
    for name in ("days_to_procedure", "first_dose_day", "time_to_exposure"):
        yield name, lasted.assign(**{name: waited})
    yield "wait_days", lasted.assign(wait_days=waited, days=lasted["days"] / 30.4)
    yield "wait_months", lasted.assign(wait_months=waited / 30.4)
    yield "t0", one.assign(t0=wait).query("days > t0")
    diagnosed = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(900, size=COUNT), "D")
    dated = one.assign(diagnosed=diagnosed, enrolment=diagnosed + pd.to_timedelta(wait, "D"))
    yield "enrolment", dated[one["days"] > wait]
    operated = dated.assign(operated=dated["enrolment"].where(active)).drop(columns="enrolment")
    yield "operated", operated.loc[lasted.index]


@pytest.mark.parametrize(("name", "frame"), list(late_entries()))
def test_delayed_entry_is_named_whether_or_not_it_is_a_covariate(read, name, frame):
    for keys in ({}, {"exclude": [name]}, {"covariates": ["age"]}):
        warnings = read(frame, **keys).warnings
        assert f"'{name}' looks like delayed entry" in warnings[0]
        assert not any("--exclude" in warning for warning in warnings)


def test_intervals_that_start_late_are_delayed_entry(read):
    rows = read(intervals().query("tstart > 0 or patient % 2 == 0"))
    assert "'tstart' looks like delayed entry" in rows.warnings[0]


@pytest.mark.parametrize("other", ["days_to_last_followup", "FU"])
def test_times_in_two_columns_are_refused_with_the_other_ones_name(read, other):
    one = trial()
    frame = one.assign(**{other: one["days"].where(one["event"] == 0)})
    with pytest.raises(InputError, match=f"fill each blank of the outcome 'days' from '{other}'"):
        read(frame.assign(days=one["days"].where(one["event"] == 1)), covariates=["age"])


@pytest.mark.parametrize(
    ("other", "made", "filler", "advice"),
    [
        ("days_to_visit", lambda r: r["days"] * (1 - r["event"]), 0, "stand in 'days_to_visit'"),
        ("months_followed", lambda r: r["days"] / 30, np.nan, "from months to days"),
        ("year_last_seen", lambda r: 2010 + r["days"] // 365, np.nan, "holds calendar years"),
    ],
)
def test_the_advice_to_join_times_minds_zeros_and_units(read, other, made, filler, advice):
    frame = trial().assign(**{other: made}, days=lambda r: r["days"].where(r["event"] == 1, filler))
    with pytest.raises(InputError, match=advice):
        read(frame, covariates=["age"])


def test_blanks_can_be_named_as_the_event(read):
    frame = trial().assign(censored=lambda r: np.where(r.pop("event"), np.nan, 1))
    rows = read(frame, event="censored", event_value="(blank)")
    tidy = read(trial())
    outcomes = [one.roles.cohort(one.usable, None).y for one in (rows, tidy)]
    assert np.array_equal(*outcomes, equal_nan=True) and not rows.unsaid


def test_an_adtte_table_is_read_as_its_standard_defines_it(read):
    one = trial()
    frame = pd.DataFrame(
        {"USUBJID": one["patient"], "AGE": one["age"], "TRTP": one["drug"]}
    ).assign(
        TRT01PN=(one["drug"] == "active") * 1,
        AVAL=one["days"],
        CNSR=(1 - one["event"]) * (1 + one.index % 3),
        EVNTDESC=np.where(one["event"], "Death", "Last known alive"),
    )
    rows = read(frame, "adtte.parquet", treatment="TRTP", outcome="AVAL", event="CNSR")
    assert (rows.roles.covariates, rows.roles.event_value, rows.warnings) == (["AGE"], ["0"], ())
    forgotten = read(frame, treatment="TRTP", outcome="AVAL", event=None, covariates=["AGE"])
    assert "'CNSR' like its status" in forgotten.warnings[0]


def test_a_covariate_that_tells_the_event_is_warned_of(read):
    frame = trial().assign(cause=lambda r: np.where(r["event"], r.index % 3, np.nan))
    assert "'cause' all but gives away who had the event" in read(frame).warnings[0]


def test_a_doubtful_coding_is_the_first_warning_and_is_said_once(read):
    frame = trial().assign(
        cens=lambda r: 1 - r["event"], crp=lambda r: np.where(r.index, r.index % 9, -999)
    )
    rows = read(frame.drop(columns="event"), event="cens")
    assert "give --event-value 0" in rows.warnings[0] and len(rows.warnings) == 2
    assert "--event-value" not in " ".join(rows.unsaid)


@pytest.mark.parametrize(
    ("name", "made"),
    [
        ("enrolled", lambda offered, keen, rng: offered * keen * 1),
        ("X9", lambda offered, keen, rng: np.where(offered & keen, "Joined", "no")),
        ("classes, all", lambda offered, keen, rng: offered * keen * rng.integers(1, 9, len(keen))),
    ],
)
def test_what_follows_the_treatment_is_the_first_advice_with_the_effect_without_it(
    read, name, made
):
    rng = np.random.default_rng(4)
    age, keenness = rng.normal(size=(2, 2_000))
    offered, keen = rng.random(2_000) < 1 / (1 + np.exp(-age)), keenness > -0.5
    y = 5 * age + 3 * keenness + 4 * offered * keen + rng.normal(size=2_000)
    frame = pd.DataFrame({"age": age, "drug": offered * 1, name: made(offered, keen, rng), "y": y})
    rows = read(frame, outcome="y", event=None)
    assert f"'{name}' may come after treatment" in rows.warnings[0]
    assert rows.faults == {name: "may come after treatment"}
    effect = float(re.search(r"about (\+[\d.]+)", rows.warnings[0])[1])
    assert effect == pytest.approx(4 * keen.mean(), abs=0.4)
    assert not read(frame, outcome="y", event=None, exclude=[name]).warnings


@pytest.mark.parametrize("name", ["receives_benefits", "took_drug", "post_menopausal"])
def test_a_name_alone_gives_no_figure_and_no_flag_to_paste(read, name):
    frame, rng = trial(), np.random.default_rng(6)
    frame[name] = rng.random(COUNT) < np.where(frame["drug"] == "active", 0.8, 0.25)
    warnings = read(frame).warnings
    assert len(warnings) == (name != "post_menopausal")
    assert all("must stay" in text and not re.search(r"\d|--exclude \w", text) for text in warnings)


def test_what_the_champion_read_as_decimals_stays_so(read, tmp_path):
    cells = np.resize(["1", "2", "3", "1,2", "2,3"], COUNT)
    listed = read(trial().assign(grade=cells))
    assert listed.usable["grade"].dtype == "category" and not listed.warnings
    study = as_champion_had_it(
        load_study(tmp_path / "rows.csv", KEYS), listed.roles, None, ["grade"]
    )
    rows = load_rows(study, source_digest(study))
    assert rows.usable["grade"].iloc[3] == 1.2 and "--categorical grade" in rows.warnings[0]


def test_the_effect_without_a_mediator_allows_for_censoring(read):
    rng = np.random.default_rng(5)
    offered = rng.random(4_000) < 0.5
    time, end = rng.exponential(np.where(offered, 600, 300)), rng.exponential(500, 4_000)
    frame = pd.DataFrame({"drug": offered, "days": np.minimum(time, end), "event": time < end})
    rows = read(frame.assign(attended=offered & (rng.random(4_000) < 0.7)), horizon=400)
    truth = 600 * (1 - np.exp(-400 / 600)) - 300 * (1 - np.exp(-400 / 300))
    assert float(re.search(r"about (\+[\d.]+)", rows.warnings[0])[1]) == pytest.approx(
        truth, abs=15
    )


def test_rows_chosen_by_their_outcome_are_warned_of(read):
    assert "how they turned out" in read(trial(), where=["event=1"]).warnings[0]
