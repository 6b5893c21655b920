"""Whether a trial's figures hold: the intervals of ratios, and the test of interaction.

    python -m benchmarks.trial_figures [--repeats 200] [--tables plain weighted]

Each repeat makes the calls by which `fit` reaches its averages, and stops before the bounds.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.results import show
from bpcore import PotentialOutcomeBounds
from bpcore.bounds.learning import learn_outcome
from bpcore.data.cohort import build_cohort
from bpcore.effects.trial import trial_figures
from bpcore.numerics.threads import one_thread
from bpcore.outcome.kinds import find_outcome
from bpcore.stages import FIT, fit_weighting
from bpcore.treatment.kinds import treatment_kind

HORIZON = 1.0
DESIGNS = {
    "common events": {"rows": 600, "base": -0.7},
    "rare events": {"rows": 1000, "base": -4.2},
    "clusters": {"rows": 720, "base": -0.7, "clusters": 24},
    "two rows a person, weighted": {"rows": 600, "base": -0.7, "repeated": True},
    "censored times": {"rows": 600, "base": -0.5, "times": True},
    "observational": {"rows": 800, "base": -0.7, "confounded": True},
}
TABLES = {
    "plain": ["common events", "rare events", "observational"],
    "weighted": ["clusters", "two rows a person, weighted", "censored times"],
}


def simulate(rng, rows, base, clusters=0, repeated=False, times=False, confounded=False):
    """The arguments of `fit`, and each row's true risk under each arm.

    Age and sex move no risk, so neither interacts with the treatment on any scale.
    """
    unit = np.arange(rows) % clusters if clusters else np.arange(rows) // (1 + repeated)
    person = np.arange(rows) // (1 + repeated)
    X = pd.DataFrame(
        {
            "x": rng.normal(size=rows),
            "age": rng.integers(30, 90, rows),
            "sex": rng.choice(["f", "m"], rows),
        }
    ).iloc[person]
    x, shared = X["x"].to_numpy(), rng.normal(size=rows)[unit]
    chance = expit(0.7 * x) if confounded else 0.5
    treated = 1 * (rng.random(rows)[unit] < chance)
    if clusters:
        treated = rng.permutation(clusters)[unit] % 2
    level = base + 0.6 * x + (0.5 if clusters else 1.0 if repeated else 0.0) * shared
    given = {"X": X.reset_index(drop=True), "treatment": treated, "groups": ["age", "sex"]}
    given["propensity"] = None if confounded else 0.5
    if clusters:
        given["clusters"] = unit
    if repeated:
        given |= {"ids": person, "sample_weight": np.where(x > 0, 3.0, 1.0)}
    if times:
        rates = np.exp(level[:, None] - [0, 0.5])
        time = rng.exponential(1 / rates[np.arange(rows), treated])
        left = rng.uniform(0, 3, rows)
        given |= {"y": np.minimum(time, left), "event": time < left, "horizon": HORIZON}
        return given, -np.expm1(-rates * HORIZON)
    risks = expit(level[:, None] - [0, 0.5])
    return given | {"y": 1 * (rng.random(rows) < risks[np.arange(rows), treated])}, risks


def true_risks(design):
    many = design | {"rows": 1_000_000} | ({"clusters": 500_000} if "clusters" in design else {})
    given, risks = simulate(np.random.default_rng(0), **many)
    return np.average(risks, axis=0, weights=given.get("sample_weight"))


@one_thread()
def figures_of(given):
    settings = PotentialOutcomeBounds(horizon=given.get("horizon")).settings()
    weighting = fit_weighting(build_cohort(**given), settings.weighting)
    data = weighting.rows.data
    outcome, _ = find_outcome(data, weighting.splits.training, transform=weighting.transform)
    learnt = learn_outcome(
        weighting, weighting.in_role(FIT), outcome, treatment_kind(None), settings
    )
    everyone, distribution = learnt.everyone(settings.seed), learnt.fitted.distribution
    means = everyone.aipw(outcome, distribution)
    risks = everyone.risks(means, outcome, distribution)
    return trial_figures(means, risks, 1.0, data.horizon, (-np.inf, np.inf))


def measure(name, repeats):
    control, treated = true_risks(DESIGNS[name])
    records = []
    for repeat in range(repeats):
        rng = np.random.default_rng([list(DESIGNS).index(name), repeat])
        found = figures_of(simulate(rng, **DESIGNS[name])[0])
        contrast, needed = found.contrasts["1"], 1 / (treated - control)
        ratio, count = contrast.risk_ratio, contrast.number_needed
        ends = count.low <= needed, needed <= count.high
        p_values = np.array([column.interaction["1"] for column in found.subgroups])
        records.append(
            {
                "events": sum(arm.observed.events for arm in found.arms.values()),
                "risk ratio covers": ratio.low <= treated / control <= ratio.high,
                "number needed covers": any(ends) if count.through_infinity else all(ends),
                # Of two tests: by four bands of age, and by sex.
                "interaction rejects": np.mean(p_values < 0.05),
                "interaction untested": np.isnan(p_values).mean(),
            }
        )
    return {"trials": repeats, **pd.DataFrame(records).mean()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    for title in asked.tables:
        table = {name: measure(name, asked.repeats) for name in TABLES[title]}
        show(title, pd.DataFrame.from_dict(table, orient="index").rename_axis("design"))


if __name__ == "__main__":
    main()
