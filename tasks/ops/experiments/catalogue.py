"""What each of the paper's experiments consists of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from bpcore.data.names import quote
from bpcore.errors import InputError
from tasks.io.sources.ist import WHERE_PUBLISHED
from tasks.io.study.samples import Sample, acic_sample, ist_sample

# The row for `PotentialOutcomeBounds` with nothing set but the FCR.
DEFAULTS = "defaults"
# The paper's models: the loss, and whether the arms are coupled.
BP_MODELS = {
    "BP-D-L1": ("l1", False),
    "BP-D-L2": ("l2", False),
    "BP-D-Linf": ("linf", False),
    "BP-C-L2": ("l2", True),
}


@dataclass(frozen=True)
class Experiment:
    name: str
    # (data, seed) -> rows. Half of the training rows go to the propensity model.
    sample: Callable[[Path | None, int], Sample]
    # What stands in for the paper's data where none is given.
    stand_in: str
    kernel: str
    models: tuple[str, ...]
    # How many rows the models are fitted on; the paper's n.
    sizes: tuple[int, ...]
    levels: tuple[float, ...] = (0.01,)
    arms: tuple[str, ...] = ("0", "1")
    # Whether n counts the propensity model's rows, as it does on IST.
    size_counts_propensity_rows: bool = False
    # The paper's mean widths, by model and arm.
    published: Mapping[tuple[str, str], float] = field(default_factory=dict)


_SYNTHETIC = f"No --data: these patients are generated, with the trial's ages. {WHERE_PUBLISHED}"

_IST = Experiment(
    name="ist",
    sample=ist_sample,
    stand_in=_SYNTHETIC,
    kernel="linear",
    models=(*BP_MODELS, "QR", "KR-gamma", "KR-CI", DEFAULTS),
    sizes=(3000,),
    size_counts_propensity_rows=True,
    published={
        ("BP-D-L2", "1"): 1.04,
        ("BP-D-Linf", "1"): 1.16,
        ("BP-D-L1", "1"): 1.07,
        ("KR-gamma", "1"): 1.96,
        ("KR-CI", "1"): 2.41,
        ("BP-C-L2", "0"): 1.35,
        ("BP-D-L2", "0"): 1.37,
    },
)
_HETEROSKEDASTIC = Experiment(
    name="ist-heteroskedastic",
    sample=partial(ist_sample, heteroskedastic=True),
    stand_in=_SYNTHETIC,
    kernel="linear",
    models=("BP-D-L1", "BP-D-L2", "QR", "KR-gamma", "KR-CI", DEFAULTS),
    sizes=(3000,),
    arms=("1",),
    size_counts_propensity_rows=True,
    published={
        ("BP-D-L2", "1"): 5.55,
        ("BP-D-L1", "1"): 6.49,
        ("KR-gamma", "1"): 3.98,
        ("KR-CI", "1"): 6.94,
    },
)
_ACIC = Experiment(
    name="acic",
    sample=partial(acic_sample, train=2000),
    stand_in=(
        "No --data: every repeat draws rows from the one ACIC simulation that ships with the "
        "package, which is not the paper's setting."
    ),
    kernel="rbf",
    models=(
        *("BP-C-L2", "QR", "KR-gamma", "KR-CI", "GP-gamma", "GP-CCI", "BART-gamma", "BART-CCI"),
        *("CQR", "MAPIE-CV+", DEFAULTS),
    ),
    sizes=(200, 1000),
    levels=(0.001, 0.005, 0.01, 0.02, 0.03, 0.04, 0.05, 0.1, 0.15, 0.2),
)
EXPERIMENTS = {one.name: one for one in (_IST, _HETEROSKEDASTIC, _ACIC)}


def checked_experiment(name: str, data: Path | None, repeats: int) -> Experiment:
    """The experiment of that name, once its data has given a sample."""
    if name not in EXPERIMENTS:
        raise InputError(
            f"There is no experiment {quote(name)}. Use one of: {', '.join(EXPERIMENTS)}."
        )
    if repeats < 1:
        raise InputError(f"repeats is {repeats}. Use 1 or more; the paper has 20.")
    EXPERIMENTS[name].sample(data, 0)
    return EXPERIMENTS[name]
