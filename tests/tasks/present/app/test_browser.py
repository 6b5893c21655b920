from contextlib import ExitStack

import pandas as pd
import pytest
from axe_playwright_python.sync_playwright import Axe

from tests.tasks.present.app.browser import CHROMIUM, ask, chromium
from tests.tasks.present.app.wards import HOSTILE, PERSON, release, serving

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
