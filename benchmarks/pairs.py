"""Do the FCR and the effect's interval hold for every pair of options that set a weight or a split?

    python -m benchmarks.pairs [OPTION ...] [--repeats 30] [--jobs 2]

With options named, only the pairs that hold one of them are run. One repeat of all takes about
three minutes on one core.
"""

import argparse
import zlib
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import binom, t

from benchmarks.pair_designs import FCR, REFUSED, SET_A_WEIGHT_OR_A_SPLIT, Design
from benchmarks.results import show
from bpcore import FCRNotMetError

PEOPLE, NEW_PEOPLE = 2_400, 40_000
# The chance that any of the table's figures is called off, where none is.
ALPHA = 0.05


def measure(first, second, repeat):
    # Pairs that shared their draws would be lucky together.
    seed = zlib.crc32(f"{first} {second} {repeat}".encode())
    design, labels = Design(first, second), {"first": first, "second": second}
    try:
        model = design.study(seed, PEOPLE).fit()
    except FCRNotMetError:
        return labels
    truth, effect = design.truth(seed, NEW_PEOPLE), model.average_effect_.iloc[-1]
    return labels | {
        **{f"fcr_{arm}": fcr for arm, fcr in enumerate(truth.fcr(model))},
        "covers": float(effect["low"] <= truth.effect <= effect["high"]),
        "bias": (effect["estimate"] - truth.effect) / (effect["high"] - effect["estimate"]) * 1.96,
    }


def summarise(records):
    """`fcr` is the worse arm's, and `bias` the effect's mean error in standard errors. A figure is
    `off` where chance cannot explain it, allowing for the number of figures (Bonferroni)."""
    pairs = pd.DataFrame(records).groupby(["first", "second"], sort=False)
    fits, level = pairs["covers"].count(), ALPHA / (3 * pairs.ngroups)
    means, errors = (pairs[["fcr_0", "fcr_1"]].agg(way) for way in ("mean", "sem"))
    worse = np.arange(len(means)), means.to_numpy().argmax(axis=1)
    too_high = means.sub(FCR).div(errors).max(axis=1) > t.isf(level, fits - 1)
    too_seldom = binom.cdf(pairs["covers"].sum(), fits, 0.95) < level
    return pd.DataFrame(
        {
            "fits": fits,
            "fcr": means.to_numpy()[worse],
            "se": errors.to_numpy()[worse],
            "covers": pairs["covers"].mean(),
            "bias": pairs["bias"].mean(),
            "off": too_high | too_seldom,
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("options", nargs="*", help=", ".join(SET_A_WEIGHT_OR_A_SPLIT))
    parser.add_argument("--repeats", type=int, default=30)
    parser.add_argument("--jobs", type=int, default=2)
    asked = parser.parse_args()
    pairs = [
        pair
        for pair in combinations_with_replacement(SET_A_WEIGHT_OR_A_SPLIT, 2)
        if frozenset(pair) not in REFUSED and set(pair) & set(asked.options or pair)
    ]
    jobs = (delayed(measure)(*pair, k) for pair in pairs for k in range(asked.repeats))
    show("weights", summarise(Parallel(asked.jobs)(jobs)))


if __name__ == "__main__":
    main()
