"""One child run for each candidate, all with the same names, for the UI's compare view."""

import pandas as pd

from tasks.io.store import Entry
from tasks.ops.tracking.runs import Run, metric_labels

_BY_ARM = ("fcr", "mean_width", "max_width", "loss", "margin", "fcr_no_margin", "width_no_margin")


def log_candidates(parent: Run, prepared: Entry, trained: list[Entry], table: pd.DataFrame) -> None:
    """`table` is the validation's: a row for each candidate and arm."""
    labels = metric_labels(list(table["arm"].unique()))
    for candidate, entry in zip(prepared.facts["candidates"], trained, strict=True):
        arms = table[table["candidate"] == candidate["name"]].set_index("arm")
        metrics = {
            f"{name}_{labels[arm]}": row[name] for arm, row in arms.iterrows() for name in _BY_ARM
        }
        metrics |= {
            "fcr": arms["fcr"].max(skipna=False),
            "mean_width": arms["mean_width"].mean(skipna=False),
            "max_width": arms["max_width"].max(skipna=False),
            "fcr_no_margin": arms["fcr_no_margin"].max(skipna=False),
            "width_no_margin": arms["width_no_margin"].mean(skipna=False),
            "passed": arms["passed"].all(),
            "chosen": arms["chosen"].any(),
            "solves": entry.facts["solves"],
            "solver_fallbacks": entry.facts["fallbacks"],
        }
        with parent.child(candidate["name"], "candidate") as child:
            child.log(candidate["params"], metrics)
            child.log_entry("train", entry)
            if arms["chosen"].any():
                child.tag("bp.chosen_for", ", ".join(arms.index[arms["chosen"]]))
            if entry.facts["failure"]:
                child.fail(entry.facts["failure"])


def solver_metrics(trained: list[Entry]) -> dict[str, int]:
    return {
        "candidates": len(trained),
        "failed_candidates": sum(bool(entry.facts["failure"]) for entry in trained),
        "solves": sum(entry.facts["solves"] for entry in trained),
        "solver_fallbacks": sum(entry.facts["fallbacks"] for entry in trained),
    }
