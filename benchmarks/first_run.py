"""Count the seeds on which `make run` ends with no warning, and keep the picture that it draws.

python benchmarks/first_run.py [--seeds 20] [--picture docs/bounds.png]

Each seed runs the whole flow of `bp run demo --seed N`. They share one process and one server.
"""

import argparse
import os
import tempfile
from pathlib import Path

from flows.commands.terminal import Terminal, command, flow_servers


def count_quiet_runs(terminal: Terminal, seeds: int, picture: Path | None) -> int:
    # Prefect and MLflow read their settings on import, so these wait for the server's address.
    from flows.study import run_study
    from tasks.ops.tracking.connection import connect
    from tasks.ops.tracking.runs import open_run

    quiet = 0
    for seed in range(seeds):
        result = run_study("demo", seed=seed)
        arms = [
            f"{arm}: FCR {found['fcr']:.3f}, width {found['mean_width']:.2f}, "
            f"{found['flagged_share']:.1%} flagged"
            for arm, found in result["test"].items()
        ]
        terminal.say(f"seed {seed:>2}  {'; '.join(arms)}")
        for warning in result["warnings"]:
            terminal.warn(warning)
        quiet += not result["warnings"]
        if picture and seed == 0:
            picture.write_bytes(open_run(connect(), result["run_id"]).read_file("bounds.png"))
    return quiet


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20, help="how many, counted from 0")
    parser.add_argument("--picture", type=Path, help="where to write the picture of seed 0")
    options = parser.parse_args()
    for name in ("BP_STORE", "BP_DASK", "PREFECT_API_URL", "PREFECT_HOME", "MLFLOW_TRACKING_URI"):
        os.environ.pop(name, None)
    with tempfile.TemporaryDirectory() as home, command() as terminal:
        os.environ["BP_HOME"] = home
        with flow_servers(terminal, terminal.open_home()):
            quiet = count_quiet_runs(terminal, options.seeds, options.picture)
        terminal.say(f"{quiet} of {options.seeds} seeds ended with no warning.")


if __name__ == "__main__":
    main()
