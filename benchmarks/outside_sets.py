"""The studies of `benchmarks.outside`, each split into rows to fit on and rows to judge on."""

import os
import zlib
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import beta

from benchmarks.designs import DESIGNS

TEST_ROWS = 3_000
NOT_COVARIATES = ["t", "y", "y0", "y1", "mu0", "mu1", "sd0", "sd1", "ps"]
ACIC_SETTINGS = (10, 12, 13, 14, 15, 16, 18, 20, 22, 24)
OWN_DESIGNS = ("confounded", "counts", "skewed", "wide")


@dataclass(frozen=True)
class Split:
    X: pd.DataFrame
    treatment: np.ndarray
    y: np.ndarray
    test_X: pd.DataFrame
    # The rest are (test rows, arms). An outcome is NaN where it is not known, or not judged.
    outcomes: np.ndarray
    weights: np.ndarray | None = None
    means: np.ndarray | None = None
    noise: np.ndarray | None = None
    test_treatment: np.ndarray | None = None


def _read(pattern):
    (path,) = (Path(os.environ["BP_DATA_DIR"]) / "outside").glob(pattern)
    return pd.read_csv(path, dtype={"schoolidk": "category"})


def _split(frame, rows, rng, stratum=None):
    """A trial has no true outcomes, so each arm is judged on its own held-out people. Where it
    was randomised within a `stratum`, they are weighted to stand for everyone."""
    frame = frame.iloc[rng.permutation(len(frame))].reset_index(drop=True)
    arm = np.unique(frame["t"], return_inverse=True)[1]
    X, test = frame.drop(columns=NOT_COVARIATES, errors="ignore"), slice(rows, rows + TEST_ROWS)

    def pair(name):
        return (
            frame[[f"{name}0", f"{name}1"]].to_numpy(float)[test] if f"{name}0" in frame else None
        )

    outcomes, weights = pair("y"), None
    received = np.eye(arm.max() + 1)[arm]
    if outcomes is None:
        outcomes = np.where(received, frame[["y"]], np.nan)[test]
    if stratum:
        shares = pd.DataFrame(received).groupby(frame[stratum]).transform("mean").to_numpy()
        weights = np.divide(received, shares, out=np.zeros_like(shares), where=shares > 0)[test]
    y = frame["y"].to_numpy(float)
    truth = pair("mu"), pair("sd")
    return Split(X[:rows], arm[:rows], y[:rows], X[test], outcomes, weights, *truth, arm[test])


def from_file(pattern, rows, rng, repeat, stratum=None):
    return _split(_read(pattern.format(draw=repeat % 10 + 1)), rows, rng, stratum)


def acic7(rng, repeat):
    folder = Path(os.environ["BP_DATA_DIR"]) / "acic7"
    drawn = pd.read_csv(folder / f"zymu_{repeat % 20 + 1}.csv").rename(columns={"z": "t"})
    drawn = drawn.drop(columns="e").assign(sd0=1.0, sd1=1.0)
    drawn["y"] = drawn["y1"].where(drawn["t"] == 1, drawn["y0"])
    return _split(pd.read_csv(folder / "x.csv").join(drawn), 1_000, rng)


def lei_candes(columns, growing, rng, repeat):
    """Lei and Candes (2021), section 3.6. Y(0) is always 0, so only Y(1) is judged."""
    X = rng.random((1_000 + TEST_ROWS, columns))
    mean = 4 * expit(12 * (X[:, 0] - 0.5)) * expit(12 * (X[:, 1] - 0.5))
    noise = -np.log(X[:, 0]) if growing else np.ones(len(X))
    treated = rng.random(len(X)) < (1 + beta.cdf(X[:, 0], 2, 4)) / 4
    outcome = mean + noise * rng.normal(size=len(X))
    frame = pd.DataFrame(X).add_prefix("x")
    frame = frame.assign(t=treated, y=treated * outcome, y0=np.nan, y1=outcome)
    return _split(frame.assign(mu0=0.0, mu1=mean, sd0=0.0, sd1=noise), 1_000, rng)


def own_design(name, rng, repeat):
    train, test = DESIGNS[name].draw(rng), DESIGNS[name].draw(rng, TEST_ROWS)
    X, test_X = (pd.DataFrame(people.X).add_prefix("x") for people in (train, test))
    return Split(X, train.treatment, train.y, test_X, test.outcomes)


SETS = {
    **{f"acic2017-{n}": partial(from_file, f"acic2017/setting{n}_*", 1_000) for n in ACIC_SETTINGS},
    "actg175": partial(from_file, "actg175.csv.gz", 1_000),
    "jobs2": partial(from_file, "jobs2.csv.gz", 500),
    "lalonde": partial(from_file, "lalonde_psid/rep{draw:02d}.csv.gz", 2_000),
    **{
        f"lei-candes-{columns}-{noise}": partial(lei_candes, columns, noise == "growing")
        for columns in (10, 100)
        for noise in ("constant", "growing")
    },
    **{f"own-{name}": partial(own_design, name) for name in OWN_DESIGNS},
    "star": partial(from_file, "star.csv.gz", 2_000, stratum="schoolidk"),
    "twins": partial(from_file, "twins.csv.gz", 2_000),
}
# Every third in alphabetical order. No default is to be chosen by looking at these.
SET_ASIDE = sorted(SETS)[1::3]
# The learners were developed on this one, so it could not be set aside.
SETS["acic7"] = acic7


def draw(name, repeat):
    return SETS[name](np.random.default_rng([repeat, zlib.crc32(name.encode())]), repeat)
