"""How often the reader reports a leak that is not there, and how often it finds one that is.

python -m benchmarks.screening [--repeats 50]

With BP_DATA_DIR set, it also screens every set in that folder.
"""

import argparse
import os
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.results import show
from bpcore.data.cohort import build_cohort
from bpcore.data.copies import COPIES
from bpcore.data.meanings import Inspected, suspicions
from bpcore.finding.gravity import is_grave
from tasks.io.study.files import load_study
from tasks.io.study.rows import load_rows, source_digest
from tasks.io.tables import Table, choose_columns, read_table

NEVER_COVARIATES = ("y0", "y1", "mu0", "mu1", "sd0", "sd1", "ps", "event", "rtime", "recur")

Design = Callable[[np.random.Generator, int], dict[str, np.ndarray]]


def baseline(rng: np.random.Generator, n: int) -> dict[str, np.ndarray]:
    """A score that correlates 0.9 with the outcome, and the bands that a trial derives from it."""
    score = rng.normal(size=n)
    y = 0.9 * score + np.sqrt(1 - 0.9**2) * rng.normal(size=n)
    bands = {"severe": (score > 1.3) * 1, "band": np.digitize(score, [-0.7, 0, 0.7])}
    return {"score": (50 + 10 * score).round(), **bands, "y": (50 + 10 * y).round()}


def weights(formula: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Design:
    def draw(rng: np.random.Generator, n: int) -> dict[str, np.ndarray]:
        before = rng.normal(80, 12, n)
        after = before + rng.normal(-2, 5, n)
        return {"before": before.round(1), "after": after.round(1), "y": formula(before, after)}

    return draw


def untidy(rng: np.random.Generator, n: int) -> dict[str, np.ndarray]:
    columns = weights(lambda before, after: after - before)(rng, n)
    columns["after"][rng.random(n) < 0.2] = np.nan
    columns["before"][rng.random(n) < 0.01] += 30
    return columns


def items(rng: np.random.Generator, n: int) -> dict[str, np.ndarray]:
    answers = np.clip(rng.normal(1.5, 0.6, (n, 1)) + rng.normal(0, 0.8, (n, 9)), 0, 3).round()
    return {f"item{k}": answers[:, k] for k in range(9)} | {"y": answers.sum(axis=1)}


def responded(rng: np.random.Generator, n: int) -> dict[str, np.ndarray]:
    y = rng.normal(size=n)
    return {"responded": (y > 0.5) * 1, "y": y}


def died(rng: np.random.Generator, n: int) -> dict[str, np.ndarray]:
    dead = rng.random(n) < 0.2
    return {"died": dead * 1, "y": np.where(dead, 0, rng.integers(0, 100, n))}


LEAKS: dict[str, Design] = {
    "a difference": weights(lambda before, after: (after - before).round(1)),
    "a difference, with gaps and slips": untidy,
    "a ratio": weights(lambda before, after: (after / before).round(3)),
    "a percent change": weights(lambda before, after: (100 * (after / before - 1)).round(1)),
    "a sum of nine items": items,
    "a status that cuts the outcome": responded,
    "a status that fixes the outcome": died,
}


def screen(design: Design, rows: int, seed: int) -> tuple[set[str], set[str]]:
    """The columns that were reported, and the design's own. Ten idle columns stand beside them."""
    rng = np.random.default_rng(seed)
    own = design(rng, rows)
    idle = {f"x{k}": rng.lognormal(size=rows) for k in range(10)}
    frame = pd.DataFrame(idle | own | {"t": rng.integers(0, 2, rows)})
    leaks = choose_columns(Table(frame), treatment="t", outcome="y").leaks
    return {name for leak in leaks for name in leak}, set(own) - {"y"}


def real_sets(folder: Path | None) -> Iterator[tuple[str, list[str]]]:
    """Each set's name, and any warning of a leak, an id, copies or a meaning that it lacks."""
    studies = {name: load_study(name) for name in ("heparin", "nhefs", "acic", "demo", "dose")}
    if folder:
        studies["ist"] = load_study("ist", {"data": folder / "ist.csv"})
        for seed in range(len(list(folder.glob("acic7/zymu_*")))):
            studies[f"acic7 {seed}"] = load_study("acic", {"data": folder / "acic7", "seed": seed})
    for name, study in studies.items():
        warnings = load_rows(study, source_digest(study)).warnings
        yield (
            name,
            [
                text
                for text in warnings
                if "the outcome" in text.lower() or is_grave(text) or COPIES in text
            ],
        )
    for path in sorted(folder.glob("outside/**/*.csv.gz")) if folder else ():
        table = read_table(path)
        outcome = "y" if "y" in table.frame else "time"
        chosen = choose_columns(table, treatment="t", outcome=outcome, exclude=NEVER_COVARIATES)
        ids = [name for name, why in chosen.left_out.items() if "identifier" in why]
        X, t = table.frame[list(chosen.covariates)], table.frame["t"]
        cohort = build_cohort(
            X, t, table.frame[outcome], event=table.frame.get("event"), doses="auto"
        )
        meant = [one.seen for one in suspicions(Inspected.of(cohort, X, t, outcome))]
        meant += [text for text in cohort.warnings if COPIES in text]
        yield path.name, [*map(str, chosen.leaks), *meant, *ids, *filter(None, [chosen.id])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=50)
    seeds = range(parser.parse_args().repeats)
    sizes = (100, 1000)
    counts = {}
    for name, design in LEAKS.items():
        found = [[screen(design, n, seed) for seed in seeds] for n in sizes]
        counts[name] = [sum(reported == own for reported, own in runs) for runs in found]
    alarms = [sum(bool(screen(baseline, n, seed)[0]) for seed in seeds) for n in sizes]
    counts["none: false alarms where a baseline score correlates 0.9 with the outcome"] = alarms
    table = pd.DataFrame.from_dict(counts, orient="index", columns=[f"{n} rows" for n in sizes])
    show("leaks", table.assign(studies=len(seeds)).rename_axis("leak"))
    folder = os.environ.get("BP_DATA_DIR")
    results = dict(real_sets(Path(folder) if folder else None))
    wrong = {name: found for name, found in results.items() if found}
    record = {"sets": len(results), "false alarms": len(wrong), "which": str(wrong or "none")}
    show("real", pd.DataFrame([record]).set_index("sets"))


if __name__ == "__main__":
    main()
