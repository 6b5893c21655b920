"""Judge a fitted model on test rows: its bounds, its chances and the choices that it makes.

In: a fitted `PotentialOutcomeBounds`, and rows that it never saw.
Out: an `Evaluation` of the bounds, and an `Appraisal` of everything else.
Imports: `answers`, `bounds` and all below them.
"""

from bpcore.conformal.rates import Estimate
from bpcore.evaluation.all_rows import AllRows, cross_fit
from bpcore.evaluation.appraisal import Appraisal, appraise
from bpcore.evaluation.balance import Balance, Weighed, weigh_up
from bpcore.evaluation.checks import ChanceBin
from bpcore.evaluation.choices import Advice, Decision
from bpcore.evaluation.misses import (
    ArmResult,
    Evaluation,
    JudgedModel,
    JudgedRows,
    arm_result,
    evaluate,
    judge_rows,
)
from bpcore.evaluation.periods import Period, followed_as, judgeable_dates, period_of
from bpcore.evaluation.pooling import pooled, record_type, records_of
from bpcore.evaluation.rows import Rows, simple_rule
from bpcore.evaluation.spending import Plan
from bpcore.evaluation.together import JointAdvice, JudgedTogether, advise_jointly, prediction_of
from bpcore.outcome.number import Curves

__all__ = [
    "Advice",
    "AllRows",
    "Appraisal",
    "ArmResult",
    "Balance",
    "ChanceBin",
    "Curves",
    "Decision",
    "Estimate",
    "Evaluation",
    "JointAdvice",
    "JudgedModel",
    "JudgedRows",
    "JudgedTogether",
    "Period",
    "Plan",
    "Rows",
    "Weighed",
    "advise_jointly",
    "appraise",
    "arm_result",
    "cross_fit",
    "evaluate",
    "followed_as",
    "judge_rows",
    "judgeable_dates",
    "period_of",
    "pooled",
    "prediction_of",
    "record_type",
    "records_of",
    "simple_rule",
    "weigh_up",
]
