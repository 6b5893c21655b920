"""The manual as a site, opened as files in a browser."""

import re
import subprocess
import sys

import pytest

from docs.tools import blocks
from tests.tasks.present.app.browser import CHROMIUM, chromium

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    build = [sys.executable, "-m", "sphinx", "--quiet", "--conf-dir", "docs", ".", folder]
    subprocess.run(build, cwd=blocks.ROOT, check=True)
    return folder


@pytest.fixture(scope="module")
def page():
    if not CHROMIUM:
        pytest.skip("Chromium is not on PATH")
    with chromium() as browser:
        yield browser.new_page(offline=True, viewport={"width": 1400, "height": 900})


@pytest.fixture
def search(site, page):
    def results(query):
        page.goto((site / "docs" / "terms.html").as_uri())
        page.locator("input[name=q]").fill(query)
        with page.expect_navigation():
            page.keyboard.press("Enter")
        return page.locator("#search-results li")

    return results


def test_the_site_loads_nothing_from_other_hosts(site):
    files = [*site.rglob("*.html"), *site.rglob("*.css")]
    assert site / "index.html" in files and len(files) > len(blocks.pages())
    remote = r"""(\bsrc=|<link [^>]*href=|url\(|@import )["']?(https?:)?//"""
    assert not [path for path in files if re.search(remote, path.read_text("utf-8"))]


@pytest.mark.parametrize(
    ("query", "best"),
    [
        ("clusters", "observational.html#clusters"),
        ("missing outcomes", "observational.html#missing-outcomes"),
        ("what is a leak", "input.html#leaks"),
        ("horizon", "survival.html#the-horizon"),
        ("doses", "doses.html#doses"),
        ("predict_bounds", "classes.html#predict-bounds"),
        ("MLFLOW_TRACKING_URI", "commands.html#environment"),
        ("rollb", "retraining.html#rollback"),
    ],
)
def test_the_section_on_a_subject_comes_first(search, query, best):
    assert search(query).first.locator("a").get_attribute("href") == f"docs/{best}"


@pytest.mark.parametrize("flag", ["--where", "--safe-range", "--mlflow-port"])
def test_a_flag_is_quoted_by_the_first_result(search, flag):
    assert flag in search(flag).first.locator("p").inner_text()


def test_each_result_has_a_short_excerpt_with_the_word_marked(search):
    excerpts = search("censoring").locator("p").all()
    assert len(excerpts) > 10
    for excerpt in excerpts:
        assert excerpt.locator("mark").first.inner_text().lower().startswith("censor")
        assert len(excerpt.inner_text()) < 300


def test_a_result_leads_to_its_section(search, page):
    search("erasure").first.locator("a").click()
    assert page.locator(":target > h2").inner_text().startswith("Erasure")


def test_a_query_that_finds_nothing_is_repeated_as_text(search, page):
    assert search("<zzq>zzqx</zzq>").count() == 0
    assert page.get_by_role("status").inner_text() == "No section matches “<zzq>zzqx</zzq>”."
