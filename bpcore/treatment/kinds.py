"""Which kind a treatment is. Nothing else asks."""

from typing import TypeAlias

from bpcore.data.doses import Doses
from bpcore.treatment.arms import ByArms
from bpcore.treatment.doses import ByDose

TreatmentKind: TypeAlias = ByArms


def treatment_kind(doses: Doses | None) -> TreatmentKind:
    return ByArms() if doses is None else ByDose(doses)
