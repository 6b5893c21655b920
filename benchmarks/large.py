"""Time the commands on large and small data, beside each other and beside an earlier release.

    python -m benchmarks.large [parts] [release] [--release SOURCE] [--folder DIR] [--rows N]

SOURCE is a checkout of that release. The data is written to DIR, unless it is there already.
"""

import argparse
import statistics
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.pipeline import measure, write_registry
from benchmarks.results import show

ROLES = ("--treatment", "treated", "--outcome", "outcome")
PART_ROWS = 500_000
HERE = Path(__file__).parents[1]


def write_data(folder, rows):
    for name, count in (("whole", rows), ("tenth", rows // 10)):
        (folder / name).mkdir(parents=True, exist_ok=True)
        for part in range(count // PART_ROWS):
            if not (path := folder / name / f"part-{part:04}.parquet").exists():
                write_registry(path, PART_ROWS, seed=part)
    if not (folder / "million.parquet").exists():
        write_registry(folder / "million.parquet", 1_000_000)


def new_home(folder, source):
    """Its first run builds the databases, which no later one has to."""
    home = {"BP_HOME": tempfile.mkdtemp(dir=folder), "PYTHONPATH": str(source.resolve())}
    measure(folder, "run", "nhefs", "--seed", "99", env=home)
    return home


def parts(folder, rows, _):
    home = new_home(folder, HERE)

    def timed(work, *arguments, **env):
        cost = measure(folder, *arguments, env=home | env)
        print(work, cost, flush=True)
        return {"work": work, "seconds": cost.seconds, "largest_gb": cost.largest_gigabytes}

    tenth = timed(f"bp run, {rows // 10:,} x 20", "run", "tenth", *ROLES)
    whole = timed(f"bp run, {rows:,} x 20", "run", "whole", *ROLES)
    yield tenth
    yield whole | {"ratio": whole["seconds"] / tenth["seconds"], "target": "at most 4; 2 GB"}
    two, one = (
        timed(
            f"bp predict, {rows:,} x 20, {count} Dask worker{'s' * (count > 1)}",
            *("predict", "whole", "--model", "whole", "--output", f"{home['BP_HOME']}/{count}"),
            BP_DASK=f"local:{count}",
        )
        for count in (2, 1)
    )
    yield one | {"target": "1 GB"}
    yield two | {"ratio": one["seconds"] / two["seconds"], "target": "at least 1.6; 1 GB"}


def release(folder, _, source):
    homes = new_home(folder, HERE), new_home(folder, source)
    runs = [("run", "nhefs", "--seed", str(seed)) for seed in range(3)]
    million = [("run", "million.parquet", *ROLES, "--seed", str(seed)) for seed in range(2)]
    for work, target, commands in (
        ("bp check nhefs", "at most 0.8", [("check", "nhefs")] * 5),
        ("bp run nhefs, first", "at most 0.8", runs),
        ("bp run nhefs, repeated", "at most 0.5", runs),
        ("bp run, 1,000,000 x 20", "at most 0.7, in no more memory", million),
    ):
        costs = [], []
        for turn, command in enumerate(commands):
            # By turns, and each first in turn, so that a change in the machine falls on both.
            for side in (turn % 2, 1 - turn % 2):
                costs[side].append(measure(folder, *command, env=homes[side]))
        ours, theirs = map(typical, costs)
        print(work, ours, theirs, flush=True)
        yield {
            "work": work,
            **ours,
            **{f"release_{name}": value for name, value in theirs.items()},
            "ratio": ours["seconds"] / theirs["seconds"],
            "cpu_ratio": ours["cpu_seconds"] / theirs["cpu_seconds"],
            "memory_ratio": ours["largest_gb"] / theirs["largest_gb"],
            "target": target,
        }


def typical(costs):
    """The CPU seconds include the servers'."""
    return {
        "seconds": statistics.median(cost.seconds for cost in costs),
        "cpu_seconds": statistics.median(cost.cpu_seconds for cost in costs),
        "largest_gb": max(cost.largest_gigabytes for cost in costs),
    }


def main():
    sections = {"parts": parts, "release": release}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help="By default, both.")
    parser.add_argument("--release", type=Path)
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--rows", type=int, default=30_000_000)
    options = parser.parse_args()
    chosen = options.sections or list(sections)
    if "release" in chosen and not options.release:
        parser.error("The section `release` needs --release.")
    with tempfile.TemporaryDirectory() as temporary:
        folder = (options.folder or Path(temporary)).resolve()
        write_data(folder, options.rows * ("parts" in chosen))
        for name in chosen:
            found = sections[name](folder, options.rows, options.release)
            show(name, pd.DataFrame(found).set_index("work"))


if __name__ == "__main__":
    main()
