"""What a model remembers of the rows it learnt from, apart from the bounds themselves."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from bpcore.codec.packing import stored
from bpcore.data.clusters import dependence_warnings
from bpcore.data.cohort import Cohort
from bpcore.data.doses import Doses
from bpcore.data.encoder import Encoder
from bpcore.data.events import EventLabel
from bpcore.data.figures import figure
from bpcore.data.names import quote
from bpcore.data.timeline import Timeline, undated_warnings
from bpcore.diagnostics.context import context_notes, context_warnings
from bpcore.diagnostics.overlap import Records, balance, overlap, overlap_warnings
from bpcore.diagnostics.sufficiency import ONLY_IF_EARLIER, better_populations
from bpcore.moved import renamed_fields
from bpcore.nuisance.density_ratio import differences
from bpcore.nuisance.models import NuisanceModels
from bpcore.nuisance.propensity import PropensityModel
from bpcore.nuisance.support import Support
from bpcore.nuisance.weighting import Weighting
from bpcore.numerics.arrays import Bools, Floats
from bpcore.outcome.kinds import OutcomeKind, find_outcome, outcome_kind
from bpcore.outcome.limits import Limits
from bpcore.outcome.point_masses import dominant_mass
from bpcore.settings import Settings
from bpcore.weights import OVERLAP, WeightedRows, left_out

# Missing outcomes are warned of above this share of an arm, or this difference between two arms.
_MANY_MISSING, _UNEVEN_MISSING = 0.2, 0.05
# However high the required FCR, an average over more flagged people than this is extrapolated.
_EXTRAPOLATED_SHARE = 0.05


@stored("profile")
@renamed_fields(full_weigher="models", scale="limits")
@dataclass(frozen=True, kw_only=True)
class Profile:
    encoder: Encoder
    arms: tuple[str, ...]
    group_labels: tuple[str, ...]
    group_column: str | None
    propensity_known: bool
    support: Support
    overlap: Records
    balance: Records
    dropped: dict[str, int]
    warnings: tuple[str, ...]
    # These came with format 2, or later.
    models: NuisanceModels | None = None
    limits: Limits = Limits()  # noqa: RUF009 (frozen)
    horizon: float | None = None
    event_label: EventLabel | None = None
    notes: tuple[str, ...] = ()
    doses: Doses | None = None
    timeline: Timeline | None = None
    # Since format 5, these two stand in `models`.
    propensity_model: PropensityModel | None = None
    floor: Floats | None = None
    # What a study did to its file's codes before the fit. Only a served model does it again.
    recode: dict[str, dict[str, str | None]] | None = None

    @property
    def nuisances(self) -> NuisanceModels:
        if self.propensity_model is None or self.floor is None:
            return cast(NuisanceModels, self.models)
        models = self.models or NuisanceModels(self.floor, self.support.rare_below)
        return replace(models, propensity=self.propensity_model)

    @property
    def outcome(self) -> OutcomeKind:
        return outcome_kind(self.limits, self.horizon, self.event_label)

    @property
    def date_column(self) -> str | None:
        """Where new rows may give their date, if it bears on the answers."""
        context = self.nuisances.context
        bears = context is not None and (context.slope or context.season.any())
        return self.timeline.column if bears and self.timeline else None

    @property
    def flagged_shares(self) -> Floats:
        return np.array([one.get("flagged_share", one["rare_share"]) for one in self.overlap])

    def extrapolated(self, fcr: float) -> dict[str, float]:
        """The share of people flagged, for the arms whose averages are extrapolated to them."""
        violated = {violation.arm for violation in self.nuisances.violations}
        return {
            self.arms[arm]: share
            for arm, share in enumerate(self.flagged_shares.tolist())
            if share > (0 if arm in violated else min(fcr, _EXTRAPOLATED_SHARE))
        }

    @property
    def violation_records(self) -> Records:
        return tuple(
            {
                "arm": self.arms[violation.arm],
                "rule": violation.rule.words,
                "people": violation.people,
                "had": violation.had,
            }
            for violation in self.nuisances.violations
        )


def describe(weighting: Weighting, rows: WeightedRows[Cohort], settings: Settings) -> Profile:
    """`rows` are those that the bounds are fitted on."""
    cohort, nuisances = weighting.rows.data, weighting.models
    support = Support.fit(cohort, rows.data, nuisances.rare_below)
    balanced = balance(weighting.rows, rows)
    overlaps = overlap(weighting, rows, balanced)
    way_out = ""
    if any(record["rare_share"] > settings.fcr for record in overlaps):
        better = better_populations(weighting, settings)
        if better:
            way_out = f" The rows speak better for {', or '.join(better)}, {ONLY_IF_EARLIER}."
    outcome, limit_notes = find_outcome(
        cohort,
        weighting.splits.training,
        settings.outcome_range,
        settings.side,
        weighting.transform,
    )
    missing_notes, missing_warnings = _missing_outcomes(cohort)
    return Profile(
        encoder=cohort.encoder,
        arms=cohort.arms,
        group_labels=cohort.group_labels,
        group_column=cohort.group_column,
        propensity_known=cohort.randomised,
        support=support,
        overlap=overlaps,
        balance=balanced,
        dropped=cohort.dropped,
        warnings=(
            *cohort.warnings,
            *_positivity_warnings(nuisances, cohort.arms),
            *missing_warnings,
            *_target_warnings(cohort, weighting.reached),
            *context_warnings(cohort),
            *undated_warnings(cohort),
            *dependence_warnings(cohort, cohort.measures, {}),
            *overlap_warnings(overlaps, settings.fcr, settings.coupled, way_out),
        ),
        models=nuisances,
        limits=outcome.limits,
        horizon=cohort.horizon,
        event_label=cohort.event_label,
        doses=cohort.doses,
        timeline=cohort.timeline,
        notes=(
            *cohort.notes,
            *context_notes(cohort, nuisances.context),
            *_population_note(weighting),
            *missing_notes,
            *limit_notes,
            *weighting.scale_notes,
        ),
    )


def _positivity_warnings(nuisances: NuisanceModels, arms: tuple[str, ...]) -> list[str]:
    flagged = (
        " The rows cannot say what that arm does to them, so it is flagged for them, and "
        "the average effect only extrapolates to them."
    )
    found = [
        violation.sentence(f"had arm {quote(arms[violation.arm])}") + flagged
        for violation in nuisances.violations
    ]
    for violation in nuisances.observation.violations if nuisances.observation else ():
        who = f"people in arm {quote(arms[violation.arm])}"
        found.append(violation.sentence("had an outcome recorded", who) + flagged)
    return found


def _population_note(weighting: Weighting) -> list[str]:
    cohort, nuisances = weighting.rows.data, weighting.models
    if cohort.target is not None:
        return [f"The FCR and the effects are for the target's people. {differences(cohort)}"]
    if nuisances.population_arm is not None:
        label = nuisances.population_label(cohort.arms)
        return [f"The FCR applies to people like those in arm {quote(label)}."]
    share = np.average(
        ~left_out(OVERLAP, weighting.rows.nuisance.rare), weights=cohort.design_weight
    )
    note = f"The FCR applies to the {share:.0%} of people for whom no arm is rare."
    return [note] if nuisances.population == OVERLAP else []


def _target_warnings(cohort: Cohort, reached: Bools | None) -> list[str]:
    if reached is None or reached.all():
        return []
    return [
        f"The rows cannot speak for {1 - reached.mean():.0%} of the target's people. "
        "They are flagged, and the FCR and the average effect are only for the others. "
        f"{differences(cohort)}"
    ]


def dominant_mass_warnings(rows: WeightedRows[Cohort], fcr: float) -> list[str]:
    return [
        f"Nearly every outcome in arm {quote(label)} is {figure(value)}, so that value "
        "alone meets the required FCR. Such bounds miss everyone whose outcome is anything else, "
        "and say nothing of who they are. Use each person's chance and mean, or a lower FCR."
        for label, own in zip(rows.data.arms, map(rows.of_arm, range(rows.arm_count)), strict=True)
        if (value := dominant_mass(own.data.y, own.weights.importance, fcr)) is not None
    ]


def _missing_outcomes(cohort: Cohort) -> tuple[list[str], list[str]]:
    """A note, or where the assumption bears much weight, a warning."""
    if cohort.recorded.all():
        return [], []
    rows = np.bincount(cohort.arm)
    shares = np.bincount(cohort.arm, ~cohort.recorded) / rows
    by_arm = (
        f"{share:.1%} of arm {quote(arm)}" for arm, share in zip(cohort.arms, shares, strict=True)
    )
    overall = 1 - cohort.recorded.mean()
    by_chance = 2 * np.sqrt(overall * (1 - overall) * 2 / rows.min())
    uneven = np.ptp(shares) > max(_UNEVEN_MISSING, by_chance)
    sentence = (
        f"In training, the outcome is missing for {' and '.join(by_arm)}. Those who were seen are "
        "weighted to stand for those who were not. This assumes that, among people with the same "
        "covariates and arm, going missing has nothing to do with the outcome."
    )
    if uneven:
        return [], [f"{sentence} The shares differ by arm, which puts that in doubt."]
    if shares.max() > _MANY_MISSING:
        return [], [f"{sentence} With so many missing, the bounds rest heavily on that."]
    return [sentence], []
