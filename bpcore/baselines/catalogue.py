"""The baselines by name: the paper's names in ASCII, then the two later rivals."""

from collections.abc import Sequence
from typing import Any

from bpcore.baselines.bart import BartCCI, BartGamma
from bpcore.baselines.base import Baseline
from bpcore.baselines.cqr import WeightedCQR
from bpcore.baselines.cv_plus import MapieCVPlus
from bpcore.baselines.gaussian_process import ProcessCCI, ProcessGamma
from bpcore.baselines.kernel_ridge import KernelRidgeCI, KernelRidgeGamma
from bpcore.baselines.kernel_search import KernelBaseline
from bpcore.baselines.quantile import QuantileRegression

BASELINES: dict[str, type[Baseline]] = {
    "QR": QuantileRegression,
    "KR-gamma": KernelRidgeGamma,
    "KR-CI": KernelRidgeCI,
    "GP-gamma": ProcessGamma,
    "GP-CCI": ProcessCCI,
    "BART-gamma": BartGamma,
    "BART-CCI": BartCCI,
    "CQR": WeightedCQR,
    "MAPIE-CV+": MapieCVPlus,
}


def make_baseline(name: str, levels: Sequence[float], kernel: str, seed: int) -> Baseline:
    """`kernel` is for KR and QR; the others take none."""
    kind = BASELINES[name]
    options: dict[str, Any] = {"kernel": kernel} if issubclass(kind, KernelBaseline) else {}
    return kind(levels[0], other_fcrs=tuple(levels[1:]), random_state=seed, **options)
