"""Competing causes divide the chance of an event before the horizon.

P(cause) = P(any event) x P(cause | an event), so the causes and no event always sum to one. The
second comes from a model of each cause's own hazard (Prentice and others, 1978).
"""

from dataclasses import asdict, dataclass, replace

import numpy as np

from bpcore.codec.packing import stored
from bpcore.conformal.rates import Estimate
from bpcore.data.cohort import Cohort
from bpcore.diagnostics.overlap import Records
from bpcore.effects.aipw import AIPW
from bpcore.errors import InputError
from bpcore.learners.hazards import HazardModel, fit_hazards
from bpcore.learners.location_scale import OutcomePredictions
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.splits import renumbered
from bpcore.outcome.kinds import OutcomeKind
from bpcore.outcome.model import Distribution, chances
from bpcore.settings import Settings
from bpcore.weights import WeightedRows

# Within one of this many steps of time, the causes' hazards are taken to keep their proportions.
_STEPS, _CHUNK_ROWS = 32, 10_000


@stored("causes")
@dataclass(frozen=True)
class Causes:
    count: int
    # For the causes that some training row had: their numbers, and their models.
    seen: Ints
    hazards: tuple[HazardModel, ...]
    # For each cause (None for no event) and arm: its mean `chance`, and its `effect`.
    averages: Records = ()

    def shares(self, X: Floats, log_rates: list[Floats] | None = None) -> Floats:
        """P(cause | an event), shaped (rows, arms, causes). `log_rates` stand in for X's own."""
        knots = np.concatenate([model.clock.knots for model in self.hazards])
        ends = np.quantile(knots, np.arange(1, _STEPS + 1) / _STEPS, method="higher")
        elapsed = [m.clock.elapsed[m.clock.knots.searchsorted(ends, "right")] for m in self.hazards]
        shares = np.zeros((len(X), len(self.hazards[0].fits[0].baseline), self.count))
        for rows in (slice(k, k + _CHUNK_ROWS) for k in range(0, len(X), _CHUNK_ROWS)):
            logs = [r[rows] for r in log_rates or ()] or [
                m.log_rates(X[rows]) for m in self.hazards
            ]
            run = np.stack([np.exp(r) @ time.T for r, time in zip(logs, elapsed, strict=True)], 2)
            steps, falls = np.diff(run, prepend=0), np.diff(-np.expm1(-run.sum(axis=2)), prepend=0)
            first = np.einsum("racs,ras->rac", steps, falls / np.maximum(steps.sum(axis=2), 1e-300))
            shares[rows, :, self.seen] = first / first.sum(axis=2, keepdims=True)
        return shares


def fit_causes(
    rows: WeightedRows[Cohort],
    fold: Ints,
    outcome: OutcomeKind,
    predicted: OutcomePredictions,
    in_own_context: OutcomePredictions,
    distribution: Distribution,
    settings: Settings,
) -> Causes | None:
    """`rows` stand for the whole population, seen or not, and `predicted` is out of fold."""
    data, labels, recorded = rows.data, outcome.causes, rows.data.recorded
    if len(labels) < 2:
        return None
    assert data.cause is not None and outcome.natural_range is not None
    if not len(seen := np.unique(data.cause[data.cause >= 0])):
        raise InputError("No training row had an event before the horizon. Use a longer horizon.")
    sample, fold = data.sample(data.last_known).take(recorded), renumbered(fold[recorded])
    hazards, log_rates = [], []
    for code in seen:
        model, held_out = fit_hazards(sample, data.cause[recorded] == code, fold, settings.seed)
        hazards.append(model)
        log_rates.append(model.log_rates(data.X))
        log_rates[-1][recorded] = held_out
    causes = Causes(len(labels), seen, tuple(hazards))
    shares = causes.shares(data.X, log_rates)
    no_event = chances(distribution, predicted, outcome.natural_range)
    expected = [*np.moveaxis(shares * (1 - no_event[..., None]), -1, 0), no_event]
    own = chances(distribution, in_own_context, outcome.natural_range)[rows.own]
    as_had = [*(shares[rows.own] * (1 - own[:, None])).T, own]
    records, odds = [], settings.hidden_confounding
    for code, label in [*enumerate(labels), (-1, None)]:
        happened = np.where(data.seen, data.cause == code, np.nan)
        averages = AIPW(rows, happened, expected[code], as_had[code]).completing(
            outcome.completed(rows, happened, distribution, in_own_context)
        )
        # With no case at all, an interval would have no width, and claim that there can be none.
        unknown = None if code < 0 or code in seen else Estimate(0.0, -np.inf, np.inf)
        for arm, name in enumerate(data.arms):
            chance = asdict(unknown or averages.mean((1.0, arm), odds=odds))
            records.append(
                {
                    "cause": label,
                    "arm": name,
                    "chance": {key: float(np.clip(value, 0, 1)) for key, value in chance.items()},
                    "effect": asdict(unknown or averages.effect(arm, odds)) if arm else None,
                }
            )
    return replace(causes, averages=tuple(records))
