"""EconML's causal forest, run by another environment's Python: forest_rival.py IN.npz OUT.npy

It imports nothing of ours. The forest is tuned, and its nuisance models are EconML's own choice.
"""

import sys

import numpy as np
from econml.dml import CausalForestDML

if __name__ == "__main__":
    given = np.load(sys.argv[1])
    forest = CausalForestDML(
        discrete_treatment=True, cv=3, n_estimators=500, n_jobs=1, random_state=int(given["seed"])
    )
    rows = given["y"], given["treatment"]
    forest.tune(*rows, X=given["X"]).fit(*rows, X=given["X"])
    interval = forest.effect_interval(given["new"], alpha=1 - float(given["level"]))
    np.save(sys.argv[2], np.column_stack([forest.effect(given["new"]), *interval]))
