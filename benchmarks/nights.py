"""Sixty nights of `bp monitor` and `bp retrain`, with what goes wrong in a year.

python -m benchmarks.nights [--quick]

One Prefect server serves all nights, and the commands run in this process, but for the one that
is killed. `--quick` trains one candidate a night and draws no report, for a third of the time.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.in_process import Inbox, bp, open_inbox
from benchmarks.results import show
from tasks.ops.runtime.home import Home
from tasks.ops.runtime.services import free_port, prefect_server
from tasks.ops.runtime.session import configure, send_what_is_queued

NIGHTS, FIRST_ROWS, A_NIGHT, REQUIRED = 60, 1000, 60, 0.1
DEAD, TRUNCATED, KILLED, MOVED, SHIFTED = range(8, 15), 18, 22, 29, 32
# By this night a sound model should be in use again, with no help.
MENDED = SHIFTED + 10
STUDY = f"""
data: visits.csv
treatment: drug
outcome: pressure
id: patient
covariates: [age, site]
kernel: linear
propensity_model: logistic
fcr: {REQUIRED}
"""


@dataclass(frozen=True)
class Night:
    told: list[str]
    champion: int
    # Of the model that is served after the night, in its worse arm, on that night's patients.
    true_fcr: float
    cpu_seconds: float


def patients(night: int, rows: int) -> pd.DataFrame:
    rng = np.random.default_rng([night, rows])
    age, site = rng.normal(60, 10, rows).round(1), rng.choice(["north", "south", "east"], rows)
    drug = rng.random(rows) < 1 / (1 + np.exp((60 - age) / 20))
    untreated = 0.2 * age + (site == "north") + 2 * (night >= SHIFTED) + rng.normal(size=rows)
    names = [f"{night}-{number}" for number in range(rows)]
    pressure = (untreated - 2 * drug).round(4)
    return pd.DataFrame(
        {"patient": names, "age": age, "site": site, "drug": drug * 1, "pressure": pressure}
    )


def export(night: int) -> int:
    """The job runs on weekdays, and night 1 is a Monday's."""
    last = max(one for one in range(1, night + 1) if one % 7 not in (6, 0) and one not in DEAD)
    nights = range(1, last + 1)
    rows = pd.concat(patients(one, FIRST_ROWS if one == 1 else A_NIGHT) for one in nights)
    text = rows.to_csv(index=False)
    text = text[: len(text) * 6 // 10] if night == TRUNCATED else text
    Path("visits.csv").write_text(text)
    return text.count("\n") - 1


def retrain_and_kill() -> None:
    command = [Path(sys.executable).with_name("bp"), "retrain", "clinic.yaml"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert any("3/6" in line for line in process.stderr or [])
        process.kill()


def served(night: int) -> tuple[int, float]:
    from tasks.ops.tracking.models import load_model, resolve_model

    uri, people = resolve_model("clinic"), patients(night, 10_000)
    bounds = load_model(uri).model.predict_bounds(people[["age", "site"]])
    untreated = people["pressure"] + 2 * people["drug"]
    covered = [
        (untreated - 2 * arm).between(bounds[f"lower_{arm}"], bounds[f"upper_{arm}"]).mean()
        for arm in range(2)
    ]
    return int(uri.rpartition("/")[2]), 1 - min(covered)


def play(night: int, inbox: Inbox, *, first: bool = False) -> Night:
    rows, started, codes = export(night), time.process_time(), []
    if not first:
        codes.append(bp("monitor", "clinic", "visits.csv").code)
    if night == KILLED:
        retrain_and_kill()
    else:
        codes.append(bp("retrain", "clinic.yaml").code)
    seconds = time.process_time() - started
    if 1 in codes:
        raise SystemExit(f"Night {night} was interrupted, or failed for no reason of the play's.")
    told = [title.removeprefix("clinic: ") for title in inbox.take()]
    champion, fcr = served(night)
    print(
        f"| {night} | {rows:,} | {codes} | {champion} | {fcr:.3f} | {seconds:.1f} | "
        f"{'; '.join(told)} |",
        flush=True,
    )
    return Night(told, champion, fcr, seconds)


def judge(nights: dict[int, Night]) -> None:
    def told(span: range) -> list[str]:
        return [title for night in span for title in nights[night].told if "promoted" not in title]

    print("\n| event | told | champion's true FCR after it |\n|---|---|---|")
    for event, span in {
        "growing data": range(1, DEAD[0]),
        "a dead export": range(DEAD[0], TRUNCATED),
        "a truncated file": range(TRUNCATED, KILLED),
        "a kill": range(KILLED, MOVED),
        "a move of the home": range(MOVED, SHIFTED),
        "a shift in the outcome": range(SHIFTED, MENDED),
        "the nights after": range(MENDED, NIGHTS + 1),
    }.items():
        print(f"| {event} | {'; '.join(told(span)) or '-'} | {nights[span[-1]].true_fcr:.3f} |")
    moved = [
        night
        for night in (*DEAD, TRUNCATED, KILLED)
        if nights[night].champion != nights[night - 1].champion
    ]
    promotions = sum("promoted" in title for one in nights.values() for title in one.told)
    champions = len({one.champion for one in nights.values()})
    print(f"\nNights on which a fault changed the champion: {moved or 'none'}")
    promoted = {
        n: nights[n].true_fcr
        for n in nights
        if n == 1 or nights[n].champion != nights[n - 1].champion
    }
    show("promotions", pd.DataFrame({"true_fcr": promoted}).rename_axis("night"))
    print(f"Champions: {champions}. Promotions told: {promotions}.")


def cut_corners() -> None:
    from bpcore.bounds import search
    from tasks.ops import publish

    whole_grid = search.list_candidates
    search.list_candidates = lambda *arguments: whole_grid(*arguments)[:1]
    publish.render_run = lambda *_: ("", b"")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    for name in [name for name in os.environ if name.startswith(("BP_", "PREFECT_", "MLFLOW_"))]:
        del os.environ[name]
    with tempfile.TemporaryDirectory() as name, open_inbox() as inbox:
        os.chdir(folder := Path(name))
        Path("clinic.yaml").write_text(STUDY)
        (server_home := folder / "server").mkdir()
        configure(Home(server_home))
        with prefect_server(Home(server_home), free_port(), full=False) as server:
            os.environ.update(PREFECT_API_URL=f"{server.url}/api", BP_NOTIFY=inbox.url)
            os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
            os.environ["BP_HOME"] = str(first_home := folder / "home")
            if quick:
                cut_corners()
            server.wait_until_ready()
            print("| night | rows | exit codes | champion | true FCR | CPU seconds | told |")
            print("|---" * 7 + "|")
            nights = {}
            for night in range(1, NIGHTS + 1):
                if night == MOVED:
                    os.environ["BP_HOME"] = str(first_home.rename(folder / "moved"))
                nights[night] = play(night, inbox, first=night == 1)

            print("\nThe last nights again, in a home with no history:\n")
            os.environ["BP_HOME"] = str(folder / "new")
            last = range(NIGHTS - 4, NIGHTS + 1)
            again = [play(night, inbox, first=night == last[0]) for night in last]
            send_what_is_queued()
        judge(nights)
        print(f"Written to the old home after the move: {first_home.exists()}")
        old, new = (
            sum(one.cpu_seconds for one in some[-3:]) for some in (list(nights.values()), again)
        )
        print(f"The last three nights cost {old / new:.2f} times what they do with no history.")


if __name__ == "__main__":
    main()
