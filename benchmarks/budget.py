"""What a budget gains, whether the gain curve's band holds, and how long an allocation takes.

    python -m benchmarks.budget [PART ...] [--repeats 20]

`acic` needs Rscript with grf (conda-forge has `r-grf`), and shares its cache with `persons`.
"""

import time
import warnings
import zlib

import numpy as np
from scipy.stats import sem
from sklearn.linear_model import Ridge

from benchmarks.budget_designs import Design
from benchmarks.outside_sets import ACIC_SETTINGS
from benchmarks.person_designs import acic as acic_rows
from benchmarks.persons import METHODS
from benchmarks.running import fit, main
from bpcore import BoundsWarning
from bpcore.answers import offers, predict, read_costs, within_budget
from bpcore.evaluation import Plan, judge_rows
from bpcore.evaluation.spending import Spending
from bpcore.numerics.threads import one_thread

ROWS, SPENDS, TEST_SETS, MILLION = 600, (0.1, 0.3, 0.5), 30, 1_000_000


def _curves(name, design, repeats):
    """Each on its own fit and its own test rows."""
    for seed in range(repeats):
        rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
        if (model := design.fit(rng, ROWS, random_state=seed)) is not None:
            rows = design.draw(rng, ROWS)
            yield model, model.gain_curve(**rows, costs=design.costs(rows["X"]), **design.goal), rng


def _covered(designs, repeats):
    for name, design in designs.items():
        for model, curve, rng in _curves(name, design, repeats):
            low, high = (np.interp(SPENDS, curve["spend"], curve[end]) for end in ("low", "high"))
            truth = design.true_gain(model, SPENDS, rng)
            covered = (low <= truth) & (truth <= high)
            yield {
                "design": name,
                **{f"covered at {spend}": one for spend, one in zip(SPENDS, covered, strict=True)},
                "called better": curve.attrs["targeting"] == "better",
            }


def trial(repeats):
    """The share of fits whose 95% band holds the true gain, at three spends a person."""
    return _covered({"trial": Design()}, repeats)


def confounded(repeats):
    """The same under confounding."""
    return _covered({"confounded": Design(confounded=True)}, repeats)


def kinds(repeats):
    """The same under confounding, for other kinds of outcome and treatment."""
    designs = {
        "chance of a safe range": Design(True, kind="chance"),
        "yes or no": Design(True, kind="yes or no"),
        "censored time": Design(True, kind="censored time"),
        "three arms": Design(True, arms=3),
    }
    return _covered(designs, repeats)


def rows(repeats):
    """The same under confounding, for other kinds of row."""
    designs = {
        "survey weights, missing outcomes": Design(True, rows=("weights", "missing")),
        "30 clusters": Design(True, rows=("clusters",)),
        "three rows a person": Design(True, rows=("ids",)),
    }
    return _covered(designs, repeats)


def alike(repeats):
    """Everyone has the same effect and the same cost, so no targeting is better than a lottery."""
    designs = {
        "trial": Design(varied=False),
        "confounded": Design(True, varied=False),
        "confounded, three arms": Design(True, varied=False, arms=3),
    }
    for name, design in designs.items():
        for _, curve, _ in _curves(name, design, repeats):
            yield {"design": name, "called better": curve.attrs["targeting"] == "better"}


def _retested(design, repeats):
    """Test sets are far cheaper than fits, so each fit is judged on many."""
    for seed in range(repeats):
        rng = np.random.default_rng([seed, design.arms])
        model = design.fit(rng, ROWS, random_state=seed)
        (truth,) = design.true_gain(model, SPENDS[-1:], rng)
        for _ in range(TEST_SETS):
            rows = design.draw(rng, ROWS)
            costs = read_costs(design.costs(rows["X"]), model.arms_, rows["X"])
            yield Spending.of(judge_rows(model, **rows), Plan(costs, **design.goal)), truth


def retested(repeats):
    """The two figures that `confounded` and `alike` left in doubt, on 30 test sets for each fit."""
    for spending, truth in _retested(Design(True), repeats):
        point = spending.point(SPENDS[-1])
        yield {"figure": "confounded: covered at 0.5", "share": point.low <= truth <= point.high}
    for spending, _ in _retested(Design(True, varied=False, arms=3), repeats):
        yield {"figure": "three arms, all alike: called better", "share": spending.area().low > 0}


def _best_fifth(ranked_by, truth):
    first = np.argsort(-ranked_by, kind="stable")[: len(truth) // 5]
    return truth[first[ranked_by[first] > 0]].sum() / len(truth)


def acic(repeats):
    """The true gain a person in the mean, where a fifth of 1,000 new people can be treated.

    `unflagged` is the forest among only those people on whom `allocate` may spend.
    """
    jobs = [("ACIC 2016", "acic7", seed) for seed in range(repeats // 2)]
    jobs += [
        ("ACIC 2017", f"acic2017-{ACIC_SETTINGS[seed % len(ACIC_SETTINGS)]}", seed)
        for seed in range(repeats)
    ]
    found = {}
    for name, source, seed in jobs:
        *given, new, means = acic_rows(source, seed)
        if (model := fit(*given, random_state=seed)) is None:
            continue
        truth, forest = np.diff(means)[:, 0], METHODS["causal forest"](*given, new, seed)[:, 0]
        table = model.allocate(new, 1, len(new) // 5, better="higher")
        unflagged = ~model.predict_flags(new).any(axis=1).to_numpy()
        ours = truth @ table["cost"].to_numpy() / len(new)
        found.setdefault(name, []).append(
            {
                "best possible": _best_fifth(truth, truth),
                "allocate": ours,
                "causal forest": _best_fifth(forest, truth),
                "at random": truth.mean() / 5,
                "flagged": 1 - unflagged.mean(),
                "best unflagged": _best_fifth(truth * unflagged, truth),
                "forest unflagged": _best_fifth(forest * unflagged, truth),
            }
        )
    for name, records in found.items():
        lead = [one["allocate"] - one["causal forest"] for one in records]
        whole = {"fits": len(records), "se of the lead": sem(lead)}
        yield from ({"data": name} | one | whole for one in records)


def speed(_):
    """CPU seconds for a million people. `allocation` is the choice alone, given the predictions."""
    for name, arms, learner in (("default", 2, None), ("ridge", 2, Ridge()), ("ridge", 3, Ridge())):
        design, rng = Design(True, arms=arms), np.random.default_rng(0)
        model, X = (
            design.fit(rng, 1_000, kernel="auto", learner=learner),
            design.people(rng, MILLION),
        )
        costs, marks = design.costs(X), [time.process_time()]
        model.allocate(X, costs, MILLION / 5, better="higher")
        marks.append(time.process_time())
        offered = offers(
            predict(model.model_, X), read_costs(costs, model.arms_, X), better="higher"
        )
        marks.append(time.process_time())
        within_budget(offered, MILLION / 5).table()
        whole, predictions, allocation = np.diff([*marks, time.process_time()])
        yield {
            "model": f"{name} learner, {arms} arms",
            "allocate": whole,
            "predictions": predictions,
            "allocation": allocation,
        }


if __name__ == "__main__":
    warnings.simplefilter("ignore", BoundsWarning)
    parts = trial, confounded, kinds, rows, alike, retested, acic, speed
    with one_thread():
        main(__doc__.splitlines()[0], {part.__name__: part for part in parts})
