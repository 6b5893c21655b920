"""An MLflow server with a database and files of its own, and its pages in a browser."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import mlflow
import pandas as pd
import pytest
from playwright.sync_api import expect

from flows.monitor import monitor_champion
from flows.retrain import retrain_study
from flows.study import run_study
from tasks.ops.erasure.people import People
from tasks.ops.erasure.remains import look_again
from tasks.ops.runtime.addresses import mlflow_page
from tasks.ops.runtime.home import Home, open_home
from tasks.ops.runtime.markdown import plain
from tasks.ops.runtime.services import LOOPBACK, free_port
from tasks.ops.tracking import retention
from tasks.ops.tracking.connection import connect
from tasks.ops.tracking.flow_summary import describe
from tasks.ops.tracking.registry import Registry
from tasks.ops.tracking.runs import start_run
from tests.clinic import bounds_of, visits, write_study
from tests.servers import BIN, answers, background, until
from tests.shortcuts import shortened_search
from tests.tasks.ops.runtime.test_markdown import MARKUP
from tests.tasks.present.app.browser import CHROMIUM, chromium

pytestmark = pytest.mark.slow
NAME = "blood_pressure of the clinic v1.2"
NEW = visits(20, 9)


@dataclass(frozen=True)
class Team:
    url: str
    files: Path
    trainers_home: Home
    champion: dict
    leaking: dict


@pytest.fixture(scope="module")
def _team(prefect_api, make_home, tmp_path_factory):
    folder, home = tmp_path_factory.mktemp("team"), make_home()
    # An empty database, which spares the server its migrations.
    shutil.move(home.mlflow_database, folder / "team.db")
    url, files = f"http://{LOOPBACK}:{(port := free_port())}", folder / "files"
    command = [BIN / "mlflow", "server", "--host", LOOPBACK, "--port", port, "--workers", 1]
    command += ["--backend-store-uri", "sqlite:///team.db", "--artifacts-destination", files]
    with background(command, folder, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false"):
        until(lambda: answers(f"{url}/health"))
        with shortened_search(), pytest.MonkeyPatch.context() as patch:
            patch.setenv("BP_HOME", str(home.root))
            patch.setenv("MLFLOW_TRACKING_URI", url)
            patch.setattr("tasks.ops.publish.render_run", lambda *_: ("<html></html>", b""))
            patch.setattr("flows.stages.log_candidates", lambda *_: None)
            rows = visits(400)
            champion = retrain_study(write_study(folder, rows, name=NAME))
            rows["wt82_71"] = 2 * rows["pressure"] + visits(400, 1)["pressure"] / 1000
            leaking = run_study(write_study(folder, rows, name=NAME, covariates=["age", "wt82_71"]))
        yield Team(url, files, home, champion, leaking)


@pytest.fixture
def team(_team, home, monkeypatch):
    """As a colleague meets it, from a home in which nothing was trained."""
    monkeypatch.setenv("MLFLOW_TRACKING_URI", _team.url)
    return _team


@pytest.fixture
def page(team):
    if not CHROMIUM:
        pytest.skip("Chromium is not on PATH")
    with chromium() as browser:
        # MLflow draws only the columns that fit.
        page = browser.new_page(base_url=team.url, viewport={"width": 8000, "height": 1000})
        page.route(lambda url: not url.startswith(team.url), lambda route: route.abort())
        page.set_default_timeout(120_000)
        yield page


def test_a_colleague_scores_and_monitors_with_nothing_but_the_server(team, home, tmp_path):
    assert not team.trainers_home.mlflow_database.exists()
    assert not list(team.trainers_home.artifacts.rglob("*"))
    assert len(list(team.files.glob(f"*/{team.champion['run_id']}/**/model.bp"))) == 1

    bounds = bounds_of(NAME, NEW)
    served = mlflow.pyfunc.load_model(f"models:/{NAME}@champion").predict(NEW)
    pd.testing.assert_frame_equal(served[bounds.columns], bounds)
    visits(50, 2, first=400).to_csv(tmp_path / "later.csv", index=False)
    checked = monitor_champion(NAME, tmp_path / "later.csv")
    assert checked["new_rows"] == 50
    assert connect().get_run(checked["run_id"]).info.run_name.startswith("v1 monitor")
    assert not list(home.artifacts.rglob("*"))


@pytest.mark.usefixtures("short_search", "no_report", "no_child_runs")
def test_a_removed_run_leaves_no_file_or_model_on_the_server(team, tmp_path):
    run_id = run_study(write_study(tmp_path, visits(400)))["run_id"]
    registry = Registry(connect(), "clinic")
    experiment = registry.client.get_run(run_id).info.experiment_id
    assert len(list((team.files / experiment).rglob("model.bp"))) == 2
    (model,) = registry.client.search_logged_models([experiment])
    registry.client.delete_logged_model(model.model_id)
    assert not retention.remove(
        registry, retention.listed(registry, retention.parent_runs(registry))
    )
    of_runs, of_cache = look_again(open_home(), registry, People("patient", ("P00000",)))
    assert "only hides" in of_runs and of_cache.startswith("The cache")
    assert not [path for path in (team.files / experiment).rglob("*") if path.is_file()]
    assert not registry.versions() and not registry.client.search_logged_models([experiment])


def test_the_pages_tell_runs_and_models_apart_and_warn_of_the_leak(team, page):
    experiment = connect().get_experiment_by_name(NAME).experiment_id
    page.goto(mlflow_page(team.trainers_home, experiment, team.champion["run_id"]))
    page.get_by_role("link", name="Models", exact=True).click()
    for number, result in enumerate([team.champion, team.leaking], 1):
        page.get_by_role("link", name=f"{result['run_id'][:8]} blood_pressure").wait_for()
        page.get_by_role("link", name=f"v{number} fcr=0.1 seed=0").wait_for()
        page.locator(f"a[href$='/versions/{number}']").wait_for()
        page.get_by_text(str(result["average_effect"]["drug (5%)"]["estimate"])[:8]).wait_for()

    warning = "Warning: Column 'wt82_71' all but gives away the outcome."
    page.goto(f"/#/models/{NAME}")
    first, row = (
        page.get_by_role("row").filter(has=page.get_by_role("link", name=name)).inner_text()
        for name in ("Version 1", "Version 2")
    )
    assert "Warning: Column 'wt82_71'" in row and "bp.leak" in row and "\\" not in row
    assert "leak" not in first
    page.get_by_role("link", name="Version 2").click()
    page.get_by_text("This model, arm drug (5%): FCR").wait_for()
    expect(page.get_by_text(warning)).to_be_visible()


def test_a_users_text_stays_text_on_a_runs_page(team, page):
    sides = {"champion": {text: {"fcr": 0.1, "rows": 9} for text in MARKUP}}
    with start_run("marked up", "a run", "study") as run:
        run.describe("\n\n".join([*map(plain, MARKUP), describe("The last.", [], sides)]))
    page.goto(f"/#/experiments/{run.experiment_id}/runs/{run.id}")
    shown = page.get_by_text("The last.", exact=True).locator("..")
    shown.wait_for()
    assert shown.locator("p").all_text_contents() == [*MARKUP, "The last."]
    figures = [f"Champion, arm {text}: FCR 0.100, on 9 outcomes" for text in MARKUP]
    assert shown.locator("li").all_text_contents() == figures
    assert shown.locator(":not(p, ul, li)").count() == 0
