"""Each message's advice is followed as it is printed, and the answer must then be right."""

import re
import shlex

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from benchmarks.in_process import bp
from benchmarks.stages import run_stages
from bpcore import PotentialOutcomeBounds
from bpcore.finding.gravity import gravest_first, is_grave
from tasks.io.study.files import load_study
from tasks.io.study.ingestion import roles_of
from tasks.io.study.labelled_rows import labelled_rows, reading_for
from tasks.io.tables import read_table
from tasks.stages.validate import model_in

pytestmark = pytest.mark.usefixtures("short_search")
ROWS = 600
QUICK = ("--kernel", "linear", "--fcr", "0.2")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def people(rng):
    rows = pd.DataFrame({"years old": rng.integers(30, 80, ROWS), "mass": rng.normal(size=ROWS)})
    return rows.assign(rx=rng.integers(2, size=ROWS), result=rows["mass"] + rng.normal(size=ROWS))


class Study:
    def __init__(self, folder, rows, name="rows.csv", **flags):
        self.path, self.folder = folder / name, folder
        self.flags = {"treatment": ["rx"], "outcome": ["result"]} | {
            k: [v] for k, v in flags.items()
        }
        if rows is not None:
            rows.to_csv(self.path, index=False)

    def check(self, *more):
        given = [
            word for key, values in self.flags.items() for v in values for word in (f"--{key}", v)
        ]
        return bp("check", self.path, *given, *more).result

    def follow(self):
        """Gives the first message, having put its flags in place of any of the same names."""
        found = self.check()
        message = found.get("error") or gravest_first(found["warnings"])[0]
        assert "error" in found or is_grave(message)
        advised = {}
        for key, value in re.findall(r"--([a-z-]+) ('[^']+'|[^\s,]+?)(?=[.,]?(?:\s|$))", message):
            advised.setdefault(key, []).extend(shlex.split(value))
        self.flags |= advised
        return message

    def run(self):
        found = self.check(*QUICK, "--write", self.folder / "study.yaml")
        assert not [warning for warning in found["warnings"] if is_grave(warning)]
        self.study = load_study(self.folder / "study.yaml", {"n_jobs": 1})
        self.stages = run_stages(self.study, self.folder)
        self.notes = " ".join(found["notes"])
        return {arm: one.estimate for arm, one in self.stages.appraisal.average_effect.items()}

    def reads_new_rows_alike(self):
        """As the monitor does, for rows too few to show how a column is to be read."""
        model, roles = model_in(self.stages.validated), roles_of(self.stages.ingested)
        few = self.folder / "few.csv"
        pd.read_csv(self.path, keep_default_na=False)[:3].to_csv(few, index=False)
        rows = labelled_rows(
            read_table(few, **reading_for(model, roles, self.study.read)), roles, model
        )
        known = pd.concat(map(self.stages.ingested.table, ("train", "test"))).sort_values("bp_row")
        return all(
            rows[name].tolist() == known[name][:3].tolist()
            for name in (roles.treatment, roles.outcome)
        )


@pytest.mark.parametrize("names", [("tx_low", "tx_high"), ("aspirin", "heparin")])
def test_the_indicator_of_another_arm_is_part_of_the_treatment(names, people, rng, tmp_path):
    arm = rng.integers(3, size=ROWS)
    marks = dict(zip(names, np.where([arm == 1, arm == 2], "yes", "no"), strict=True))
    rows = people.drop(columns="rx").assign(**marks, result=people["result"] + np.r_[0, 3, 10][arm])
    study = Study(tmp_path, rows, treatment=names[0])
    assert "--exclude" not in " ".join(study.check()["warnings"])
    study.follow()
    assert study.run() == pytest.approx(dict(zip(names, (3, 10), strict=True)), abs=0.4)
    assert study.reads_new_rows_alike()


@pytest.mark.parametrize("marks", [("x", ""), (1, None)])
def test_so_is_a_column_of_ticks(marks, people, rng, tmp_path):
    arm = rng.integers(3, size=ROWS)
    rows = people.assign(rx=1 * (arm == 1), received_b=np.where(arm == 2, *marks))
    study = Study(tmp_path, rows.assign(result=people["result"] + np.r_[0, 3, 10][arm]))
    study.follow()
    assert study.run() == pytest.approx({"rx": 3, "received_b": 10}, abs=0.4)
    assert study.reads_new_rows_alike()


@pytest.mark.parametrize("name", ["regimen", "v3"])
def test_a_column_of_all_the_arms_is_the_treatment(name, people, rng, tmp_path):
    arm = rng.integers(3, size=ROWS)
    rows = people.assign(rx=1 * (arm == 1), **{name: np.array(["placebo", "a", "b"])[arm]})
    study = Study(tmp_path, rows.assign(result=people["result"] + np.r_[0, 3, 10][arm]))
    study.follow()
    assert study.run() == pytest.approx({"a": 3, "b": 10}, abs=0.4)


def test_two_factors_make_four_arms_and_another_flag_twice_is_refused(people, rng, tmp_path):
    diet = rng.choice(["low fat", "usual care"], ROWS)
    gain = np.where(diet == "low fat", 2 + 7 * people["rx"], 3 * people["rx"])
    study = Study(tmp_path, people.assign(diet=diet, result=people["result"] + gain))
    study.flags["treatment"].append("diet")
    assert study.run() == pytest.approx(
        {"low fat": 2, "rx+usual care": 3, "rx+low fat": 9}, abs=0.5
    )
    ended = bp("check", study.path, "--treatment", "rx", "--outcome", "mass", "--outcome=result")
    assert ended.code == 2 and "--outcome is given more than once" in ended.printed


def visits(people, rng, name, first, later, head_start=0.0):
    before = people.assign(
        subject_id=people.index, result=people["result"] + head_start * people["rx"]
    )
    after = before.assign(result=before["result"] - 3 * people["rx"] + rng.normal(size=ROWS) / 3)
    both = [before.assign(**{name: first}), after.assign(**{name: later})]
    return pd.concat(both).sort_index(kind="stable")


@pytest.mark.parametrize(
    "labels", [("phase", "Screening", "Month 6"), ("wk", 0, 12), ("Zeitpunkt", "vorher", "danach")]
)
def test_rows_from_before_treatment_are_left_out_with_where(labels, people, rng, tmp_path):
    study = Study(tmp_path, visits(people, rng, *labels)[::-1])
    assert "--exclude" not in study.follow()
    assert study.run() == pytest.approx({"1": -3}, abs=0.4)


@pytest.mark.parametrize(
    "labels",
    [
        ("Week -4", "Week 0", "Week 2"),
        ("Baseline", "Day 14", "Month 6"),
        ("Baseline", "Week 2", "End of treatment"),
    ],
)
def test_the_visit_that_is_advised_is_the_last(labels, people, rng, tmp_path):
    rows = visits(people, rng, "visit", *labels[::2])
    middle = rows[rows["visit"] == labels[0]].assign(visit=labels[1])
    study = Study(tmp_path, pd.concat([rows, middle]))
    study.follow()
    assert study.flags["where"] == [f"visit={labels[2]}"]


def test_a_baseline_is_found_by_each_persons_own_date(people, rng, tmp_path):
    rows = visits(people, rng, "seen", 0, 200)
    days = pd.to_timedelta(rows["seen"] + rng.integers(90, size=len(rows)), "D")
    message = Study(tmp_path, rows.assign(seen=pd.Timestamp("2022") + days)).follow()
    assert "first row by 'seen'" in message and "keep only each person's last row" in message


def test_a_kind_of_visit_and_years_of_exposure_raise_no_alarm(people, rng, tmp_path):
    years = rng.uniform(1, 30, ROWS)
    rows = people.assign(visit=rng.choice(["screening", "referral"], ROWS), years_exposed=years)
    rows["result"] = (120 + years / 2 + 8 * people["result"]).round()
    assert not Study(tmp_path, rows).check()["warnings"]


def test_where_the_arms_differ_at_baseline_it_becomes_a_covariate(people, rng, tmp_path):
    rows = visits(people, rng, "after", "no", "yes", head_start=1.5)
    message = Study(tmp_path, rows).follow()
    assert "--where" not in message and "keep only the rows where 'after' is 'yes'" in message
    wide = rows[rows["after"] == "yes"].assign(first=rows.loc[rows["after"] == "no", "result"])
    assert Study(tmp_path, wide).run() == pytest.approx({"1": -3}, abs=0.3)


@pytest.mark.parametrize("name", ["iptw", "v17"])
def test_saved_weights_are_excluded(name, people, rng, tmp_path):
    chance = 1 / (1 + np.exp(-people["mass"]))
    rx = 1 * (rng.random(ROWS) < chance)
    rows = people.assign(rx=rx, result=people["result"] + 2 * rx)
    study = Study(tmp_path, rows.assign(**{name: np.where(rx, 1 / chance, 1 / (1 - chance))}))
    study.follow()
    assert study.flags["exclude"] == [name] and study.run() == pytest.approx({"1": 2}, abs=0.3)


def test_a_crossovers_order_is_left_out_and_nobody_is_flagged(people, rng, tmp_path):
    first = people.assign(subject_id=people.index, grp=people["rx"], stage=1)
    rows = pd.concat([first, first.assign(rx=1 - people["rx"], stage=2)])
    study = Study(
        tmp_path, rows.assign(result=rows["result"] + rows["rx"] + rng.normal(size=2 * ROWS))
    )
    assert study.run() == pytest.approx({"1": 1}, abs=0.2)
    assert not study.stages.appraisal.extrapolated
    assert study.check()["columns"]["grp"]["why"] == "the order of a crossover's arms"


@pytest.mark.parametrize("outcome", ["relapsed", "closed"])
def test_a_time_runs_between_two_dates(outcome, people, rng, tmp_path):
    time, left = rng.exponential(200 * (1 + people["rx"])), rng.uniform(500, 700, ROWS)
    opened = pd.Timestamp("2020") + pd.to_timedelta(rng.integers(300, size=ROWS), "D")
    closed = opened + pd.to_timedelta(np.ceil(np.minimum(time, left)), "D")
    rows = people.drop(columns="result").assign(
        opened=opened, closed=closed, relapsed=1 * (time < left)
    )
    study = Study(tmp_path, rows, outcome=outcome)
    study.follow()
    study.flags |= {"event": ["relapsed"], "horizon": ["400"]}
    true = pd.Series(np.minimum(time, 400)).groupby(people["rx"]).mean().diff()[1]
    assert study.run() == pytest.approx({"1": true}, abs=5) and study.reads_new_rows_alike()


def test_a_time_runs_from_the_start_and_a_later_date_is_no_covariate(people, rng, tmp_path):
    days = np.ceil(rng.exponential(100 * (1 + people["rx"])))
    start = pd.Timestamp("2020") + pd.to_timedelta(rng.integers(300, size=ROWS), "D")
    since = {"randomised": 0 * days, "last_dose": days // 1.3, "result": days}
    dates = {
        name: start + pd.to_timedelta(gap.to_numpy(), "D")
        for name, gap in pd.DataFrame(since).items()
    }
    study, true = (
        Study(tmp_path, people.assign(**dates)),
        pd.Series(days).groupby(people["rx"]).mean(),
    )
    for _ in range(2):
        study.follow()
    assert (study.flags["start"], study.flags["exclude"]) == (["randomised"], ["last_dose"])
    packed = {name: dates[name].strftime("%Y%m%d") for name in ("randomised", "result")}
    study = Study(tmp_path, people.assign(**packed), start="randomised")
    assert study.run() == pytest.approx({"1": true.diff()[1]}, abs=5)


def test_a_blank_end_is_not_taken_for_a_missing_outcome_in_silence(people, rng, tmp_path):
    days = pd.Series(rng.integers(1, 400, ROWS)).where(rng.random(ROWS) < 0.7)
    rows = people.assign(
        opened=(first := pd.Timestamp("2020")), result=first + pd.to_timedelta(days, "D")
    )
    assert "had not yet come" in Study(tmp_path, rows, start="opened").follow()


@pytest.mark.parametrize("name", ["months_followed", "futime"])
def test_a_count_over_a_time_at_risk_is_a_rate(name, people, rng, tmp_path):
    time = rng.uniform(1, 2, ROWS) * (1 + people["rx"])
    rows = people.assign(**{name: time}, result=rng.poisson(time * (3 - people["rx"])))
    study = Study(tmp_path, rows)
    study.follow()
    assert study.run() == pytest.approx({"1": -1}, abs=0.25) and study.reads_new_rows_alike()


@pytest.mark.parametrize(
    "grades", [("poor", "fair", "good"), ("1 - poor", "2: fair", "3 good"), ("7 h", "8h", "9 H")]
)
def test_grades_and_units_become_numbers(grades, people, rng, tmp_path):
    step = rng.integers(2, size=ROWS) + people["rx"]
    study = Study(tmp_path, people.assign(result=np.array(grades)[step]))
    if grades[0] == "poor":
        assert "as in --levels LOWEST,NEXT,HIGHEST" in study.check()["error"]
        study.flags["levels"] = ["poor,fair"]
        assert "holds 'good'" in study.check()["error"]
        study.flags["levels"] = ["poor,fair,good"]
    assert study.run() == pytest.approx({"1": 1}, abs=0.12) and study.reads_new_rows_alike()


def test_a_grade_that_is_no_answer_is_missing(people, rng, tmp_path):
    grades = np.array(["0 - none", "1 - mild", "2 - severe"])[
        rng.integers(2, size=ROWS) + people["rx"]
    ]
    is_unknown = (people["rx"] == 0) & (rng.random(ROWS) < 0.1)
    study = Study(tmp_path, people.assign(result=np.where(is_unknown, "9 - Unknown", grades)))
    assert study.run() == pytest.approx({"1": 1}, abs=0.12)


@pytest.mark.parametrize("doses", [(5, 10, 100), tuple(range(0, 101, 5))])
def test_doses_with_a_unit_are_ordered_by_number(doses, people, rng, tmp_path):
    dose = rng.choice(doses, ROWS)
    written = [rng.choice([f"{d} mg", f"{d} mg", f"{d}MG"]) if d else "placebo" for d in dose]
    study = Study(tmp_path, people.assign(rx=written, result=people["result"] + dose / 20))
    levels = {arm: float(arm.removesuffix(" mg")) for arm in study.check()["arms"]}
    assert sorted(levels.values()) == list(levels.values())
    least = min(levels.values())
    found = bp("check", study.path, "--treatment", "rx", "--outcome", "result").result
    assert (found["doses"] is None) == (len(doses) == 3) and levels[found["control"]] == least
    if found["doses"] is None:
        assert study.run() == pytest.approx({"10 mg": 0.25, "100 mg": 4.75}, abs=0.35)


def test_every_code_for_a_missing_value_is_named_at_once(people, rng, tmp_path):
    rows = people.assign(result=people["result"] + people["rx"]).round(2).astype(object)
    rows.loc[:9, "rx"], rows.loc[10:14, "result"], rows.loc[15:16, "mass"] = (
        "UNK",
        "ASKU",
        "refused",
    )
    study = Study(tmp_path, rows)
    study.follow()
    assert sorted(study.flags["missing"]) == ["ASKU", "UNK", "refused"]
    assert study.run() == pytest.approx({"1": 1}, abs=0.3)


def test_a_code_that_is_labelled_as_no_answer_is_missing(people, tmp_path):
    result = (people["result"] - 2 * people["rx"]).mask(people["rx"] * people.index % 9 == 1, 88)
    rows = people.assign(result=result).rename(columns={"years old": "age"})
    labels = {"result": {88: "Don't know"}}
    pyreadstat.write_dta(rows, str(tmp_path / "rows.dta"), variable_value_labels=labels)
    study = Study(tmp_path, None, "rows.dta")
    assert study.run() == pytest.approx({"1": -2}, abs=0.3) and "88 = Don't know" in study.notes


def test_rows_that_stand_for_many_people_are_counted(rng, tmp_path):
    rows = pd.DataFrame({"band": rng.integers(25, size=3_000), "rx": rng.integers(2, size=3_000)})
    rows["result"] = 1 * (rng.random(3_000) < 0.5 - 0.2 * rows["rx"])
    study = Study(tmp_path, rows.value_counts().rename("pts").reset_index(), weights="pts")
    study.follow()
    del study.flags["weights"]
    assert study.run() == pytest.approx({"1": -0.2}, abs=0.05)
    effect = study.stages.appraisal.average_effect["1"]
    assert effect.high - effect.low == pytest.approx(3.92 * np.sqrt(0.46 / 1_500), rel=0.1)


def test_counts_are_known_by_any_name_and_summaries_are_not_counted(rng, tmp_path):
    rows = pd.DataFrame({"band": rng.integers(25, size=3_000), "rx": rng.integers(2, size=3_000)})
    rows["result"] = rng.integers(2, size=3_000)
    assert "--counts v4" in Study(tmp_path, rows.value_counts().rename("v4").reset_index()).follow()
    sums = rows.groupby(["band", "rx"])["result"].agg(result="sum", n="size").reset_index()
    message = Study(tmp_path, sums).follow()
    assert "number of events" in message and "--counts" not in message


def test_copies_stay_on_one_side_of_the_test(people, tmp_path):
    rows = pd.concat(people.assign(k=k, line=people.index + k * ROWS) for k in range(3))
    study = Study(tmp_path, rows, id="line")
    study.run()
    train, test = map(study.stages.ingested.table, ("train", "test"))
    assert not set(train["mass"]) & set(test["mass"]) and "k" not in train
    assert model_in(study.stages.validated).overlap_["effective_rows"].sum() < ROWS


def test_the_library_warns_of_what_it_can_see(people, rng):
    rows = visits(people, rng, "visit", "baseline", "week 4")
    X = rows.drop(columns=["rx", "result", "subject_id"])
    with pytest.warns(
        UserWarning, match="before treatment.* keep only the rows where 'visit' is 'week 4'"
    ):
        PotentialOutcomeBounds(0.2).fit(X, rows["rx"], rows["result"], ids=rows["subject_id"])
