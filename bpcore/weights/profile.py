"""What a model remembers of the rows it learnt from, apart from the bounds themselves."""

from dataclasses import dataclass

from bpcore.codec.packing import stored
from bpcore.inputs.cohort import Cohort
from bpcore.inputs.encoder import Encoder
from bpcore.numerics.arrays import Floats
from bpcore.weights.overlap import Records, Support, balance, overlap, overlap_warnings
from bpcore.weights.propensity import PropensityModel
from bpcore.weights.rows import Rows
from bpcore.weights.weighting import Weighting


@stored("profile")
@dataclass(frozen=True)
class Profile:
    encoder: Encoder
    arms: tuple[str, ...]
    group_labels: tuple[str, ...]
    group_column: str | None
    propensity_model: PropensityModel
    propensity_known: bool
    # For each arm, the propensity at which weights are clipped.
    floor: Floats
    support: Support
    overlap: Records
    balance: Records
    dropped: dict[str, int]
    warnings: tuple[str, ...]


def describe(cohort: Cohort, weighting: Weighting, rows: Rows, coupled: bool) -> Profile:
    support, balanced = Support.fit(cohort, rows), balance(cohort, rows)
    overlaps = overlap(cohort, rows, weighting, support, balanced)
    return Profile(
        encoder=cohort.encoder,
        arms=cohort.arms,
        group_labels=cohort.group_labels,
        group_column=cohort.group_column,
        propensity_model=weighting.model,
        propensity_known=cohort.known_propensity is not None,
        floor=weighting.floor,
        support=support,
        overlap=overlaps,
        balance=balanced,
        dropped=cohort.dropped,
        warnings=(*cohort.warnings, *overlap_warnings(overlaps, coupled)),
    )
