"""Spend a budget for the most gain: a multiple-choice knapsack, on plain arrays.

Each person starts on their cheapest option, and may move up the upper convex hull of their costs
and gains. Buying everyone's steps in order of cost per unit of gain solves the linear program
(Sinha and Zoltners, 1979), as in `maq` (Sverdrup, Wu, Athey and Wager, 2025).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.policy.options import Options

# Two hundred costs of 0.1 fit a budget of 20, though their sum in binary is a little more.
ROUNDING = 1e-12
# Prices this close are one price: like people's predictions may differ in their last digits.
_TIE = 1e-9


@dataclass(frozen=True)
class Steps:
    """Every step up every hull, in the order in which they are bought."""

    # For each person: their cheapest option, and what it costs.
    start: Ints
    least: Floats
    # For each step.
    person: Ints
    source: Ints
    option: Ints
    cost: Floats
    # Its cost per unit of gain.
    price: Floats
    # A number that the steps at one price share. They stand in the order of the rows.
    tie: Ints

    @classmethod
    def of(cls, options: Options) -> Self:
        """Everyone needs an allowed option."""
        gain, cost = options.merit, np.broadcast_to(options.cost, options.merit.shape)
        least = np.where(options.allowed, cost, np.inf).min(axis=1)
        start = options.only(cost == least[:, None]).choose()
        who, at, paid, found = np.arange(len(gain)), start, np.zeros(len(gain)), []
        for _ in range(gain.shape[1] - 1):
            more, dearer = (of[who] - of[who, at][:, None] for of in (gain, cost))
            upward = options.allowed[who] & (more > 0) & (dearer > 0)
            with np.errstate(over="ignore"):
                prices = np.divide(dearer, more, out=np.full(more.shape, np.inf), where=upward)
            price = prices.min(axis=1)
            # Of options in a straight line the nearest comes first, which makes the steps small.
            to = np.where(prices <= price[:, None] * (1 + ROUNDING), dearer, np.inf).argmin(axis=1)
            moves = np.flatnonzero(np.isfinite(price))
            # Rounding must not put a person's later step before an earlier one.
            who, to, paid = who[moves], to[moves], np.maximum(price, paid)[moves]
            found.append((who, at[moves], to, dearer[moves, to], paid))
            at = to
        columns = [np.concatenate(column) for column in zip(*found, strict=True)]
        order = np.argsort(columns[-1], kind="stable")
        rising = columns[-1][order]
        tie = np.cumsum(np.diff(rising, prepend=rising[:1]) > _TIE * rising)
        order = order[np.argsort(tie * len(order) + order, kind="stable")]
        person, source, option, cost, price = (column[order] for column in columns)
        return cls(start, least, person, source, option, cost, price, tie)

    def within(self, budget: float) -> Bools:
        """Which steps are bought. One that does not fit is passed over, with that person's later
        ones, and what is left goes on down the line."""
        bought = np.zeros(len(self.cost), dtype=bool)
        left = budget * (1 + ROUNDING) - self.least.sum(dtype=np.longdouble)
        waiting = np.arange(len(self.cost))
        while len(waiting):
            spent = np.cumsum(self.cost[waiting], dtype=np.longdouble)
            count = int(spent.searchsorted(left, side="right"))
            bought[waiting[:count]] = True
            left -= spent[count - 1] if count else 0
            waiting = waiting[count:]
            too_dear = waiting[self.cost[waiting] > left]
            first = np.full(len(self.start), len(self.cost))
            np.minimum.at(first, self.person[too_dear], too_dear)
            waiting = waiting[waiting < first[self.person[waiting]]]
        return bought

    def shares(self, spend: float, weight: Floats) -> Floats:
        """How much of each step a weighted sum of costs buys. Those that tie share by lot."""
        costs = np.bincount(self.tie, weight[self.person] * self.cost)
        left, slack = spend - weight @ self.least - (np.cumsum(costs) - costs), _TIE * spend
        whole = (left >= costs - slack) & (spend > weight @ self.least + slack)
        return np.divide(left, costs, out=1.0 * whole, where=~whole & (left > slack))[self.tie]

    def price_within(self, spend: float, weight: Floats) -> float:
        """The highest price at which every step can be bought; infinite if all of them can."""
        short = self.price[self.shares(spend, weight) < 1]
        return float(short.min() * (1 - _TIE)) if len(short) else np.inf

    def chosen(self, bought: Bools) -> Ints:
        """Each person's option."""
        last = np.full(len(self.start), -1)
        np.maximum.at(last, self.person[bought], np.flatnonzero(bought))
        return np.where(last < 0, self.start, np.append(self.option, 0)[last])

    def mixed(self, shares: Floats, options: int) -> Floats:
        """(rows, options): each person's chance of each option, where steps are bought in part."""
        found = np.eye(options)[self.start]
        np.add.at(found, (self.person, self.option), shares)
        np.subtract.at(found, (self.person, self.source), shares)
        return found

    def ranks(self) -> Floats:
        """Each person's place in the line, from 1, by their first step. NaN if they have none."""
        firsts = self.person[self.source == self.start[self.person]]
        ranks = np.full(len(self.start), np.nan)
        ranks[firsts] = np.arange(1, len(firsts) + 1)
        return ranks
