"""The percentage of ordinary new people flagged as outside the range: python -m benchmarks.support

Arms are drawn by a coin, so that every flag is a false one. The real sets need BP_DATA_DIR.
"""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.results import show
from bpcore.data.cohort import build_cohort
from bpcore.nuisance.support import Support

REPEATS, NEW_PEOPLE = 20, 4_000
SIZES = ((100, 5), (400, 10), (2_000, 10), (400, 100), (2_000, 100))
SHAPES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "uniform": lambda rng, size: rng.random(size),
    "log-normal": lambda rng, size: rng.lognormal(size=size),
    "heavy tails (t, 3 df)": lambda rng, size: rng.standard_t(3, size),
    "counts": lambda rng, size: rng.poisson(np.geomspace(0.3, 30, size[1]), size),
    "skewed counts": lambda rng, size: rng.negative_binomial(1, 0.2, size),
}
_IST = "RDELAY RCONSC SEX AGE RSLEEP RATRIAL RCT RVISINF RSBP STYPE"
_NHEFS = "sex race age education smokeintensity smokeyrs exercise active wt71"
_NOT_COVARIATES = "t y y0 y1 mu0 mu1 ps time event rtime recur weight"


def fitted(X, rng, **roles):
    cohort = build_cohort(X, rng.permutation(len(X)) % 2, rng.normal(size=len(X)), **roles)
    return cohort.encoder, Support.fit(cohort, cohort, np.zeros(2))


def flagged(draw, rows, repeats=REPEATS):
    """For each fit, the share of new people whom either arm flags."""
    shares = []
    for rng in map(np.random.default_rng, range(repeats)):
        people = pd.DataFrame(draw(rng, rows + NEW_PEOPLE))
        encoder, support = fitted(people[:rows], rng)
        shares.append(support.outside(encoder.transform(people[rows:]).matrix).any(axis=1).mean())
    return np.array(shares)


def simulated(shape, columns):
    return lambda rng, rows: SHAPES[shape](rng, (rows, columns))


def shuffled(frame, rng, rows):
    return frame.iloc[rng.permutation(len(frame))[:rows]]


def shipped():
    folder = Path(__file__).parents[1] / "data"
    return {
        "nhefs": pd.read_csv(folder / "nhefs/nhefs.csv.gz")[_NHEFS.split()],
        "acic": pd.read_csv(folder / "acic/x.csv.gz"),
    }


def outside(folder):
    found = {"ist": pd.read_csv(folder / "ist.csv", usecols=_IST.split())}
    for name in ("actg175", "gbsg", "rotterdam", "jobs2", "nmes", "star", "twins"):
        found[name] = pd.read_csv(folder / f"outside/{name}.csv.gz")
    found["lalonde"] = pd.read_csv(folder / "outside/lalonde_psid/rep01.csv.gz")
    return {k: v.drop(columns=_NOT_COVARIATES.split(), errors="ignore") for k, v in found.items()}


if __name__ == "__main__":
    table = {
        f"{rows:,} by {columns}": {
            shape: 100 * flagged(simulated(shape, columns), rows).mean() for shape in SHAPES
        }
        for rows, columns in SIZES
    }
    show("simulated", pd.DataFrame(table).rename_axis("covariates").round(2))
    real = []
    for name, frame in (shipped() | outside(Path(os.environ["BP_DATA_DIR"]))).items():
        most = min(int(0.7 * len(frame)), 5_000)
        many, few = (100 * flagged(partial(shuffled, frame), n).mean() for n in (most, 300))
        real.append((name, frame.shape[1], most, many, few))
    columns = ["data", "columns", "rows", "flagged", "flagged_at_300"]
    show("real", pd.DataFrame(real, columns=columns).set_index("data").round(2))
