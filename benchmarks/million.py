"""Time `bp run` and `bp predict` on a million rows against another release's.

python benchmarks/million.py PATH_OF_ITS_BP [--rows 1000000]
"""

import argparse
import os
import tempfile
from pathlib import Path

from commands import compare
from pipeline import BP, measure, write_registry

COMMANDS = {
    "run": ("--treatment", "treated", "--outcome", "outcome"),
    "predict": ("--model", "big"),
}
TARGETS = {"run": 0.6, "predict": 0.5}
MOST_GIGABYTES = 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", help="the `bp` of another installation")
    parser.add_argument("--rows", type=int, default=1_000_000)
    options = parser.parse_args()
    costs = {}
    for program in (BP, options.release):
        with tempfile.TemporaryDirectory() as name:
            write_registry(Path(name) / "big.parquet", options.rows)
            for command, flags in COMMANDS.items():
                cost = measure(Path(name), command, "big.parquet", *flags, program=program)
                print(f"{program} {command}: {cost}, load {os.getloadavg()[0]:.1f}", flush=True)
                costs[program, command] = cost
    print("| work | seconds | CPU seconds | ratio | target |\n|---|---|---|---|---|")
    for command, target in TARGETS.items():
        compare(f"`bp {command}`", costs[BP, command], costs[options.release, command], target)
    ours, theirs = (costs[program, "run"].gigabytes for program in (BP, options.release))
    verdict = f"{MOST_GIGABYTES:g} GB: {'met' if ours <= MOST_GIGABYTES else 'MISSED'}"
    print(f"| `bp run`, GB | {ours:.2f} of {theirs:.2f} | | {ours / theirs:.2f} | {verdict} |")


if __name__ == "__main__":
    main()
