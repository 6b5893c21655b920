"""Which hyperparameters are tried. None depends on the required FCR or on the outcome's units.

The budgets are named by tail shares: roughly, the shares of the rows that they let fall below the
lower bound and above the upper one. `Space.budgets` turns the shares into the paper's betas.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

from bpcore.codec.packing import stored
from bpcore.settings import Settings

Tails = tuple[float, float]

# By judgement, shares that span the usual FCRs. The margin does the rest.
_EVEN = ((0.025, 0.025), (0.12, 0.12))
_SOME = ((0.005, 0.005), *_EVEN, (0.005, 0.08), (0.08, 0.005))
# The first is the usual choice. Wide shares rest on many rows, so their bounds are the steadiest.
_PROPORTIONAL = ((0.2, 0.2), (0.025, 0.025), (0.005, 0.005), (0.005, 0.08), (0.08, 0.005))
# Skew shows only far out in the tails.
_SKEWED = ((0.05, 0.05), (0.1, 0.1), *_PROPORTIONAL[1:])
_SHARES = (0.002, 0.007, 0.025, 0.08)
_ALL = tuple(product(_SHARES, _SHARES))


@dataclass(frozen=True)
class Family:
    """Candidates that share their features."""

    kernel: str
    # The RBF's gamma, the polynomial's degree, the spline's knots; for "boosted", 1 where the
    # bounds are proportional to the learned scale.
    parameter: float
    # 1 / the expected square of a coefficient, in units of the residuals.
    stiffnesses: tuple[float, ...]
    tails: tuple[Tails, ...]


@stored("candidate")
@dataclass(frozen=True)
class Candidate:
    name: str
    family: int
    kernel: str
    kernel_parameter: float
    alpha: float
    tails: Tails
    # On the modelled scale, on all rows and averaged over the arms. Each program has its own.
    beta_lower: float
    beta_upper: float

    def params(self) -> dict[str, Any]:
        names = ("kernel", "kernel_parameter", "alpha", "beta_lower", "beta_upper")
        shares = {"tail_lower": self.tails[0], "tail_upper": self.tails[1]}
        return {name: getattr(self, name) for name in names} | shares


# Of a yes or no, the narrowest bounds lie equally far on each side of the chance (Sadinle, Lei and
# Wasserman, 2019). So this candidate has no program, and its margin is the whole of that distance.
AROUND_THE_CHANCE = Candidate("01-chance", 0, "chance", 0.0, 0.0, (0.0, 0.0), 0.0, 0.0)
CHANCE_FAMILY = Family("boosted", 0, (), ())


def _linear(features: int) -> list[Family]:
    if features <= 3:
        return [Family("linear", 0, (0.1,), _ALL)]
    return [Family("linear", 0, (0.3, 10, 300), _SOME)]


def _splines(numeric: int) -> list[Family]:
    counts = (6, 20) if numeric <= 3 else (4, 8) if numeric <= 15 else (3,)
    return [Family("spline", knots, (0.3, 5), _SOME) for knots in counts]


def _boosted(settings: Settings, skewed: bool = False) -> list[Family]:
    # A program in units of the scale can state only the losses that are sums over rows.
    in_outcome_units = Family("boosted", 0, (300,), _SOME)
    if settings.loss not in ("l1", "l2"):
        return [in_outcome_units]
    return [Family("boosted", 1, (300,), _SKEWED if skewed else _PROPORTIONAL), in_outcome_units]


def leaves_the_shape_open(settings: Settings) -> bool:
    """Whether the user asks only for narrow bounds, and not for a kernel or a loss of their own."""
    return settings.kernel in ("auto", "boosted") and settings.loss in ("l1", "l2")


def choose_families(
    settings: Settings,
    rows: int,
    features: int,
    numeric: int,
    proportional_only: bool = False,
    skewed: bool = False,
) -> list[Family]:
    if proportional_only:
        return _boosted(settings)[:1]
    if settings.kernel == "linear":
        return _linear(features)
    if settings.kernel == "spline":
        return _splines(numeric)
    if settings.kernel == "poly":
        return [Family("poly", degree, (0.03, 0.3, 3), _EVEN) for degree in (2, 3)]
    if settings.kernel == "rbf":
        widths = (0.5, 2, 8) if features <= 3 else (0.1, 0.3, 1)
        return [Family("rbf", width / features, (0.0005, 0.005, 0.05), _EVEN) for width in widths]
    families = _boosted(settings, skewed)
    # With many features the learners already hold a linear and an additive model, and do better.
    if settings.kernel == "auto" and features <= 25:
        families.append(Family("linear", 0, (1,), _SOME))
        if 1 <= numeric <= 3 and rows <= 20_000:
            families.append(Family("spline", 20 // numeric, (0.5,), _SOME))
    return families


def list_candidates(
    families: list[Family],
    loss: Any,
    rows_per_arm: float,
    budgets: Callable[[int, Tails], tuple[float, float]],
) -> tuple[Candidate, ...]:
    """`budgets` gives the usual budgets of a family at some tail shares, for the record."""
    # The penalty that a normal prior of that stiffness implies for a bound near the 97.5th centile.
    per_stiffness = (60 if loss == "l2" else 7.5) / rows_per_arm
    candidates: list[Candidate] = []
    for index, family in enumerate(families):
        for stiffness, tails in product(family.stiffnesses, family.tails):
            name = f"{len(candidates) + 1:02d}-{family.kernel}"
            alpha, *betas = (
                float(f"{v:.3g}") for v in (per_stiffness * stiffness, *budgets(index, tails))
            )
            candidates.append(
                Candidate(name, index, family.kernel, float(family.parameter), alpha, tails, *betas)
            )
    return tuple(candidates)
