"""Coverage on observational data: python -m benchmarks.observational [PART ...]"""

from itertools import product

import numpy as np
import pandas as pd

from benchmarks import observational_designs as designs
from benchmarks.running import data_folder, fit, main, missed
from bpcore import PotentialOutcomeBounds
from bpcore.data.cohort import build_cohort
from bpcore.data.splits import FIT
from bpcore.diagnostics.profile import describe
from bpcore.nuisance.fitting import fit_weighting

NEW_PEOPLE = 4_000


def _fit(study, known=False, **params):
    """The kernel is linear unless named: its width cannot follow the noise, so the weights alone
    must keep the FCR."""
    params = {"kernel": "linear"} | params
    propensity = study.propensity if known else None
    return fit(study.X, study.treatment, study.y, propensity, study.given, **params)


def _by_arm(rates):
    return {f"fcr_{arm}": rate for arm, rate in enumerate(rates)}


def _flags(study, new):
    """The stages before training: the violations, and (rows, arms) flags of `new` people."""
    cohort = build_cohort(study.X, study.treatment, study.y)
    settings = PotentialOutcomeBounds().settings()
    weighting = fit_weighting(cohort, settings.weighting)
    profile = describe(weighting, weighting.rows.take(weighting.in_role(FIT)), settings)
    encoded = cohort.encoder.transform(new.X)
    rare = weighting.models.predict(encoded.matrix).rare
    flags = rare | profile.support.outside(encoded.matrix) | encoded.unseen[:, None]
    return profile.violation_records, flags


def withheld(repeats):
    """Whole fits, where a drug is withheld from those it harms: two thresholds, 1,000 rows."""
    for seed in range(repeats):
        rng = np.random.default_rng(seed)
        study, new = (designs.withheld(rng, n, "two thresholds") for n in (1_000, NEW_PEOPLE))
        model = _fit(study, kernel="auto")
        table = model.predict_table(new.X, designs.VIOLATION_SAFE_RANGE)
        advised = (table["recommendation"] == "1").to_numpy()
        # Those whose bounds are safe, who had it recommended when nothing was flagged.
        would = (table["upper_1"] <= designs.VIOLATION_SAFE_RANGE[1]).to_numpy() & ~new.marked
        yield {
            "design": "two thresholds",
            "harmed_and_advised": advised[new.marked].mean(),
            "others_with_safe_bounds": would.sum() / (~new.marked).sum(),
            "of_them_advised": advised[would].mean() if would.any() else 0.0,
            "fcr_unflagged": missed(model, new.X, new.outcomes)[~table["rare_1"], 1].mean(),
        }


def gaps(repeats):
    """Who is flagged, for each kind of violation. Only the unflagged can be advised the drug."""
    for rows, kind, seed in product((1_000, 10_000), designs.VIOLATIONS, range(repeats)):
        rng = np.random.default_rng(seed)
        study, new = (designs.withheld(rng, n, kind) for n in (rows, NEW_PEOPLE))
        found, flagged = _flags(study, new)
        yield {
            "rows": f"{rows:,}",
            "gap": kind,
            "share": new.marked.mean(),
            "gaps": len(found),
            "harmed_unflagged": 1 - flagged[new.marked, 1].mean(),
            "others_unflagged": 1 - flagged[~new.marked].any(axis=1).mean(),
        }


def randomised(repeats):
    """False alarms where a coin decides."""
    for rows, columns in ((400, 4), (400, 40), (400, 100), (1_000, 100)):
        for seed in range(repeats):
            rng = np.random.default_rng(seed)
            found, flagged = _flags(
                *(designs.randomised(rng, n, columns) for n in (rows, NEW_PEOPLE))
            )
            yield {
                "design": f"{rows} x {columns}",
                "gap_reported": len(found) > 0,
                "flagged": flagged.any(axis=1).mean(),
            }


def weights(repeats):
    """The FCR for new people at a required 0.05, from 1,000 people."""
    for seed in range(repeats):
        rng = np.random.default_rng(seed)
        for kind in ("the frail", "one arm", "confounded"):
            study, new = (designs.dropout(rng, rows, kind) for rows in (1_000, NEW_PEOPLE))
            for calibration in ("cross", "split")[: 1 + (kind == "the frail")]:
                rates = missed(_fit(study, calibration=calibration), new.X, new.outcomes).mean(0)
                yield {"design": f"dropout, {kind}, {calibration}"} | _by_arm(rates)
        for kind in (
            "the stable fifth come ten times",
            "the treated come five times",
            "arms change between visits",
        ):
            study, new = (designs.visits(rng, rows, kind) for rows in (1_000, NEW_PEOPLE))
            rates = missed(_fit(study), new.X[new.marked], new.outcomes[new.marked]).mean(0)
            yield {"design": f"visits, {kind}"} | _by_arm(rates)
        for kind in ("by arm", "by an unrecorded stratum"):
            study = designs.survey(rng, 1_000, kind)
            new = designs.survey(rng, NEW_PEOPLE, kind, whole=True)
            yield {"design": f"survey, {kind}"} | _by_arm(
                missed(_fit(study), new.X, new.outcomes).mean(0)
            )


def populations(repeats):
    """The FCR among those it applies to, at a required 0.05, from 1,000 rows with poor overlap."""
    for seed in range(repeats):
        rng = np.random.default_rng(seed)
        study, new = (designs.poor_overlap(rng, rows) for rows in (1_000, NEW_PEOPLE))
        for population in ("everyone", "overlap", "0", "1"):
            record = {"population": population, "refused": True}
            if model := _fit(study, population=population):
                flags, misses = model.predict_flags(new.X), missed(model, new.X, new.outcomes)
                guaranteed = np.ones(len(new.X), dtype=bool)
                if population == "overlap":
                    guaranteed = ~flags["outside_population"].to_numpy()
                elif population != "everyone":
                    guaranteed = new.treatment == int(population)
                # Where more than the FCR's share is flagged, it applies to the others.
                apart = (model.overlap_["flagged_share"] > model.fcr).to_numpy()
                left_out = flags[["rare_0", "rare_1"]].to_numpy() & apart
                rates = [misses[guaranteed & ~left_out[:, arm], arm].mean() for arm in (0, 1)]
                record |= {"refused": False} | _by_arm(rates)
            yield record


def nearly_never(repeats):
    """4% of 4,000 people have a propensity of 0.002 and eight times the noise; 0.01 is required."""
    for seed in range(repeats):
        rng = np.random.default_rng(seed)
        study, new = (designs.rare_and_noisy(rng, n, 0.04, 0.002, 8) for n in (4_000, 20_000))
        for known in (True, False):
            record = {"propensity": "known" if known else "fitted", "refused": True}
            if model := _fit(study, known, fcr=0.01):
                unflagged = ~model.predict_flags(new.X)["rare_1"]
                record |= {
                    "refused": False,
                    "warned": any("only for the unflagged" in text for text in model.warnings_),
                    "fcr_unflagged": missed(model, new.X, new.outcomes)[unflagged, 1].mean(),
                }
            yield record


def confidence(repeats):
    """confidence=0.9 at 0.05, known uneven weights: ten fits a repeat."""
    kinds = ((500, 0.08, 0.05), (1_000, 0.08, 0.05), (2_000, 0.08, 0.05), (1_000, 0.15, 0.1))
    for first, (rows, share, chance) in enumerate(kinds):
        for seed in range(first, 10 * repeats, len(kinds)):
            rng = np.random.default_rng(seed)
            study, new = (designs.rare_and_noisy(rng, n, share, chance, 8) for n in (rows, 20_000))
            model = _fit(study, True, confidence=0.9)
            met = model and missed(model, new.X, new.outcomes)[:, 1].mean() <= 0.05
            yield {
                "design": f"{rows} rows, {share:.0%} at {chance}",
                "refused": model is None,
                "met_or_refused": model is None or met,
            }


def lalonde(repeats):
    """population="1" at 0.1: 2,000 rows, judged on the treated among the other 675."""
    files = sorted((data_folder() / "outside" / "lalonde_psid").glob("*.csv.gz"))
    for seed in range(repeats):
        rows = pd.read_csv(files[seed % len(files)]).sample(frac=1, random_state=seed)
        X, train, new = list(rows.columns[:8]), rows[:2_000], rows[2_000:].query("t == 1")
        record = {"data": "lalonde_psid", "refused": True}
        if model := fit(train[X], train["t"], train["y"], fcr=0.1, population="1"):
            bounds = model.predict_bounds(new[X]).to_numpy()
            widths = (bounds[:, 1::2] - bounds[:, ::2]).mean(axis=0)
            record |= {
                "refused": False,
                "finite": np.isfinite(bounds).all(),
                "lowest": bounds.min(),
            }
            record |= _by_arm(missed(model, new[X], new[["y0", "y1"]].to_numpy()).mean(axis=0))
            record |= {"width_0": widths[0], "width_1": widths[1]}
        yield record


if __name__ == "__main__":
    parts = (withheld, gaps, randomised, weights, populations, nearly_never, confidence, lalonde)
    main(__doc__, {part.__name__: part for part in parts})
