"""The monitor's false alarms in a year, and how soon it finds a champion that misses.

python -m benchmarks.monitor [--repeats 100]
"""

import argparse
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.known_rates import DESIGNS, draw, half_width, judged
from benchmarks.results import show
from tasks.ops.monitoring.evidence import Evidence

REQUIRED, NIGHTS, A_NIGHT = 0.05, 365, 10


def first_alarm(
    evidence: Evidence, rng: np.random.Generator, design: str, nights: Iterable[list[float]]
) -> tuple[Evidence, bool]:
    """Play nights, each with the half-widths of its two arms, until the alarm or their end."""
    for halves in nights:
        evidence = evidence.after(judged(*draw(rng, A_NIGHT, design), halves))
        if evidence.is_enough:
            return evidence, True
    return evidence, False


def shares(design: str, repeats: int) -> dict[str, float]:
    valid, bad = half_width(REQUIRED, design), half_width(0.15, design)
    rng, found = np.random.default_rng(0), []
    for _ in range(repeats):
        new = Evidence.none(REQUIRED, judged(*draw(rng, 100, design), [valid, valid]))
        old, false_alarm = first_alarm(new, rng, design, [[valid, valid]] * NIGHTS)
        # So that a false alarm is not counted as a find.
        old = replace(new, checks=NIGHTS) if false_alarm else old
        found.append(
            [false_alarm]
            + [
                first_alarm(start, rng, design, [halves] * (300 // A_NIGHT))[1]
                for start in (new, old)
                for halves in ([bad, bad], [valid, bad])
            ]
        )
    names = ["false", "both arms", "one arm", "both arms, after a year", "one arm, after a year"]
    return dict(zip(names, np.mean(found, axis=0), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=100)
    repeats = parser.parse_args().repeats
    table = pd.DataFrame.from_dict({one: shares(one, repeats) for one in DESIGNS}, orient="index")
    # The targets: at most 5% false alarms, and at least 90% found in 300 outcomes an arm.
    table["met"] = (table["false"] <= 0.05) & (table.drop(columns="false") >= 0.9).all(axis=1)
    show("alarms", table.rename_axis("weights"))


if __name__ == "__main__":
    main()
