"""Which leads the training rows' outcomes bear out. A model's own chances always show some lead."""

from dataclasses import dataclass

import numpy as np

from bpcore.effects.forecast import HeldOut
from bpcore.fitted.model import Model, forecast_of
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.outcome.model import within
from bpcore.policy.options import Options

WITHIN_CHANCE = "the lead is within chance"
# In standard errors.
_CLEAR_LEAD = 2.0


@dataclass(frozen=True)
class Leads:
    # By how much each person's best chance beat every single arm, or 0 if luck could explain it.
    by_person: float
    # (arms, arms): whether the first is shown to beat the second, where the model prefers it.
    beats: Bools
    # For each arm, whether the model's choice is shown to keep more people safe than it does.
    in_share: Bools


def leads_of(model: Model, ends: tuple[float, float], held_chance: Floats) -> Leads:
    safe = within(forecast_of(model).held_out.y, ends)
    return leads_in(model, safe, held_chance, model.profile.limits.better(ends))


def leads_in(model: Model, observed: Floats, expected: Floats, better: int) -> Leads:
    """In any value of the held-out rows of which more is wanted. `better` is 1 where that goes
    with a higher outcome, -1 a lower, and 0 neither."""
    forecast = forecast_of(model)
    leads = clear_leads(forecast.held_out, observed, expected, forecast.odds)
    # The average effect rests on more rows, and on more than which side of an end they fell.
    for arm, effect in enumerate((one for one in forecast.effects if one["group"] is None), 1):
        low, high = sorted((better * effect["low"], better * effect["high"]))
        leads.beats[arm, 0] |= low > 0
        leads.beats[0, arm] |= high < 0
    return leads


def clear_leads(held: HeldOut, observed: Floats, expected: Floats, odds: float) -> Leads:
    arms, best = expected.shape[1], Options(expected, ~held.flagged).choose()
    rivals = np.flatnonzero(~held.flagged.all(axis=0))
    gains = np.zeros(arms)
    gains[rivals] = [_clear_gain(held, observed, expected, best, arm) for arm in rivals.tolist()]
    # These gains do not allow for hidden confounding, as the average effect does.
    beats = np.tile((gains > 0) & (odds == 1), (arms, 1))
    return Leads(float(gains[rivals].min(initial=1.0)) if len(rivals) else 0.0, beats, gains > 0)


def leads_by_luck(leads: Leads, options: Options) -> Bools:
    """Where the chosen arm has not been shown to beat the next best."""
    chosen = options.choose()
    others = np.arange(options.merit.shape[1]) != chosen[:, None]
    return (options.allowed.sum(axis=1) > 1) & ~leads.beats[chosen, options.only(others).choose()]


def _clear_gain(held: HeldOut, observed: Floats, expected: Floats, best: Ints, arm: int) -> float:
    """Of everyone's best arm over this one, wherever it is not flagged."""
    rows, arms = np.arange(len(expected)), expected.shape[1]
    error = observed - expected[rows, held.arm]
    # Each arm's rows stand for everyone.
    share = held.weight / (held.weight.sum() or 1.0) * arms
    rival = np.where(held.flagged[:, arm], best, arm)
    taken = 1.0 * (held.arm == best) - (held.arm == rival)
    gains = taken * error + (expected[rows, best] - expected[rows, rival]) / arms
    gain = share @ gains
    errors = np.bincount(rows if held.unit is None else held.unit, share * (gains - gain / arms))
    return float(gain) if gain > _CLEAR_LEAD * np.linalg.norm(errors) else 0.0
