"""Does a run's finding ever contradict its evidence, or claim what is not there?

python -m benchmarks.finding [harmed] [alike] [aspirin] [--repeats 20]
"""

import warnings
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.finding_designs import KINDS, SAFE, run, trial
from benchmarks.running import data_folder, main
from benchmarks.stages import run_stages
from bpcore.answers import WITHIN_CHANCE
from tasks.io.study.files import load_study


def given_to_the_unmarked(lines):
    """The arms of the lines, each a pair of words and an arm, that hold people with no marker."""
    return {arm for words, arm in lines if "marker = 1" not in words and arm is not None}


def harmed(repeats):
    """A third to two thirds are harmed. Every other fit is told the marker as `groups`."""
    for kind in KINDS:
        for seed in range(repeats):
            rng = np.random.default_rng([seed, KINDS.index(kind)])
            data = trial(kind, rng, marked=rng.uniform(1 / 3, 2 / 3))
            done = run(kind, data, seed, "marker" if seed % 2 else None)
            found, groups = done.opening.found, done.model.group_effect_
            effects = [*found.group_effect.get("0", {}).items()]
            for gain in (gain for gain in found.who_gains if gain.confirmed):
                sides = {"marker = 0": gain.effect, "marker = 1": gain.others}
                effects += [(gain.arm, sides[gain.rule])] if gain.rule in sides else []
            confirmed = {arm for arm, effect in effects if effect.high < 0}
            in_library = set(groups.query("group == '0' and high < 0")["arm"])
            given = given_to_the_unmarked(
                (line.rule, arm) for line in found.simple_rule for arm in (line.arm, *line.ties)
            )
            table = done.model.simple_rule(data["X"], SAFE[kind])
            by_library = given_to_the_unmarked(table[["rule", "arm"]].to_numpy())
            yield {
                "outcome": kind,
                "confirmed": float(bool(confirmed)),
                "contradicts": float(bool(confirmed & given)),
                "library_contradicts": float(bool(in_library & by_library)),
                "spares": float(
                    given_to_the_unmarked((line.rule, line.arm) for line in found.simple_rule)
                    == {found.control}
                ),
                "in_doubt": float(any(line.in_doubt or line.ties for line in found.simple_rule)),
            }


def alike(repeats):
    """The drug does the same to everyone. Every other fit is told the marker as `groups`."""
    for effect in (0.0, 0.15):
        for kind in KINDS:
            for seed in range(repeats):
                rng = np.random.default_rng([seed, KINDS.index(kind), int(100 * effect), 1])
                data = trial(kind, rng, 1_000, effect, effect)
                done = run(kind, data, seed, "marker" if seed % 2 else None)
                table = done.model.simple_rule(data["X"], SAFE[kind])
                lines = done.opening.found.simple_rule
                yield {
                    "effect": "a small gain" if effect else "none",
                    "outcome": kind,
                    "split": float(len({line.arm for line in lines}) > 1),
                    "better": float(done.finding.verdict != "no arm is better"),
                    "library_split": float(table["arm"].nunique() > 1),
                    "library_better": float(not table["rule"].str.contains(WITHIN_CHANCE).all()),
                }


def aspirin(_):
    """The effect on death or dependency in the IST, in points, as `bp run` gives it."""
    ist = pd.read_csv(data_folder() / "ist.csv", low_memory=False)
    ist["poor"] = ist["OCCODE"].map({1: 1, 2: 1, 3: 0, 4: 0})
    covariates = [
        "RDELAY",
        "RCONSC",
        "SEX",
        "AGE",
        "RSLEEP",
        "RATRIAL",
        "RCT",
        "RVISINF",
        "RSBP",
        "STYPE",
    ]
    with TemporaryDirectory() as folder:
        ist[[*covariates, "RXASP", "poor"]].to_csv(f"{folder}/ist.csv", index=False)
        for seed in range(5):
            flags = {"treatment": "RXASP", "outcome": "poor", "safe_range": (0, 0), "seed": seed}
            stages = run_stages(load_study(f"{folder}/ist.csv", flags | {"n_jobs": 1}), folder)
            effect = vars(stages.appraisal.average_effect["Y"])
            yield {"run": f"seed {seed}"} | {name: 100 * value for name, value in effect.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(__doc__.splitlines()[0], {part.__name__: part for part in (harmed, alike, aspirin)})
