"""How long `bp app` takes to answer for one person, and the picture of its page.

python -m benchmarks.app [--picture FILE]

It needs the models of `bp run demo` and `bp run dose`, and for the picture, Chromium.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import psutil

from benchmarks.results import show
from bpcore import PotentialOutcomeBounds

REPEATS = 15


@contextmanager
def served(model):
    command = [sys.executable, "-c", "from flows.cli import main; main()", "app", model, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            yield json.loads(b"".join([*iter(process.stdout.readline, b"}\n"), b"}"]))["url"]
        finally:
            process.terminate()


def saved_model(folder, covariates):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(2_000, covariates))).add_prefix("x")
    arm = rng.random(len(X)) < 1 / (1 + np.exp(-X.x0))
    y = np.sin(2 * X.x0) + X.x1 * X.x2 + arm * (X.x3 > 0) + rng.normal(size=len(X))
    PotentialOutcomeBounds().fit(X, arm, y).save(path := Path(folder, f"{covariates}.bp"))
    return str(path), X.iloc[0].to_dict()


def timed(client, route, **body):
    """The median wait, and the server's mean CPU time, which a busy machine changes less."""
    (server,) = psutil.Process().children()
    client.post(route, **body)
    times, before = [], sum(server.cpu_times()[:2])
    for _ in range(REPEATS):
        start = time.perf_counter()
        client.post(route, **body).raise_for_status()
        times.append(time.perf_counter() - start)
    cpu = (sum(server.cpu_times()[:2]) - before) / REPEATS
    return 1000 * np.median(times), 1000 * cpu


def measure(label, model, person):
    with served(model) as url, httpx.Client(base_url=url, timeout=60) as client:
        plain = timed(client, "/predict", json={"rows": [person]})
        page = timed(client, "/", data={f"x.{key}": value for key, value in person.items()})
    return label, *plain, *page


def draw(path):
    from tests.tasks.present.app.browser import ask, chromium

    with served("demo") as url, chromium() as browser:
        page = browser.new_page(viewport={"width": 1100, "height": 1000})
        page.goto(url)
        ask(page, {"age (years)": 52})
        page.evaluate("scrollTo(0, 0)")
        page.screenshot(path=path, clip={"x": 0, "y": 0, "width": 1100, "height": 925})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture")
    if picture := parser.parse_args().picture:
        draw(picture)
    else:
        rows = [measure("demo", "demo", {"age": 52})]
        patient = {"age": 70, "weight_kg": 80, "gene_variants": 1, "amiodarone": "no"}
        rows.append(measure("dose", "dose", patient))
        with tempfile.TemporaryDirectory() as folder:
            for count in (6, 25, 100):
                rows.append(measure(f"{count} covariates", *saved_model(folder, count)))
        columns = ["model", "json_wait", "json_cpu", "page_wait", "page_cpu"]
        show("milliseconds", pd.DataFrame(rows, columns=columns).set_index("model"))
