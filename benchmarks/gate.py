"""How often the gate promotes a challenger whose true FCR is known, at a required 0.05.

python -m benchmarks.gate [--repeats 600]
"""

import argparse

import numpy as np
import pandas as pd

from benchmarks.known_rates import DESIGNS, draw, half_width, judged
from benchmarks.results import show
from tasks.ops.retraining.gate import Contest, decide

REQUIRED = 0.05
SIZES = (25, 50, 100, 200, 400, 1000)
BAD, VALID = "at most 10%", "at least 70% at 200"


def contests(design: str) -> dict[str, tuple[list[float], list[float], str]]:
    """The challenger's and the champion's half-widths in each arm, and the target."""
    bad, valid = half_width(0.10, design), half_width(REQUIRED, design)
    cautious = valid / 0.85
    return {
        "0.10 in both arms": ([bad, bad], [valid, valid], BAD),
        "0.10 in one arm, 0.05 in the other": ([valid, bad], [valid, valid], BAD),
        "0.10 in one arm, cautious in the other": ([cautious, bad], [cautious, cautious], BAD),
        "0.05, and 15% narrower": ([valid, valid], [cautious, cautious], VALID),
    }


def share_promoted(
    ours: list[float], theirs: list[float], per_arm: int, design: str, repeats: int
) -> float:
    rng, wins = np.random.default_rng(0), 0
    for _ in range(repeats):
        rows = draw(rng, per_arm, design)
        challenger, champion = (
            {str(arm): judged(*rows, halves).result(arm) for arm in range(2)}
            for halves in (ours, theirs)
        )
        contest = Contest(2 * per_arm, challenger, champion, sum(ours) / sum(theirs))
        wins += decide(contest, REQUIRED).promoted
    return wins / repeats


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=600)
    repeats = parser.parse_args().repeats
    rows = []
    for design in DESIGNS:
        for name, (ours, theirs, target) in contests(design).items():
            shares = {size: share_promoted(ours, theirs, size, design, repeats) for size in SIZES}
            met = max(shares.values()) <= 0.1 if target == BAD else shares[200] >= 0.7
            by_size = {f"at_{size}": share for size, share in shares.items()}
            rows.append({"weights": design, "challenger": name, **by_size, "met": met})
    show("promoted", pd.DataFrame(rows).set_index(["weights", "challenger"]))


if __name__ == "__main__":
    main()
