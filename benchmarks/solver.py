"""The native solver against cvxpy with Clarabel, and PIQP beside it. Times are CPU, one thread.

    python -m benchmarks.solver [fit] [wide] [grid] [million] [accuracy]

With no section named it runs all, which takes about 7 minutes, most of it the rivals in
`wide`. `grid` uses the trial's file under BP_DATA_DIR, or else the synthetic cohort.
"""

import argparse
import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.results import show
from bpcore.solvers import solve, solve_many
from bpcore.solvers.program import LOSSES, Block, Program, Solution


def generated(rows, features, loss, budget=0.01):
    """A standardised outcome with heavy, uneven noise, and uneven weights."""
    random = np.random.default_rng(0)
    X = random.normal(size=(rows, features))
    noise = 0.5 * random.standard_t(6, size=rows) * np.exp(0.4 * X[:, 0])
    y = X @ random.normal(size=features) / np.sqrt(features) + 0.3 * np.sin(2 * X[:, 1]) + noise
    weights = np.exp(0.5 * random.normal(size=rows))
    return Program((Block(X, y / y.std(), weights / weights.sum(), budget, budget),), loss, 0.01)


def timed(work, repeats=3):
    """The median time of the repeats, and the result."""
    seconds = []
    for _ in range(repeats):
        started = time.process_time()
        result = work()
        seconds.append(time.process_time() - started)
    return float(np.median(seconds)), result


def one_fit(rows, features, layouts, piqp_losses=LOSSES):
    from benchmarks.solver_rival import run_rival

    run_rival(generated(50, 2, "l2"), "difference", "CLARABEL")  # cvxpy's first call is slow
    yield ("size", "loss", "native", "Clarabel", "PIQP", "Clarabel / native", "objectives")
    for loss in LOSSES:
        program = generated(rows, features, loss)
        seconds, solution = timed(lambda program=program: solve(program, "native"))
        assert not solution.fell_back
        runs = [run_rival(program, layout, "CLARABEL") for layout in layouts]
        clarabel = min(runs, key=lambda run: run.seconds)
        piqp = run_rival(program, "difference", "PIQP") if loss in piqp_losses else None
        yield (
            f"{rows:,} x {features}",
            loss,
            *(f"{each:.3g} s" for each in (seconds, clarabel.seconds)),
            f"{piqp.seconds:.3g} s" if piqp else "not run",
            f"{clarabel.seconds / seconds:.0f}x",
            f"{abs(solution.objective / clarabel.objective - 1):.0e} apart",
        )


def fit():
    return one_fit(2_000, 60, ("difference", "fitted"))


def wide():
    # The other layout's factor has twice the dense columns, which tells as features grow.
    # PIQP takes minutes here, so it runs once.
    return one_fit(5_000, 200, ("difference",), piqp_losses=("l1",))


def ist_search():
    from bpcore import PotentialOutcomeBounds
    from bpcore.bounds.search import prepare_search
    from bpcore.data.cohort import build_cohort
    from bpcore.nuisance.fitting import fit_weighting
    from tasks.io.study.samples import ist_sample

    folder = os.environ.get("BP_DATA_DIR")
    train = ist_sample(Path(folder, "ist.csv") if folder else None, seed=0).train
    settings = PotentialOutcomeBounds(
        fcr=0.01,
        kernel="linear",
        calibration="paper",
        propensity_model="logistic",
        propensity_fit="holdout",
        solver="native",
    ).settings()
    cohort = build_cohort(train[["age"]], train["heparin"], train["inr"])
    search = prepare_search(fit_weighting(cohort, settings.weighting), settings)
    return search, "IST" if folder else "synthetic IST"


def grid():
    from benchmarks.solver_rival import LAYOUTS, run_rival
    from bpcore.bounds.programs import build_programs
    from bpcore.bounds.search import train_candidate

    search, name = ist_search()
    seconds, trials = timed(lambda: [train_candidate(search, c) for c in search.candidates])
    assert not any(trial.failure or trial.fallbacks for trial in trials)
    subsets = [np.flatnonzero(search.fold != fold) for fold in np.unique(search.fold)]
    programs = [
        program
        for candidate in search.candidates
        for subset in subsets
        for program in build_programs(
            search.spaces[candidate.family],
            candidate,
            search.rows,
            search.y,
            subset,
            search.settings,
        )
    ]
    rows = [len(program.blocks[0].y) for program in programs]
    work = f"{name}: {len(programs)} programs of {min(rows)} to {max(rows)} rows"
    yield ("solver", work, "against native", "without cvxpy's compiling")
    yield ("native", f"{seconds:.2f} s", "", "")
    for solver in ("CLARABEL", "PIQP"):
        by_layout = [[run_rival(p, layout, solver) for p in programs] for layout in LAYOUTS]
        whole = min(sum(run.seconds for run in runs) for runs in by_layout)
        alone = min(sum(run.solver_seconds for run in runs) for runs in by_layout)
        yield (solver, f"{whole:.2f} s", f"{whole / seconds:.1f}x", f"{alone / seconds:.1f}x")


def measure_alone(rows, loss, budget):
    """Seconds for one fit, and the peak gigabytes of the process, its data included."""
    program = generated(rows, 20, loss, budget)
    seconds, solution = timed(lambda: solve(program, "native"))
    assert not solution.fell_back
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def million():
    yield ("loss", "budgets", "100,000 x 20", "1,000,000 x 20", "ratio", "peak memory")
    for loss, budget in [*((loss, 0.01) for loss in LOSSES), ("l2", 0.0), ("l2", 0.1)]:
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            small, _ = pool.submit(measure_alone, 100_000, loss, budget).result()
            large, peak = pool.submit(measure_alone, 1_000_000, loss, budget).result()
        times = (f"{small:.2f} s", f"{large:.2f} s", f"{large / small:.1f}x")
        yield (loss, budget, *times, f"{peak:.2f} GB")


def accuracy(count=540):
    from tests.bpcore.solvers import cases, reference

    programs = [cases.random_program(seed) for seed in range(count)]
    optima = np.array([reference.optimum(program) for program in programs])
    # Clarabel itself is good to about 1e-8, so an optimum near zero has no relative error.
    sizes = np.maximum(optima, 0.01)
    yield ("outcome unit", "programs", "fall-backs", "most above", "most below", "breach")
    for unit in (1, 1e-6, 1e9):
        moved = [cases.in_other_units(program, unit) for program in programs]
        solutions = solve_many([program for program, _ in moved], "native")
        errors, breaches = [], []
        for (program, factor), solution, best in zip(moved, solutions, optima, strict=True):
            assert isinstance(solution, Solution), solution
            errors.append(reference.objective(program, solution.coefficients) / factor - best)
            breaches.append(reference.worst_breach(program, solution.coefficients) / unit)
        relative = np.array(errors) / sizes
        worst = (f"{each:.0e}" for each in (relative.max(), -relative.min(), max(breaches)))
        yield (f"{unit:g}", count, sum(s.fell_back for s in solutions), *worst)


# Each yields a header, and then its rows.
SECTIONS = {section.__name__: section for section in (fit, wide, grid, million, accuracy)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    chosen = parser.parse_args().sections or SECTIONS
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"no section is called {', '.join(sorted(unknown))}")
    with threadpool_limits(1):
        for name in chosen:
            header, *rows = SECTIONS[name]()
            show(name, pd.DataFrame(rows, columns=header).set_index(header[0]))
