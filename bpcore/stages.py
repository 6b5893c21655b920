"""All that the pipeline may use of a fit's inside. None of it is public.

    fit_weighting -> prepare_search -> train_candidate -> validate

`PotentialOutcomeBounds.fit` makes the same calls. Nothing here loads scikit-learn.
"""

from bpcore.bounds.grid import AROUND_THE_CHANCE
from bpcore.bounds.joint import Searched, assemble_joint, divided, explained_share
from bpcore.bounds.learning import AVERAGED_ROWS
from bpcore.bounds.search import Search, Trial, prepare_search, train_candidate
from bpcore.bounds.validation import validate
from bpcore.data.cohort import Cohort
from bpcore.data.splits import CALIBRATION, FIT
from bpcore.diagnostics.profile import describe, dominant_mass_warnings
from bpcore.diagnostics.sufficiency import calibration_rows, check_enough_rows, lowest_fcr
from bpcore.nuisance.fitting import fit_weighting
from bpcore.nuisance.retention import ConfoundingRule
from bpcore.nuisance.weighting import Weighting
from bpcore.numerics.cores import load_before_threads, using_cores

__all__ = [
    "AROUND_THE_CHANCE",
    "AVERAGED_ROWS",
    "CALIBRATION",
    "FIT",
    "Cohort",
    "ConfoundingRule",
    "Search",
    "Searched",
    "Trial",
    "Weighting",
    "assemble_joint",
    "calibration_rows",
    "check_enough_rows",
    "describe",
    "divided",
    "dominant_mass_warnings",
    "explained_share",
    "fit_weighting",
    "load_before_threads",
    "lowest_fcr",
    "prepare_search",
    "train_candidate",
    "using_cores",
    "validate",
]
