import html
import http.client
import json
import re
import socket
import threading
import warnings
from copy import copy
from dataclasses import replace
from urllib.parse import quote

import httpx
import numpy as np
import pandas as pd
import pytest

from bpcore import PotentialOutcomeBounds
from bpcore.answers import contributions, dose_contributions, predict
from bpcore.errors import InputError
from bpcore.storage.pyfunc import Usage
from bpcore.treatment.between_levels import mean_at_dose
from tasks.io.study.schema import Read
from tasks.ops.scoring.file import Scoring, write_scores
from tasks.present.app import api
from tasks.present.app.drawing import Count
from tasks.present.app.following import Follower, in_file
from tasks.present.app.form import Form
from tasks.present.app.server import LARGEST_BODY
from tests.paths import MODEL_FILES
from tests.servers import until
from tests.tasks.present.app.wards import PERSON, WITH_LABS, release, serving, ward

FORM = {f"x.{name}": value for name, value in PERSON.items()}


@pytest.fixture(scope="module")
def client():
    with serving(lambda: release("number")) as url, httpx.Client(base_url=url) as opened:
        yield opened


def words(response):
    return " ".join(re.sub(r"<[^>]*>", "", response.text.partition("<body>")[2]).split())


def test_the_json_has_the_figures_of_bp_predict(client, tmp_path):
    rows = [
        PERSON | {"patient": "007"},
        {"patient": "b", "age": 85, "weight": None, "site": "west"},
        {"patient": "c", "age": 70, "weight": -99, "site": "south"},
    ]
    pd.DataFrame(rows).to_csv(tmp_path / "new.csv", index=False)
    job = Scoring(
        tmp_path / "new.csv",
        tmp_path / "out.parquet",
        Read(),
        None,
        (90, 140),
        risk=0.2,
        explain=True,
    )
    write_scores(release("number").served, job)
    expected = pd.read_parquet(job.output).drop(columns="row")
    reply = client.post(
        "/predict", json={"rows": rows, "safe_range": [90, 140], "risk": 0.2, "explain": True}
    )
    found = json.loads(reply.text, parse_constant=pytest.fail)
    pd.testing.assert_frame_equal(
        pd.DataFrame(found["rows"]), expected.replace([np.inf, -np.inf], np.nan), check_dtype=False
    )
    assert found["rows"][0]["contribution_age_drug"] < -3
    assert found["rows"][1]["recommendation"] is None
    assert found["model"] == {"name": "ward", "version": 3, "alarms": []}


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ({"rows": [PERSON, PERSON | {"age": "old"}]}, "rows[1].age"),
        ({"rows": [PERSON | {"weight": [80]}]}, "rows[0].weight"),
        ({"rows": [PERSON | {"age": float("nan")}]}, "rows[0].age"),
        ({"rows": [PERSON | {"age": 10**400}]}, "rows[0].age"),
        ({"rows": [PERSON | {"age": 1e300}]}, "rows[0].age"),
        ({"rows": [PERSON, {"age": 50, "wieght": 80, "site": "north"}]}, "rows[1].weight"),
        ({"rows": [PERSON], "safe_range": [3, 2]}, "safe_range"),
        ({"rows": [PERSON], "risk": 10}, "risk"),
        ({"rows": [PERSON], "riks": 0.1}, "riks"),
        ({"rows": [PERSON] * 101, "explain": True}, "explain"),
        ({"rows": [5]}, "rows[0]"),
        ({"rows": []}, "rows"),
        ([PERSON], "body"),
        (b"\xff{", "body"),
    ],
)
def test_bad_input_is_refused_by_its_field(client, body, field):
    reply = client.post("/predict", content=body if isinstance(body, bytes) else json.dumps(body))
    assert (reply.status_code, reply.json()["field"]) == (422, field)
    assert field in reply.json()["error"]


@pytest.mark.parametrize("route", ["/", "/predict"])
def test_a_large_body_is_refused_before_it_is_sent(client, route):
    connection = http.client.HTTPConnection(client.base_url.host, client.base_url.port, timeout=60)
    connection.request("POST", route, headers={"Content-Length": str(LARGEST_BODY + 1)})
    assert connection.getresponse().status == 413
    connection.close()
    assert client.post(route, content=iter([b" " * LARGEST_BODY, b" "])).status_code == 413


def test_only_our_own_host_is_answered(client):
    assert client.get("/", headers={"Host": "clinic.example"}).status_code == 400
    assert client.get("/", headers={"Host": "localhost:1"}).headers["Cache-Control"] == "no-store"


def test_the_description_has_the_models_own_columns(client):
    route = client.get("/openapi.json").json()["paths"]["/predict"]["post"]
    row = route["requestBody"]["content"]["application/json"]["schema"]["properties"]["rows"]
    assert row["items"]["required"] == list(PERSON)
    assert client.get("/docs").status_code == 404


def test_a_fault_logs_nothing_that_was_typed(client, monkeypatch, capfd):
    def fail(body, _):
        raise KeyError(body)

    monkeypatch.setattr("tasks.present.app.api.read_request", fail)
    assert client.post("/predict", json={"rows": [{"age": 54321}]}).status_code == 500
    logged = capfd.readouterr().err
    assert "KeyError" in logged and "54321" not in logged


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        ({"x.age": "45"}, "Recommended: therapy = drug"),
        ({"x.age": ""}, "The model needs age: it was never unknown"),
        ({"x.age": "550"}, "age = 550 is above that of everyone who had this treatment."),
        ({"x.site": "west"}, "has never seen site"),
        ({"x.age": "85"}, "Nothing can be said of therapy = drug, so the bounds cannot"),
        ({"x.age": "85", "risk": "100"}, "Best chance, but not safe: therapy = placebo"),
        (
            {"x.age": "75", "risk": "1"},
            "in at least 99 out of 100. The best that any treatment gives",
        ),
        ({"low": "", "high": ""}, "No safe range is given"),
        ({"x.weight": "1,5"}, "Check weight."),
        ({"low": "200"}, "This must be above the lower end."),
        ({"high": "1350"}, "at most 1350 is above every pressure that the model learnt from"),
        ({"risk": "nan"}, "Check Accepted risk"),
        ({"risk": "101"}, "up to 100"),
    ],
)
def test_the_page_says_why(client, typed, said):
    assert said in words(client.post("/", data=FORM | typed))


def test_the_form_gives_usual_ranges_in_round_numbers(client):
    assert re.search(r"age usually 4[0-2] to (8[89]|90) weight usually", words(client.get("/")))


def test_the_reasons_add_up_from_all_people_to_this_one(client):
    page = client.post("/", data=FORM | {"x.age": 45}).text
    rows = re.findall(r'<th scope="row">(.*?)</th><td>(.*?)</td>', page.split('"reasons"')[1])
    *parts, own = (float(cell) for _, cell in rows)
    expected = release("number").model.predict_mean(pd.DataFrame([PERSON | {"age": 45}]))
    assert [name for name, _ in rows[:2]] == ["All people", "age 45"]
    assert sum(parts) == pytest.approx(own) and own == round(expected["mean_placebo"][0])
    assert "are not causes" in page


def test_the_page_and_the_route_say_how_sure_each_figure_is(client):
    found = client.post("/predict", json={"rows": [PERSON], "interval": 0.9}).json()["rows"][0]
    model, page = release("number").model, client.post("/", data=FORM)
    arm = model.arms_[1]
    expected = model.predict_mean(pd.DataFrame([PERSON]), interval=0.9).iloc[0]
    assert [found[name] for name in expected.index] == pytest.approx(expected.tolist())
    cells = re.findall(r"<b>(\S+)</b> <span class=\"soft\">\((\S+) to (\S+)\)", page.text)
    for name, shown in zip(("mean", "effect"), np.array(cells[-2:], dtype=float), strict=True):
        figures = [found[f"{name}{end}_{arm}"] for end in ("", "_low", "_high")]
        assert shown == pytest.approx(figures, abs=0.05)
    assert f"({int(100 * found[f'chance_low_{arm}'])} or more)" in page.text
    assert "90% intervals" in words(page)
    assert client.post("/predict", json={"rows": [PERSON], "interval": 90}).status_code == 422


def test_a_field_that_a_new_version_added_is_not_taken_as_unknown(client):
    reply = client.post("/", data={"x.age": 55, "x.site": "north"})
    assert reply.status_code == 422 and "The model has changed" in words(reply)


def hidden_fields(response):
    found = re.findall(r'type="hidden" name="(.*?)" value="(.*?)"', response.text)
    return {key: html.unescape(value) for key, value in found}


def test_an_edited_aim_outlives_a_new_version_only_if_the_studys_aim_does():
    state = [release("number")]
    with serving(lambda: state[0]) as url:
        typed = FORM | hidden_fields(httpx.get(url)) | {"low": 100, "high": 130}
        assert "The model has changed" not in words(httpx.post(url, data=typed))
        state[0] = replace(state[0], version=4)
        said = words(httpx.post(url, data=typed))
        assert "version 4 of 2024-01-31, in place of version 3" in said and "100 and 130" in said
        served = replace(state[0].served, usage=Usage((110, 140)))
        state[0] = replace(state[0], served=served)
        said = words(httpx.post(url, data=typed))
        assert "has replaced the form" in said and "110 and 140" in said and "and 130" not in said


def test_a_category_that_the_model_lacks_stays_in_the_form(client):
    assert '<option value="west" selected>' in client.post("/", data=FORM | {"x.site": "west"}).text


def test_an_aim_beyond_every_outcome_is_never_green(client):
    plain, slip = (client.post("/", data=FORM | {"high": high}).text for high in (140, 1400))
    assert '"verdict good"' in plain and '"verdict doubt"' in slip and "Recommended" in slip


def test_a_code_takes_no_fraction():
    typed = {f"x.{quote(name)}": value for name, value in WITH_LABS.items()}
    with serving(lambda: release("labs")) as url:
        said = words(httpx.post(url, data=typed | {"x.diabetes": 0.5, "x.grade": 2.5}))
        rows = [WITH_LABS, WITH_LABS | {"diabetes": 0.5}]
        found = httpx.post(f"{url}/predict", json={"rows": rows}).json()["rows"]
    assert "Choose 0 or 1." in said and "Write a whole number." in said
    assert [row["outside_range_drug"] for row in found] == [False, True]


def test_the_reasons_for_a_dose_are_those_at_that_dose():
    model, person = release("dose").model.model_, pd.DataFrame([PERSON])
    X, levels = predict(model, person).people.X, model.profile.doses.levels
    at_level = dose_contributions(model, X, levels[1])
    assert at_level[..., 0] == pytest.approx(contributions(model, X)[..., 1])

    dose = release("dose").served.predict(person)["dose"][0]
    mean = predict(model, person).along_doses([dose])["mean"][0]
    assert dose not in levels and mean_at_dose(model, dose, X)[0, 0] == pytest.approx(mean)
    with serving(lambda: release("dose")) as url:
        page = httpx.post(url, data=FORM).text
    page = page.partition('class="reasons"')[2].partition("</table>")[0]
    *parts, own = map(float, re.findall(r"<td>(.*?)</td>", page))
    assert re.findall(r"mg = ([\d.]+)", page) == [f"{dose:g}"]
    assert sum(parts) == pytest.approx(own) and own == pytest.approx(mean, abs=0.05)


def test_a_dose_and_its_absence_are_strict_json():
    with serving(lambda: release("dose")) as url:
        reply = httpx.post(f"{url}/predict", json={"rows": [PERSON, PERSON | {"age": None}]})
    first, second = json.loads(reply.text, parse_constant=pytest.fail)["rows"]
    assert first["dose_low"] < first["dose"] < first["dose_high"] and second["dose"] is None


def test_the_page_says_where_a_dose_is_least_sure():
    aims = {"lowest": (132, 400), "": (110, 135), "highest": (0, 107)}
    with serving(lambda: release("dose")) as url:
        for edge, (low, high) in aims.items():
            said = words(httpx.post(url, data=FORM | {"low": low, "high": high, "risk": 45}))
            assert "within the accepted risk, but the ends are the least sure." in said
            assert re.findall(r"is the (\w+) dose of which the model", said) == edge.split()


def test_dates_groups_and_an_open_bound_reach_the_page(tmp_path, short_search):
    X, drug, rng = ward(500)
    X["seen"] = np.datetime64("2024-01-01") + rng.integers(300, size=len(X))
    model = PotentialOutcomeBounds(0.2, kernel="linear", side="lower", calibrate_groups=True)
    with warnings.catch_warnings(action="ignore"):
        model.fit(X[["age", "seen"]], drug, rng.normal(size=len(X)), groups=X["site"].rename(None))
    model.save(tmp_path / "model.bp")
    person = {"age": 50, "seen": "2024-03-01", "group": "south"}
    with serving(in_file(tmp_path / "model.bp")) as url:
        typed = {f"x.{key}": value for key, value in person.items()} | {"low": -3}
        page, wrong = (httpx.post(url, data=typed | more) for more in ({}, {"x.seen": "1/3/24"}))
        (row,) = httpx.post(f"{url}/predict", json={"rows": [person]}).json()["rows"]
    expected = model.predict_bounds(pd.DataFrame([person]), groups=["south"])["lower_True"][0]
    assert (row["lower_True"], row["upper_True"]) == (pytest.approx(expected), None)
    assert f"True: at least {expected:.3g}" in words(page) and "usually 202" in words(page)
    assert "Write a date as 2024-01-31" in words(wrong)


def test_no_count_claims_all_or_none():
    assert [str(Count(p)) for p in (0.001, 0.5, 1)] == ["fewer than 1", "50", "more than 99"]


@pytest.mark.parametrize("name", ["format_1/spline", "format_2/censored", "format_2/rare"])
def test_a_model_file_of_an_earlier_release_is_served(name):
    path = MODEL_FILES / f"{name}.bp"
    model = PotentialOutcomeBounds.load(path)
    covariates = model.model_.profile.encoder.covariates
    row = {one.name: one.levels[0] if one.levels else one.median for one in covariates}
    with serving(in_file(path)) as url:
        page = httpx.post(url, data={f"x.{key}": value for key, value in row.items()})
        (found,) = httpx.post(f"{url}/predict", json={"rows": [row]}).json()["rows"]
    assert page.status_code == 200 and "No recommendation" in words(page)
    expected = model.predict_bounds(pd.DataFrame([row])).iloc[0]
    assert {key: found[key] for key in expected.index} == pytest.approx(expected.to_dict())


@pytest.mark.parametrize("name", ["format_3/tilted", "format_4/dose", "format_4/weighted"])
def test_an_earlier_model_names_a_value_that_its_flags_let_pass(name):
    model = PotentialOutcomeBounds.load(path := MODEL_FILES / f"{name}.bp").model_
    allowed = model.profile.support.lowest[:, 0].min()
    with serving(in_file(path)) as url:
        near, usual = (
            words(httpx.post(url, data={"x.age": age, "x.site": "south"}))
            for age in (allowed + 0.01, model.profile.encoder.covariates[0].median)
        )
    named = "is below that of everyone the model learnt from"
    assert named in near and named not in usual


def test_an_earlier_model_offers_a_choice_for_yes_or_no():
    now = release("labs")
    model = copy(now.model)
    support = replace(now.profile.support, seen=None, coded=None)
    model.model_ = replace(model.model_, profile=replace(now.profile, support=support))
    fields = Form(replace(now, served=replace(now.served, model=model))).person
    assert [one.label for one in fields if one.options] == ["site", "diabetes"]


def test_an_outage_is_shown_and_a_withdrawal_stops_the_answers():
    state = [release("number")]

    def look():
        if isinstance(state[0], Exception):
            raise state[0]
        return state[0]

    follower = Follower(look)
    state[0] = replace(state[0], version=4)
    assert follower.current().version == 4
    state[0] = ConnectionError()
    assert follower.current().version == 4 and "cannot be reached" in follower.current().doubts[0]
    state[0] = InputError("deleted")
    with pytest.raises(InputError):
        follower.current()


def test_explanations_are_limited_by_rows_times_covariates(client, monkeypatch):
    monkeypatch.setattr(api, "MOST_EXPLAINED_VALUES", 4 * len(PERSON))
    monkeypatch.setattr(api, "_EXPLAINED_AT_ONCE", 3 * len(PERSON))
    rows = client.post("/predict", json={"rows": [PERSON] * 4, "explain": True}).json()["rows"]
    assert len(rows) == 4 and rows[3] == pytest.approx(rows[0])
    refused = client.post("/predict", json={"rows": [PERSON] * 5, "explain": True})
    assert refused.status_code == 422 and "at most 4 rows" in refused.json()["error"]


def test_a_client_that_leaves_stops_its_work_and_logs_nothing(client, monkeypatch, capfd):
    monkeypatch.setattr(api, "_EXPLAINED_AT_ONCE", 1)
    done, has_left, records = [], threading.Event(), api.Asked.records

    def counted(asked, rows):
        done.append(len(asked.rows))
        has_left.wait(60)
        return records(asked, rows)

    monkeypatch.setattr(api.Asked, "records", counted)
    body = json.dumps({"rows": [PERSON] * 50, "explain": True})
    head = f"POST /predict HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n"
    for sent in (body[:9], body):
        with socket.create_connection((client.base_url.host, client.base_url.port)) as link:
            link.sendall((head + sent).encode())
            until(lambda sent=sent: sent != body or done)
    has_left.set()
    assert client.post("/predict", json={"rows": [PERSON], "explain": True}).is_success
    # The second request waited for the first to stop.
    assert done[-1] == 1 and len(done) < 5
    assert not capfd.readouterr().err
