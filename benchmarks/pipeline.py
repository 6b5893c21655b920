"""Time the `bp` command as a user meets it: whole processes, in a new home, servers included.

python benchmarks/pipeline.py [--rows 1000000]
"""

import argparse
import ctypes
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

BP = str(Path(sys.executable).with_name("bp"))
COVARIATES = 20
PR_SET_CHILD_SUBREAPER = 36


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    # The largest sum over the command and its servers, sampled ten times a second.
    gigabytes: float
    # The most that any one of those processes ever held.
    largest_gigabytes: float


def measure(folder: Path, *arguments: str, code: int = 0, env: dict | None = None) -> Cost:
    # An installed package has its bytecode, so no time should go on compiling it.
    unset = "BP_", "PREFECT", "MLFLOW", "PYTHONDONTWRITEBYTECODE"
    clean = {k: v for k, v in os.environ.items() if not k.startswith(unset)}
    # A server that nobody has waited for would take its CPU seconds with it, so we adopt it.
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    others = set(psutil.Process().children())
    with tempfile.TemporaryFile("w+") as output:
        before, started, peak = os.times(), time.perf_counter(), 0
        process = subprocess.Popen(
            [BP, *arguments], cwd=folder, env=clean | (env or {}), stdout=output, stderr=output
        )
        command, family, largest = psutil.Process(process.pid), [], 0
        for sample in count():
            with suppress(psutil.Error):
                # Looking for children reads every process, on a core that the command could use.
                if sample % 10 == 0:
                    family = [command, *command.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
                largest = max(largest, *map(most_held, family))
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.1)
                break
        seconds = time.perf_counter() - started
        psutil.wait_procs(set(psutil.Process().children()) - others, timeout=10)
        after = os.times()
        if process.returncode != code:
            output.seek(0)
            raise SystemExit(f"bp {' '.join(arguments)} failed:\n{output.read()}")
    return Cost(seconds, sum(after[2:4]) - sum(before[2:4]), peak / 1e9, largest / 1e9)


def most_held(process: psutil.Process) -> int:
    """Linux keeps the high-water mark, so no peak falls between two samples."""
    with suppress(OSError, IndexError):
        status = Path(f"/proc/{process.pid}/status").read_text()
        return 1024 * int(status.split("VmHWM:")[1].split()[0])
    return process.memory_info().rss


def write_registry(path: Path, rows: int, seed: int = 0) -> None:
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, COVARIATES))
    treated = rng.random(rows) < 1 / (1 + np.exp(-0.7 * X[:, 0] + 0.4 * X[:, 1]))
    centre = 2 * np.sin(X[:, 0]) + X[:, 1] * X[:, 2] + X[:, 3] + treated * (1 + X[:, 4] / 2)
    outcome = centre + np.exp(X[:, 5] / 3) * rng.normal(size=rows)
    frame = pd.DataFrame(X, columns=[f"x{number}" for number in range(COVARIATES)])
    frame.assign(treated=treated.astype(int), outcome=outcome).to_parquet(path)


def show(work: str, cost: Cost, seconds: float | None = None, gigabytes: float = np.inf) -> None:
    target = "none"
    if seconds:
        met = cost.seconds <= seconds and cost.gigabytes <= gigabytes
        memory = f", {gigabytes:g} GB" if np.isfinite(gigabytes) else ""
        target = f"{seconds:g} s{memory}: {'met' if met else 'MISSED'}"
    figures = f"{cost.seconds:.2f} | {cost.cpu_seconds:.1f} | {cost.gigabytes:.2f}"
    print(f"| {work} | {figures} | {target} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    print("| work | seconds | CPU seconds | GB | target |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        helps = [measure(folder, "--help") for _ in range(5)]
        middle = statistics.median(cost.seconds for cost in helps)
        show("`bp --help`", next(cost for cost in helps if cost.seconds == middle), 0.5)
        show("`bp run heparin`, new home", measure(folder, "run", "heparin"))
        show("`bp run heparin --seed 1`", measure(folder, "run", "heparin", "--seed", "1"), 30)

        write_registry(folder / "big.parquet", rows)
        run, size = ("run", "big.parquet", "--treatment", "treated"), f"{rows:,} x {COVARIATES}"
        show("a misspelt column", measure(folder, *run, "--outcome", "outcom", code=2), 3)
        show(f"`bp run`, {size}", measure(folder, *run, "--outcome", "outcome"), 600, 4)
        show(
            f"`bp predict`, {size}", measure(folder, "predict", "big.parquet", "--model", "big"), 60
        )


if __name__ == "__main__":
    main()
