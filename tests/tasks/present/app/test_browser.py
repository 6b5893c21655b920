import sys
from contextlib import ExitStack

import pandas as pd
import pytest
from axe_playwright_python.sync_playwright import Axe

from flows.retrain import retrain_study
from tasks.ops.runtime.services import free_port, mlflow_server
from tasks.ops.tracking.connection import connect, tracking_uri
from tasks.ops.tracking.registry import Registry
from tests.clinic import visits, write_study
from tests.servers import background, until
from tests.tasks.present.app.browser import CHROMIUM, ask, chromium
from tests.tasks.present.app.wards import HOSTILE, PERSON, WITH_LABS, release, serving

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on PATH")]
KINDS = ["number", "yes or no", "time"]


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def visit(browser):
    with ExitStack() as stack:

        def opened(kind, **options):
            url = stack.enter_context(serving(lambda: release(kind)))
            page = stack.enter_context(browser.new_context(**options)).new_page()
            page.on("request", lambda request: fetched.append(request.url.removeprefix(url)))
            page.goto(url)
            return page

        fetched = []
        yield opened
        assert set(fetched) <= {"/", "/page.js"}


def assert_accessible(page):
    assert [one["id"] for one in Axe().run(page).response["violations"]] == []


@pytest.mark.parametrize("kind", KINDS)
def test_the_counts_and_the_recommendation_are_the_models(visit, kind):
    page = visit(kind, viewport={"width": 320, "height": 640})
    ask(page, PERSON)
    expected = release(kind).served.predict(pd.DataFrame([PERSON])).iloc[0]
    for card, arm in zip(page.locator(".card").all(), release(kind).model.arms_, strict=True):
        assert card.locator("circle").count() == 100
        assert card.locator("circle.on").count() == min(round(100 * expected[f"chance_{arm}"]), 99)
    assert page.inner_text("#verdict").startswith("Recommended")
    assert page.inner_text("#verdict").endswith(f"= {expected['recommendation']}")
    assert page.locator("polyline").count() == 2 * (kind == "time")
    assert page.locator(".bar").count() == 2 * (kind != "yes or no")
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    assert page.locator("#verdict").bounding_box()["y"] < 640
    assert_accessible(page)


@pytest.mark.parametrize("kind", KINDS)
def test_a_flagged_arm_has_its_reason_and_no_picture(visit, kind):
    page = visit(kind)
    ask(page, PERSON | {"age": 85})
    card = page.locator(".card", has_text="therapy = drug")
    assert "people with age over 7" in card.inner_text() and "out of 100" not in card.inner_text()
    assert page.locator(".icons").count() == 1
    assert page.locator(".bar").count() <= 1 and page.locator("polyline").count() <= 1
    assert "drug" not in page.inner_text("#verdict")


def test_the_causes_are_the_models(visit):
    page = visit("time")
    ask(page, PERSON)
    expected = release("time").model.predict_causes(pd.DataFrame([PERSON])).iloc[0]
    for cause in ("relapse", "death"):
        shown = page.locator(".causes tr", has_text=cause).locator("td").all_inner_texts()
        assert shown == [
            f"{100 * expected[f'chance_{cause}_{a}']:.0f}" for a in ("placebo", "drug")
        ]


def test_a_dose_has_its_curve_and_window_and_nothing_is_drawn_where_it_is_flagged(visit):
    page, served = visit("dose", viewport={"width": 320, "height": 640}), release("dose").served
    ask(page, PERSON)
    expected = served.predict(pd.DataFrame([PERSON])).iloc[0]
    assert page.inner_text("#verdict") == f"Recommended: mg = {expected['dose']:g}"
    window = f"from {expected['dose_low']:g} to {expected['dose_high']:g} "
    assert window in page.inner_text(".verdict")
    assert page.locator(".reasons thead th").all_inner_texts()[1:] == [f"mg = {expected['dose']:g}"]
    assert page.locator(".band").count() and page.locator(".window").count() == 4
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    assert_accessible(page)

    ask(page, PERSON | {"age": 88})
    assert "Cannot say" in page.locator(".levels tr").last.inner_text()
    assert page.inner_text("#verdict") == "No recommendation"
    frame = page.locator(".frame").first.bounding_box()
    band = page.locator(".band").last.bounding_box()
    assert band["x"] + band["width"] < frame["x"] + 0.75 * frame["width"]


def test_a_bad_value_is_kept_marked_and_given_the_focus(visit):
    page = visit("number")
    ask(page, PERSON | {"weight": '80 kg"><b>'})
    assert page.evaluate("document.activeElement.value") == '80 kg"><b>'
    assert "with no unit" in page.inner_text(".error")
    assert page.locator("#answer").count() == 0
    assert_accessible(page)


def test_a_hostile_label_stays_text(visit):
    page = visit("number", bypass_csp=True)
    ask(page, PERSON | {"site": HOSTILE})
    assert HOSTILE in page.inner_text(".asked")
    assert page.locator("img").count() == 0 and page.title().startswith("ward")


def test_the_keyboard_is_enough_and_an_outdated_answer_is_withdrawn(visit):
    page = visit("number")
    for text in ("55", "80", "n"):
        page.keyboard.press("Tab")
        page.keyboard.type(text)
    page.keyboard.press("Tab")
    with page.expect_navigation():
        page.keyboard.press("Enter")
    assert "age 55; weight 80; site north" in page.inner_text(".asked")
    page.emulate_media(media="print")
    assert not page.is_visible("form") and page.is_visible(".asked")
    page.emulate_media(media="screen")
    page.get_by_label("age", exact=True).fill("56")
    assert not page.is_visible("#answer") and page.is_visible("#outdated")


def test_a_value_beyond_all_that_were_seen_is_named_first_and_is_never_green(visit):
    page = visit("labs", viewport={"width": 320, "height": 640})
    ask(page, WITH_LABS)
    assert page.locator(".good").count() == 1 and page.locator("#beyond").count() == 0
    for label, value, verdict in [
        *(("platelets", value, "No recommendation") for value in (250, 0, -1000)),
        ("age", 12, "No recommendation"),
        # Near enough that the model does not flag it.
        ("platelets", 16_000, "Only by extrapolation: therapy = drug"),
    ]:
        ask(page, WITH_LABS | {label: value})
        assert f"{label} = {value} is below that of everyone" in page.inner_text("#beyond")
        assert page.inner_text("#verdict") == verdict
        assert page.locator(".good, .chosen").count() == 0
        named, answer = (page.locator(one).bounding_box()["y"] for one in ("#beyond", "#verdict"))
        assert -1 < named < answer < 640
    assert "17000" not in page.content()
    assert_accessible(page)


def test_back_and_reload_give_an_empty_form(visit):
    page = visit("number")
    for move in (page.go_back, page.reload):
        ask(page, PERSON)
        ask(page, {"age": 60})
        assert move().request.method == "GET"
        assert page.get_by_label("age", exact=True).input_value() == ""
        assert page.locator("#answer").count() == 0


def test_a_new_person_keeps_the_edited_aim_and_says_that_it_is_edited(visit):
    page, edited = visit("number"), {"Safe pressure: at most": "130"}
    ask(page, PERSON | edited)
    ask(page, {}, "New person")
    fields = page.locator(".field input, .field select").all()
    assert [field.input_value() for field in fields] == ["", "", "", "100", "130", ""]
    assert page.inner_text("#high-hint") == "Edited: the study has 135."
    assert page.locator("#answer, .error, #low-hint").count() == 0


def test_a_phone_gets_a_choice_for_yes_or_no_and_a_number_pad_that_can_write_any_number(visit):
    page = visit("labs", has_touch=True, is_mobile=True, locale="de-DE")
    choices = page.get_by_label("diabetes").locator("option").all_inner_texts()
    assert choices == ["unknown", "0", "1"]
    assert {one.get_attribute("inputmode") for one in page.locator(".field input").all()} == {
        "decimal"
    }
    excess = page.get_by_label("base excess", exact=True)
    excess.press_sequentially("2,5")
    page.get_by_role("button", name="Change the sign").tap()
    assert excess.input_value() == "-2.5"
    assert_accessible(page)


def test_a_time_that_is_not_positive_is_refused(visit):
    page = visit("time")
    for time in (-12, 0):
        ask(page, PERSON | {"No event before (months)": time})
        assert page.inner_text("#low-error") == "Use a time above 0."
        assert page.locator("#answer").count() == 0


@pytest.mark.usefixtures("prefect_api", "home", "short_search", "no_report", "no_child_runs")
def test_a_rollback_on_a_teams_server_is_announced_and_brings_its_own_aim(
    browser, make_home, tmp_path, monkeypatch
):
    command = [sys.executable, "-c", "from flows.cli import main; main()", "app", "clinic"]
    team, rows, port = make_home(), visits(), free_port()
    with ExitStack() as stack:
        server = stack.enter_context(mlflow_server(team, tracking_uri(team), free_port()))
        server.wait_until_ready()
        monkeypatch.setenv("MLFLOW_TRACKING_URI", server.url)
        retrain_study(
            write_study(tmp_path, rows, covariates=["site"], safe_range=[6, 11], risk=0.6)
        )
        grown = pd.concat([visits(seed=1, first=800, older=8), rows])
        retrain_study(
            write_study(tmp_path, grown, covariates=["site", "age"], safe_range=[11, 16], risk=0.6)
        )
        # A colleague's home, which holds neither runs nor files.
        process = stack.enter_context(
            background([*command, "--port", port], tmp_path, BP_HOME=tmp_path / "colleague")
        )
        until(lambda: "JSON" in (tmp_path / "output.log").read_text() or process.poll())
        page, fresh = (stack.enter_context(browser.new_context()).new_page() for _ in range(2))
        page.goto(f"http://127.0.0.1:{port}")
        ask(page, {"site": "south", "age": 60})
        assert page.inner_text("#verdict").endswith("drug = None")
        assert "rollback" not in page.inner_text("header") and not page.is_visible("#changed")

        Registry(connect(), "clinic").roll_back(None)
        ask(page, {})
        fresh.goto(page.url)
        ask(fresh, {"site": "south"})
        said = page.inner_text("#changed")
        assert "now version 1 of" in said and "in place of version 2 of" in said
        assert "at least 6; Safe pressure: at most 11" in said
        assert page.inner_text(".verdict") == fresh.inner_text(".verdict")
        assert page.inner_text("#verdict").endswith("drug = drug (5%)")
        assert "restored by a rollback" in fresh.inner_text("header")
        ask(page, {})
        assert not page.is_visible("#changed")


@pytest.mark.parametrize("width", [390, 1280])
def test_two_outcomes_stand_side_by_side_and_their_worth_turns_the_answer(visit, width):
    page = visit("two outcomes", viewport={"width": width, "height": 900})
    verdict = page.locator(".verdict")
    ask(page, PERSON)
    assert "Recommended: therapy = drug" in verdict.inner_text()
    assert page.locator(".outcome").count() == 4
    ask(page, {"age": 72})
    assert "bleed rules out therapy = drug" in verdict.inner_text()
    assert "Recommended: therapy = placebo" in verdict.inner_text()
    assert Axe().run(page).violations_count == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    ask(page, {"Accepted risk for bleed, out of 100": 100, "Worth of bleed": 0.2})
    assert "therapy = drug" in verdict.locator("h2").inner_text()
    ask(page, {"Worth of bleed": 5})
    assert "therapy = placebo" in verdict.locator("h2").inner_text()
    ask(page, {"Worth of bleed": -1})
    assert "Check Worth of bleed" in page.get_by_role("alert").inner_text()
    ask(page, {"Worth of bleed": 1, "age": 85})
    assert page.locator(".card.flagged").count() == 1
    ask(page, {"Safe pressure: at least": "", "Safe pressure: at most": "", "Worth of bleed": 0})
    assert "Check Worth of bleed" in page.get_by_role("alert").inner_text()
    assert "No aim is given for pressure" in page.locator("#beyond").inner_text()
