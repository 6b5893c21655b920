"""Time `bp check` against `bp run`, and a small `bp predict` against another release's.

python benchmarks/commands.py [--release PATH_OF_ITS_BP]
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd
from pipeline import BP, Cost, measure

from tasks.study.files import load_study

SCORED_ROWS = 500


def compare(work: str, ours: Cost, other: Cost, target: float) -> None:
    ratio = ours.seconds / other.seconds
    cpu = f"{ours.cpu_seconds:.1f} of {other.cpu_seconds:.1f}"
    verdict = f"{target:.2f}: {'met' if ratio <= target else 'MISSED'}"
    print(
        f"| {work} | {ours.seconds:.1f} of {other.seconds:.1f} | {cpu} | {ratio:.2f} | {verdict} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", help="the `bp` of another installation")
    release = parser.parse_args().release
    print("| work | seconds | CPU seconds | ratio | target |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as own, tempfile.TemporaryDirectory() as others:
        homes = {BP: Path(own)} | ({release: Path(others)} if release else {})
        rows = pd.read_csv(load_study("nhefs").data, nrows=SCORED_ROWS)
        for program, folder in homes.items():
            rows.to_csv(folder / "new.csv", index=False)
            # The first run in a home also builds its databases, which would flatter the check.
            measure(folder, "run", "nhefs", program=program)
        run = measure(homes[BP], "run", "nhefs", "--seed", "1")
        compare("`bp check nhefs`, of `bp run`", measure(homes[BP], "check", "nhefs"), run, 1 / 3)
        if release:
            ours, theirs = (
                measure(folder, "predict", "new.csv", "--model", "nhefs", program=program)
                for program, folder in homes.items()
            )
            compare(f"`bp predict`, {SCORED_ROWS} rows, of the release's", ours, theirs, 0.35)


if __name__ == "__main__":
    main()
