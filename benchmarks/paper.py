"""Keep the figures of `bp reproduce`: python -m benchmarks.paper [EXPERIMENT ...] [--repeats 20]

BP_DATA_DIR holds `ist.csv` and `acic7/`. Fits are kept in the home, so a run can be resumed.
The manual's pictures are redrawn too.
"""

import argparse
import shutil
from pathlib import Path

import pandas as pd

from benchmarks.in_process import bp
from benchmarks.results import show
from benchmarks.running import data_folder

DATA = {"ist": "ist.csv", "ist-heteroskedastic": "ist.csv", "acic": "acic7"}
PICTURES = Path(__file__).parents[1] / "docs" / "figures"

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiments", nargs="*", default=list(DATA), help=", ".join(DATA))
    parser.add_argument("--repeats", type=int, default=20)
    options = parser.parse_args()
    if unknown := set(options.experiments) - set(DATA):
        parser.error(f"no experiment {', '.join(unknown)}; choose from {', '.join(DATA)}")
    for name in options.experiments:
        data = data_folder() / DATA[name]
        ended = bp("reproduce", name, "--data", data, "--repeats", options.repeats)
        if ended.code:
            raise SystemExit(ended.printed)
        rows = pd.DataFrame(ended.result["rows"])
        show(name, rows.set_index(["model", "n", "arm", "required_fcr"]))
        for picture in Path(ended.result["files"]).glob("*.png"):
            shutil.copy(picture, PICTURES)
