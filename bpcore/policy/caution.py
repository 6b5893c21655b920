"""Keep luck out of a recommendation by risk: the best-looking arm is partly the luckiest."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betaincinv

from bpcore.conformal.rule import effective_rows, typical_weight
from bpcore.data.figures import figure, round_up
from bpcore.effects.forecast import HeldOut
from bpcore.numerics.arrays import Bools, Floats
from bpcore.policy.options import Options

# The held-out rows must show the risk with this confidence. docs/decisions.md has what it costs.
_CONFIDENCE = 0.8
# An arm's chances err about as a share counted on this part of its rows does.
_PART_OF_ROWS = 0.5
# By judgement: bands of like chance, and the unsafe rows that it takes to tell their weight.
_BANDS, _FEWEST_UNSAFE = 4, 10


@dataclass(frozen=True)
class Check:
    """What the held-out rows say of recommending at some risk."""

    risk: float
    # The least chance to ask for; infinite where none will do.
    threshold: float
    # Where they are only too few to tell: how many times as many rows it would take.
    shortfall: float | None = None

    @property
    def too_few_rows(self) -> str:
        times = figure(round_up(self.shortfall or 1.0))
        return f"too few rows to confirm this risk: about {times} times as many would do"


def shrink_arms(chance: Floats, flagged: Bools, held: HeldOut, held_chance: Floats) -> Floats:
    """Lower each person's better arms towards their mean arm, by the part of the arms' differences
    that noise alone would give (James and Stein, 1961)."""
    if not held.cautious:
        return chance
    arms = range(held_chance.shape[1])
    rows = np.array([held.effective_rows(held.arm == arm) for arm in arms]) * _PART_OF_ROWS
    noise = np.mean(held_chance * (1 - held_chance) / np.maximum(rows, 1))
    kept = max(1 - noise / (held_chance.var(axis=1, ddof=1).mean() + 1e-12), 0.01)
    counted = ~flagged | flagged.all(axis=1, keepdims=True)
    mean = np.average(chance, axis=1, weights=counted, keepdims=True)
    return np.minimum(chance, mean + kept * (chance - mean))


def check_risk_on(
    held: HeldOut, held_chance: Floats, ends: tuple[float, float], risk: float
) -> Check:
    """Try the rule on the held-out rows that had the arm it gives, from the surest downwards."""
    options = Options(held_chance, ~held.flagged)
    arm, chance = options.choose(), options.best_merit
    rows = np.flatnonzero((arm == held.arm) & (chance >= 1 - risk) & (held.weight > 0))
    rows = rows[np.argsort(-chance[rows], kind="stable")]
    weights, unsafe = held.weight[rows], (held.y[rows] < ends[0]) | (held.y[rows] > ends[1])
    rates = np.cumsum(weights * unsafe) / np.cumsum(weights)
    counts = np.cumsum(weights) ** 2 / np.cumsum(weights**2)
    if len(rows):
        counts *= held.effective_rows(rows) / effective_rows(weights)
    if held.allows_for_light_events:
        counts /= _lightness(held, held_chance, ends)
    passes = (_upper_limit(rates, counts) if held.cautious else rates) <= risk
    if risk == 1 or (passes[-1] if len(rows) else not held.cautious):
        return Check(risk, 1 - risk)
    # Rows of equal chance are taken or left together.
    passes[:-1] &= np.diff(chance[rows]) < 0
    if passes.any() or not held.cautious:
        first_left = np.flatnonzero(passes)[-1] + 1 if passes.any() else 0
        return Check(risk, float(np.nextafter(chance[rows[first_left]], 2)))
    # With no row to go by, as if there were half of one, at half the risk.
    rate, count = risk / 2, 0.5
    if len(rows):
        rate, count = max(rates[-1], 1 - chance[rows].mean()), counts[-1]
    factors = np.geomspace(1.1, 1e4, 200)
    enough = factors[_upper_limit(np.full(len(factors), rate), count * factors) <= risk]
    return Check(risk, np.inf, float(enough[0]) if len(enough) else None)


def check_each_arm(
    held: HeldOut, held_chance: Floats, ends: tuple[float, float], risk: float
) -> list[Check]:
    """Where something else decides among the arms, each must show the risk on its own rows."""
    arms = np.arange(held_chance.shape[1])
    alone = (replace(held, flagged=held.flagged | (arms != arm)) for arm in arms)
    return [check_risk_on(rows, held_chance, ends, risk) for rows in alone]


def _lightness(held: HeldOut, held_chance: Floats, ends: tuple[float, float]) -> float:
    """The weight of a row that ends unsafe, over that of a safe one with the same arm and chance.

    Where cases were oversampled, or early events are seldom censored, one more of them would move
    the rate far less than one more typical row would, and so the rows tell that much more.
    """
    unsafe, chance = (
        (held.y < ends[0]) | (held.y > ends[1]),
        held_chance[np.arange(len(held.y)), held.arm],
    )
    ratios = []
    for arm in range(held_chance.shape[1]):
        rows = np.flatnonzero((held.arm == arm) & (held.weight > 0))
        # The safer half, which is where recommendations are made.
        rows = rows[np.argsort(-chance[rows], kind="stable")][: len(rows) // 2]
        for alike in np.array_split(rows, _BANDS):
            if not unsafe[alike].all():
                usual = typical_weight(held.weight[alike[~unsafe[alike]]])
                ratios += (held.weight[alike[unsafe[alike]]] / usual).tolist()
    return min(typical_weight(np.array(ratios)), 1.0) if len(ratios) >= _FEWEST_UNSAFE else 1.0


def _upper_limit(rates: Floats, rows: Floats) -> Floats:
    """Clopper and Pearson's."""
    return betaincinv(rates * rows + 1, np.maximum((1 - rates) * rows, 1e-9), _CONFIDENCE)
