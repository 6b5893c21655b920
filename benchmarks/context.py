"""Are dates, clusters and repeated events kept from passing for the treatment?

python -m benchmarks.context [confounded] [idle] [--repeats 20]
"""

import numpy as np
from joblib import Parallel, delayed

from benchmarks.context_designs import DESIGNS, bearing_on_nothing
from benchmarks.running import fit, main

FCR = 0.1


def fitted(drawn, seed, without=()):
    given = {name: value for name, value in drawn.given.items() if name not in without}
    main_three = (given.pop(name) for name in ("X", "treatment", "y"))
    return fit(*list(main_three), None, given, fcr=FCR, random_state=seed, **drawn.params)


def measure(name, seed):
    drawn = DESIGNS[name](np.random.default_rng(seed))
    if (model := fitted(drawn, seed)) is None:
        return {"design": name, "refused": 1}
    outcomes = np.column_stack([drawn.outcomes(float(arm)) for arm in model.arms_])
    bounds, means = (
        ask(drawn.new).to_numpy() for ask in (model.predict_bounds, model.predict_mean)
    )
    missed = (outcomes < bounds[:, ::2]) | (outcomes > bounds[:, 1::2])
    truth, effect = np.mean(outcomes[:, -1] - outcomes[:, 0]), model.average_effect_.iloc[-1]
    error = np.mean(means[:, -1] - means[:, 0]) - truth
    record = {
        "design": name,
        "refused": 0,
        "covers": effect["low"] <= truth <= effect["high"],
        "fcr_first": missed[:, 0].mean(),
        "fcr_last": missed[:, -1].mean(),
        "effect_bias": error,
        "effect_error": abs(error),
        "mean_bias": np.mean(means - outcomes),
        "shifted": any("shifted to agree" in one for one in model.warnings_),
    }
    if name == "stepped wedge":
        rule = model.simple_rule(drawn.new[:2_000], (0.5, None))
        record["rule_harms"] = (rule["arm"] == "1").any()
    if name == "admissions":
        stay_out = model.predict_chance(drawn.new, (1, None)).to_numpy()
        record["chance_bias"] = np.mean(stay_out - (outcomes == 1))
    return record


def confounded(repeats):
    """The effect is the last arm's or level's. Errors are of the people's mean predictions."""
    return Parallel(2)(delayed(measure)(name, seed) for name in DESIGNS for seed in range(repeats))


def _against_none(seed):
    drawn = bearing_on_nothing(np.random.default_rng(seed))

    def sizes(*without):
        model = fitted(drawn, seed, without)
        bounds, effect = model.predict_bounds(drawn.new).to_numpy(), model.average_effect_.iloc[0]
        return np.array([np.mean(bounds[:, 1::2] - bounds[:, ::2]), effect["high"] - effect["low"]])

    plain, cases = (
        sizes("dates", "clusters"),
        {"dates": ["clusters"], "clusters": ["dates"], "both": []},
    )
    return [
        {"given": name, **dict(zip(("width", "interval"), sizes(*without) / plain, strict=True))}
        for name, without in cases.items()
    ]


def idle(repeats):
    """Over those of a fit with neither, where dates and clusters bear on nothing."""
    return [
        one for some in Parallel(2)(map(delayed(_against_none), range(repeats))) for one in some
    ]


if __name__ == "__main__":
    main(__doc__.splitlines()[0], {"confounded": confounded, "idle": idle})
