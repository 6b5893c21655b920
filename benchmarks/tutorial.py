"""Run the commands of docs/tutorial.md, and redraw its pictures.

python -m benchmarks.tutorial [--pictures docs/figures]
"""

import argparse
import os
import shlex
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from benchmarks import examples
from benchmarks.in_process import Ended, bp
from bpcore.finding.report.canvas import ARM_COLOURS, INK, MUTED, SAFE, dress, render
from tasks.io.study.files import load_study

PAGE = examples.ROOT / "docs" / "tutorial.md"
ARMS = {"0": "goes on smoking", "1": "quits"}
# Any of these would send the run somewhere other than its temporary folder.
_OTHER_STATE = (
    *("BP_HOME", "BP_STORE", "BP_DASK"),
    *("PREFECT_API_URL", "PREFECT_HOME", "MLFLOW_TRACKING_URI"),
)


@dataclass(frozen=True)
class Followed:
    """The page's `bp` commands in their order, and the folder that they ran in."""

    first_check: Ended
    second_check: Ended
    run: Ended
    predict: Ended
    folder: Path

    @property
    def patients(self) -> pd.DataFrame:
        return pd.read_csv(self.predict.result["output"], index_col="patient")


def follow(clone: Path) -> Followed:
    commands: list[Ended] = []

    def run(*arguments: str) -> None:
        commands.append(bp(*arguments))
        if commands[-1].code:
            raise RuntimeError(f"bp {shlex.join(arguments)}\n{commands[-1].printed}")

    folder = examples.follow(PAGE.read_text("utf-8"), clone, run)
    return Followed(*commands, folder=folder)


def shares_picture(decision: dict[str, Any]) -> Figure:
    figure = Figure(figsize=(6.4, 2), layout="constrained")
    axes = dress(figure.add_subplot())
    ways = {
        "nobody quits": (decision["all_on"]["0"], ARM_COLOURS[0]),
        "as things were": (decision["current"], INK),
        "everybody quits": (decision["all_on"]["1"], ARM_COLOURS[1]),
    }
    for place, (share, colour) in enumerate(ways.values()):
        axes.hlines(place, share["low"], share["high"], color=colour, linewidth=2)
        axes.plot(share["estimate"], place, "o", color=colour)
    axes.set_yticks(range(len(ways)), list(ways))
    axes.set(xlim=(0.5, 1), ylim=(len(ways) - 0.5, -0.5))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set_xlabel(f"share who gain at most {decision['high']:g} kg, with its 95% interval")
    return figure


def patients_picture(patients: pd.DataFrame, most: float, risk: float) -> Figure:
    figure = Figure(figsize=(8.4, 3.4), layout="constrained")
    bounds, chances = map(dress, figure.subplots(1, 2, sharey=True, width_ratios=(3, 2)))
    for index, (arm, label) in enumerate(ARMS.items()):
        places = [place + 0.3 * index - 0.15 for place in range(len(patients))]
        colours = [MUTED if out else ARM_COLOURS[index] for out in patients[f"outside_range_{arm}"]]
        ends = patients[f"lower_{arm}"], patients[f"upper_{arm}"]
        bounds.hlines(places, *ends, color=colours, linewidth=3)
        bounds.scatter(patients[f"mean_{arm}"], places, color=colours, zorder=3)
        chances.barh(places, patients[f"chance_{arm}"], height=0.24, color=colours)
        bounds.plot([], [], color=ARM_COLOURS[index], linewidth=3, label=label)
    bounds.plot([], [], color=MUTED, linewidth=3, label="flagged")
    left, right = bounds.get_xlim()
    bounds.axvspan(left, most, color=SAFE, alpha=0.15, linewidth=0, zorder=0, label="safe range")
    chances.axvline(1 - risk, color=INK, linestyle="--", linewidth=1, label="chance asked for")
    bounds.set_yticks(range(len(patients)), list(patients.index))
    bounds.set(xlim=(left, right), ylim=(len(patients) - 0.5, -0.5), ylabel="patient")
    bounds.set_xlabel("change in weight, kg: bounds and mean")
    chances.set(xlim=(0, 1), xlabel=f"chance of gaining at most {most:g} kg")
    figure.legend(loc="outside lower center", ncols=5, frameon=False, fontsize=9)
    return figure


def draw(followed: Followed) -> dict[str, bytes]:
    # Prefect and MLflow read their settings on import, so these wait for the run.
    from tasks.ops.tracking.connection import connect
    from tasks.ops.tracking.runs import open_run

    result, study = followed.run.result, load_study(str(followed.folder / "quitting.yaml"))
    patients = patients_picture(followed.patients, result["decision"]["high"], study.risk)
    return {
        "tutorial-shares.png": render(shares_picture(result["decision"]), "png"),
        "tutorial-bounds.png": open_run(connect(), result["run_id"]).read_file("bounds.png"),
        "tutorial-patients.png": render(patients, "png"),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pictures", type=Path, default=PAGE.parent / "figures", help="a folder")
    options = parser.parse_args()
    for name in _OTHER_STATE:
        os.environ.pop(name, None)
    with tempfile.TemporaryDirectory() as clone:
        followed = follow(Path(clone))
        for name, picture in draw(followed).items():
            (options.pictures / name).write_bytes(picture)
        print(followed.run.printed)
        print(followed.patients.filter(regex="^(chance|status)_").round(2))


if __name__ == "__main__":
    main()
