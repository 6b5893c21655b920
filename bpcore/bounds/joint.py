"""Calibrate several outcomes' bounds together, for the share of people with any of them missed.

Each outcome's candidates are trained and chosen at an equal part of the FCR, where Bonferroni's
inequality holds whatever the dependence. In each arm, that part is then raised for as long as the
held-out rows still pass with the misses of all outcomes counted together.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from bpcore.bounds.assembly import Calibrated, assemble, calibrate, chosen_programs
from bpcore.bounds.search import Search, Trial
from bpcore.bounds.validation import Validation
from bpcore.conformal.clustering import new_weight
from bpcore.conformal.margins import Calibrator
from bpcore.conformal.rule import Evidence, Requirement
from bpcore.conformal.union import first_misses
from bpcore.data.names import about_outcome
from bpcore.effects.together import Dependence
from bpcore.errors import FCRNotMetError
from bpcore.fitted.joint import JointModel
from bpcore.fitted.model import Model, PointMass
from bpcore.numerics.threads import one_thread

# These place an outcome's part within a hundredth of the FCR.
_HALVINGS = 6


@dataclass(frozen=True)
class Searched:
    """One outcome, trained and validated with the parameters that `divided` gave."""

    search: Search
    trials: Sequence[Trial]
    validation: Validation


def divided(fcr: float, confidence: float | None, outcomes: int) -> dict[str, Any]:
    """What each of several outcomes must meet for all of them together to meet these."""
    if outcomes > 1 and confidence is not None:
        confidence = 1 - (1 - confidence) / outcomes
    return {"fcr": fcr / outcomes, "confidence": confidence}


@contextmanager
def explained_share(name: str, fcr: float, outcomes: int) -> Iterator[None]:
    """A refusal speaks of one outcome's part of the FCR, which the user never gave."""
    if outcomes == 1:
        yield
        return
    with about_outcome(name):
        try:
            yield
        except FCRNotMetError as refusal:
            raise FCRNotMetError(
                f"{refusal} Each of the {outcomes} outcomes must be able to meet 1/{outcomes} of "
                f"the FCR of {fcr:g}, so multiply any FCR that is suggested by {outcomes}."
            ) from refusal


def _holds(outcomes: Sequence[Calibrated], arm: int, level: float, required: Requirement) -> bool:
    """Whether the rows show the joint FCR, by the test that sets each outcome's own margin."""
    positions = [one.held.data.position for one in outcomes]
    everyone = reduce(np.union1d, positions)
    missed, covered = np.zeros((2, len(everyone), len(outcomes)), dtype=bool)
    weights, certain = np.zeros((2, *missed.shape))
    unit, group = np.zeros((2, len(everyone)), dtype=np.intp)
    for k, one in enumerate(outcomes):
        rows, data = everyone.searchsorted(positions[k]), one.held.data
        missed[rows, k], covered[rows, k] = one.missed, one.held.covered[:, arm]
        weights[rows, k], certain[rows, k] = one.evidence.weights, one.held.weights.own_arm
        unit[rows], group[rows] = data.unit, 0 if data.group is None else data.group
    inside = np.asarray((covered | (weights == 0)).all(axis=1))
    correlation = max(one.calibrator.correlation for one in outcomes)
    calibrator = Calibrator("cross", 1.0, 1.0, correlation, outcomes[0].calibrator.clustered)
    heaviest = max(one.evidence.heaviest or 0 for one in outcomes) or None

    def holds_among(rows: np.ndarray) -> bool:
        own = weights[rows]
        if not own.any(axis=0).all():
            return not own.any()
        # A new person may pass each outcome's margin, and the test allows for only one.
        new = [new_weight(w[w > 0], unit[rows][w > 0], correlation) / w.sum() for w in own.T]
        luck = sum(level * (1 - one.calibrator.discount) for one in outcomes)
        if (fcr := required.fcr - luck - sum(new) + min(new)) <= 0:
            return False
        any_missed, outcome, factor = first_misses(missed[rows], own)
        taken = (rows, outcome)
        evidence = Evidence(
            any_missed.astype(float),
            weights[taken] * factor,
            unit[rows],
            certain[taken] * factor,
            heaviest,
        )
        evidence = evidence.take(evidence.weights > 0)
        rule = calibrator.rule(evidence, replace(required, fcr=fcr))
        return bool(PointMass.holds((rule,), None, np.ones(1))[0])

    groups = range(len(outcomes[0].margins.outcome) - 1)
    kinds = [np.ones_like(inside), *(group == index for index in groups)]
    kinds += [] if inside.all() else [kind & inside for kind in kinds]
    return all(holds_among(np.flatnonzero(kind)) for kind in kinds)


def _levels(outcomes: Mapping[str, Searched], required: Requirement) -> list[float]:
    """For each arm, the FCR at which every outcome is calibrated."""
    first = next(iter(outcomes.values())).search
    least = first.settings.fcr
    # A guarantee allows no second look at the calibration rows.
    if len(outcomes) == 1 or first.settings.calibration != "cross":
        return [least for _ in first.arms]
    programs = []
    for name, one in outcomes.items():
        with explained_share(name, required.fcr, len(outcomes)):
            programs.append((one.search, chosen_programs(one.search, one.trials, one.validation)))

    def holds(arm: int, level: float) -> bool:
        tried = [calibrate(search.at(level), arm, *chosen[arm]) for search, chosen in programs]
        return _holds(tried, arm, level, required)

    levels = []
    for arm in first.arms:
        low, high = least, required.fcr
        for _ in range(_HALVINGS):
            middle = float(f"{(low + high) / 2:.3g}")
            low, high = (middle, high) if holds(arm, middle) else (low, middle)
        levels.append(low)
    return levels


@one_thread()
def assemble_joint(
    outcomes: Mapping[str, Searched], fcr: float, confidence: float | None
) -> JointModel:
    settings = next(iter(outcomes.values())).search.settings
    levels = _levels(outcomes, Requirement(fcr, confidence, settings.hidden_confounding))
    models: dict[str, Model] = {}
    for name, one in outcomes.items():
        with explained_share(name, fcr, len(outcomes)):
            models[name] = assemble(one.search, one.trials, one.validation, levels)
    searches = [one.search for one in outcomes.values()]
    params = {
        name: search.at(max(levels)).settings.params()
        | {"control": search.profile.arms[0]}
        | ({"loss": "custom"} if callable(search.settings.loss) else {})
        for name, search in zip(outcomes, searches, strict=True)
    }
    dependence = Dependence.fit(
        [one.out_of_fold for one in searches], [one.forecast.distribution for one in searches]
    )
    return JointModel(models, params, fcr, confidence, dependence)
