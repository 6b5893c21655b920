"""Why some of our figures differ from the paper's: each suspected cause, tried on its own.

    BP_DATA_DIR=... python -m benchmarks.paper_differences [shifts] [linear] [older] [cci]

BP_DATA_DIR holds `ist.csv` and `acic7/`. All sections take about two minutes on one core.
"""

import argparse
import os
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri

from benchmarks.results import show
from bpcore import PotentialOutcomeBounds
from bpcore.baselines.bart import BartCCI
from bpcore.baselines.gaussian_process import ProcessCCI
from bpcore.baselines.halves import around, conformal_sizes
from bpcore.evaluation import arm_result
from tasks.io.sources.ist import NOISE, OLDEST, YOUNGEST, ist_cohort
from tasks.io.study.samples import acic_sample, ist_sample
from tasks.ops.experiments.protocol import PAPER_PROTOCOL

REPEATS, FCR = 20, 0.01
# The shifts that the authors' script tries for each side of KR-gamma.
AUTHORS_SHIFTS = np.r_[0, 1e-4, 0.01, 0.1, 0.2, 0.3, 0.4, np.linspace(0.5, 2, 10)]


def _record(case, bounds, truth):
    result = arm_result(bounds, np.asarray(truth))
    return {"case": case, "fcr": result.fcr, "mean_width": result.mean_width}


def _show(name, records):
    table = pd.DataFrame(records).groupby("case", sort=False).agg(["mean", "sem"])
    show(name, table.set_axis(table.columns.map("_".join), axis=1))


def _grid_shifts(errors):
    """The narrowest pair that meets the FCR; where none does, the one that comes closest."""

    def rank(pair):
        missed = np.mean((errors < -pair[0]) | (errors > pair[1]))
        return max(missed, FCR), sum(pair)

    return min(product(AUTHORS_SHIFTS, repeat=2), key=rank)


def shifts(folder):
    """A line through the treated, widened as the authors' script widens it.

    That picks its calibration rows by their places among the treated, but takes them from all
    rows. It tries a shift for each side, from a grid that ends at 2.
    """
    records = []
    for design, seed in product(("ist", "heteroskedastic"), range(REPEATS)):
        sample = ist_sample(folder / "ist.csv", seed, heteroskedastic=design != "ist")
        rows = sample.train.sample(1500, random_state=seed)
        fit, held = rows.iloc[:750].query("heparin == 1"), rows.iloc[750:]
        line = np.polynomial.Polynomial.fit(fit["age"], fit["inr"], 1)
        mean, truth = line(sample.test["age"].to_numpy()), sample.test["inr_1"]
        for name, used in (("treated rows", held.query("heparin == 1")), ("both arms", held)):
            errors = used["inr"].to_numpy() - line(used["age"].to_numpy())
            conformal = around(mean, conformal_sizes(np.abs(errors), np.array([FCR])))[0]
            below, above = _grid_shifts(errors)
            on_grid = np.column_stack([mean - below, mean + above])
            records.append(_record(f"{design}: KR-CI, {name}", conformal, truth))
            records.append(_record(f"{design}: KR-gamma, their grid, {name}", on_grid, truth))
    _show("shifts", records)


def _narrowest_lines(x, shares, fcr):
    """The least mean width of any two lines with this FCR, from the design's own distribution."""
    mean, deviation = x**2, NOISE + np.maximum(x, 0)

    def sides(lines):
        lower = lines[0] + lines[1] * x
        return lower, np.maximum(lower, lines[2] + lines[3] * x)

    def room(lines):
        lower, upper = (ndtr((side - mean) / deviation) for side in sides(lines))
        return fcr - shares @ (1 - upper + lower)

    # The problem is not convex, so start from many slopes.
    found = [
        minimize(
            lambda lines: shares @ np.ptp(sides(lines), axis=0),
            [-3, lower_slope, 4, upper_slope],
            constraints={"type": "ineq", "fun": lambda lines: 100 * room(lines)},
        )
        for lower_slope, upper_slope in product((-2, -1, 0), (1, 2, 3, 4, 5))
    ]
    return min(result.fun for result in found if result.success)


def linear(folder):
    """The floor for linear bounds on the heteroskedastic design, for two ways to rescale age.

    The authors' code rescales by each sample's own range on IST, which raises the floor.
    """
    ages = ist_cohort(folder / "ist.csv")["age"]
    shares = ages.value_counts(normalize=True)
    drawn = [ages.sample(1500, random_state=seed) for seed in range(REPEATS)]
    ranges = {
        "the cohort's range": [(YOUNGEST, OLDEST)],
        "each repeat's own range": [(part.min(), part.max()) for part in drawn],
    }
    records = []
    for (name, ends), fcr in product(ranges.items(), (0.01, 0.007)):
        scaled = (4 * (shares.index.to_numpy() - low) / (high - low) - 2 for low, high in ends)
        width = np.mean([_narrowest_lines(x, shares.to_numpy(), fcr) for x in scaled])
        records.append({"age rescaled by": name, "fcr": fcr, "least mean width": width})
    show("linear", pd.DataFrame(records).set_index(["age rescaled by", "fcr"]))


def older(folder):
    """Whether coupling narrows Y(0) for patients over 70."""
    records = []
    for seed in range(REPEATS):
        sample, widths = ist_sample(folder / "ist.csv", seed), []
        train, old = sample.train, sample.test.query("age > 70")
        for coupled in (False, True):
            model = PotentialOutcomeBounds(
                FCR, coupled=coupled, kernel="linear", random_state=seed, **PAPER_PROTOCOL
            ).fit(train[["age"]], train["heparin"], train["inr"])
            bounds = model.predict_bounds(old[["age"]])
            widths.append((bounds["upper_0"] - bounds["lower_0"]).mean())
        cases = {"BP-D-L2": widths[0], "BP-C-L2": widths[1], "difference": widths[1] - widths[0]}
        records += [{"case": case, "mean_width": width} for case, width in cases.items()]
    _show("older", records)


def cci(folder):
    """Intervals for the outcome and for its expectation, on ACIC at n = 200 and a required 0.05."""
    records, size = [], ndtri(np.array([0.975]))
    for seed, (name, kind) in product(range(REPEATS), {"GP": ProcessCCI, "BART": BartCCI}.items()):
        sample = acic_sample(folder / "acic7", seed, train=200)
        train, test = sample.train, sample.test
        # These models use no weights, so an even propensity spares fitting one.
        model = kind(random_state=seed).fit(train[sample.covariates], train["z"], train["y"], 0.5)
        X = model.scaler_(model.encoder_.transform(test[sample.covariates]).matrix)
        for arm in (0, 1):
            found = model.moments(X, arm)
            for form, scale in (("with", found.scale), ("without", np.sqrt(found.uncertainty))):
                bounds = around(found.mean, size, scale)[0]
                records.append(_record(f"{name}-CCI {form} noise", bounds, test[f"y{arm}"]))
    _show("cci", records)


if __name__ == "__main__":
    sections = {section.__name__: section for section in (shifts, linear, older, cci)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(sections))
    names = parser.parse_args().sections or sections
    if "BP_DATA_DIR" not in os.environ or not set(names) <= set(sections):
        parser.error(f"Set BP_DATA_DIR, and name only these sections: {', '.join(sections)}.")
    for chosen in names:
        sections[chosen](Path(os.environ["BP_DATA_DIR"]))
