"""Keep the figures of `bp reproduce`: python -m benchmarks.paper [EXPERIMENT ...] [--repeats 20]

BP_DATA_DIR holds `ist.csv` and `acic7/`. Fits are kept in the home, so a run can be resumed.
The manual's pictures are redrawn too.
"""

import argparse
import json
import subprocess
from pathlib import Path

import pandas as pd
from PIL import Image

from benchmarks.pipeline import BP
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
        # A process for each, since Prefect's client keeps the address of its first server.
        command = [
            BP,
            "reproduce",
            name,
            "--data",
            data,
            "--repeats",
            str(options.repeats),
            "--json",
        ]
        result = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        rows = pd.DataFrame(result["rows"])
        show(name, rows.set_index(["model", "n", "arm", "required_fcr"]))
        for picture in Path(result["files"]).glob("*.png"):
            # A palette takes a third of the bytes.
            Image.open(picture).convert("RGB").quantize().save(PICTURES / picture.name)
