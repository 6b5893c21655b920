"""Recommend an arm only if it meets every outcome's risk, and say which outcome ruled one out."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from bpcore.data.names import about_outcome, listing, quote
from bpcore.effects.forecast import HeldOut
from bpcore.effects.together import complete_weights
from bpcore.errors import InputError
from bpcore.fitted.intervals import worst_case
from bpcore.fitted.joint import Ends, JointModel
from bpcore.fitted.model import forecast_of
from bpcore.numerics.arrays import Bools, Floats
from bpcore.outcome.model import chances, within
from bpcore.policy.by_bounds import ByBounds
from bpcore.policy.by_risk import ByRisk, check_risk, risk_verdicts
from bpcore.policy.caution import check_each_arm
from bpcore.policy.confirmation import Confirmed, HeldOutMenu, Limit, clear_of, confirm
from bpcore.policy.leads import WITHIN_CHANCE, Leads, clear_leads, leads_by_luck, leads_of
from bpcore.policy.options import Choice, Menu, Options

# How an outcome judges an arm.
MET, UNCONFIRMED, RULED_OUT, _FLAGGED = range(4)


@dataclass(frozen=True)
class JointChoice(Choice):
    # (rows, arms).
    safe: Bools
    unsafe: Bools
    flagged: Bools
    # (rows, arms, outcomes that have a safe range).
    judgement: np.ndarray


@dataclass(frozen=True)
class _Table:
    """Before each risk is confirmed among those who are given an arm."""

    options: Options
    judgement: np.ndarray
    safe: Bools
    unsafe: Bools
    # (rows, arms, limits); and on two last axes, which outcomes answer for each limit.
    chance: Floats
    blamed: Bools


@dataclass(frozen=True)
class ByOutcomes:
    joint: JointModel
    # Of the outcomes that have a safe range, in the model's order.
    ends: dict[str, Ends]
    # One for all together, or each outcome's own. An outcome with none is judged by its bounds.
    risk: float | dict[str, float]
    # Where it is empty, the first of those outcomes decides among the arms that are left.
    worth: dict[str, float]

    @classmethod
    def checked(
        cls, joint: JointModel, safe_ranges: Any, risk: Any = None, worth: Any = None
    ) -> "ByOutcomes":
        ends = {}
        for name, given in _by_outcome("safe_ranges", safe_ranges, list(joint.models)).items():
            with about_outcome(name):
                ends[name] = joint.models[name].profile.outcome.check_range(given)
        if not ends:
            raise InputError("No outcome has a safe range. Say which outcomes count as safe.")
        if isinstance(risk, Mapping | None):
            risk = _by_outcome("risk", risk or {}, list(joint.models), ends)
            for name in risk:
                with about_outcome(name):
                    risk[name] = check_risk(risk[name])
        else:
            risk = check_risk(risk)
        worth = _by_outcome("worth", {} if worth is None else worth, list(joint.models), ends)
        return cls(joint, ends, risk, _checked_worth(worth, list(ends)))

    @property
    def decider(self) -> str:
        return next(iter(self.ends))

    @property
    def weights(self) -> dict[str, float]:
        """What being safe on each outcome counts for, among the arms that are left."""
        return self.worth or {self.decider: 1.0}

    def balance(self, chance: Mapping[str, Floats]) -> Floats:
        return np.sum([worth * chance[name] for name, worth in self.weights.items()], axis=0)

    def choose(self, menus: Mapping[str, Menu], all_safe: Floats | None = None) -> JointChoice:
        """Of the outcomes that have a range. `all_safe` is needed for one risk for all."""
        table = self._table(menus, all_safe)
        flags = np.stack([menus[name].flagged for name in self.ends], axis=-1)
        flagged = np.asarray(flags.any(axis=-1))
        options, judgement, safe = table.options, table.judgement, table.safe
        if self._limits:
            barred = self._confirmed.barred(options, table.chance)
            verdict = barred * np.where(self._confirmed.too_few, UNCONFIRMED, RULED_OUT)
            judgement = np.maximum(judgement, (verdict[..., None] * table.blamed).max(axis=2))
            options, safe = options.only(clear_of(barred)), safe & clear_of(barred)
        reason, shown = self._reasons(options, judgement, flags), ~flagged
        return JointChoice(
            options,
            options.choose(),
            reason,
            safe & shown,
            table.unsafe & shown,
            flagged,
            judgement,
        )

    def _table(self, menus: Mapping[str, Menu], all_safe: Floats | None) -> _Table:
        if isinstance(self.risk, dict):
            table = self._one_by_one(menus)
        else:
            assert all_safe is not None
            table = self._together(menus, all_safe, self.risk)
        options = table.options.only(~np.any([one.flagged for one in menus.values()], axis=0))
        if self.worth:
            chance = {name: menus[name].chance(self.ends[name]) for name in self.worth}
            options = replace(options, merit=self.balance(chance))
        return replace(table, options=options)

    @cached_property
    def _limits(self) -> dict[str | None, Limit]:
        """By outcome, or with None for all together. A risk of 1 is no limit."""
        if isinstance(self.risk, dict):
            return {k: Limit(self._held[k], self.ends[k], r) for k, r in self.risk.items() if r < 1}
        return {None: Limit(self._all_held, (1.0, 1.0), self.risk)} if self.risk < 1 else {}

    @cached_property
    def _confirmed(self) -> Confirmed:
        menus = {name: HeldOutMenu(self.joint.models[name], self._held[name]) for name in self.ends}
        table = self._table(menus, None if isinstance(self.risk, dict) else self._held_chance)
        return confirm(table.options, table.chance, list(self._limits.values()))

    @cached_property
    def _all_held(self) -> HeldOut:
        """The rows with every outcome that has a range, and 1 where all of those are safe."""
        safe = np.prod([within(self._held[k].y, ends) for k, ends in self.ends.items()], axis=0)
        return replace(self._held[self.decider], y=safe, weight=self._complete(self.ends))

    @cached_property
    def _held_chance(self) -> Floats:
        return self.joint.all_safe({k: one.predicted for k, one in self._held.items()}, self.ends)

    def _complete(self, names: Iterable[str]) -> Floats:
        places, dependence = (
            [list(self.joint.models).index(k) for k in names],
            self.joint.dependence,
        )
        own = np.column_stack([dependence.held_out[k].weight for k in places])
        return complete_weights(own, dependence.observed[:, places])

    @cached_property
    def leads(self) -> Leads:
        """Which leads in the balance the training rows' outcomes bear out."""
        if len(self.weights) == 1:
            (name,) = self.weights
            forecast, ends = forecast_of(model := self.joint.models[name]), self.ends[name]
            held_chance = chances(forecast.distribution, forecast.held_out.predicted, ends)
            return leads_of(model, ends, held_chance)
        chance, safe = {}, {}
        for name in self.weights:
            held, forecast = self._held[name], forecast_of(self.joint.models[name])
            chance[name] = chances(forecast.distribution, held.predicted, self.ends[name])
            safe[name] = np.nan_to_num(within(held.y, self.ends[name]))
        held = replace(held, weight=self._complete(self.weights))
        return clear_leads(held, self.balance(safe), self.balance(chance), forecast.odds)

    @cached_property
    def _held(self) -> dict[str, HeldOut]:
        """Of the outcomes that have a range, each with the flags of them all."""
        held = dict(zip(self.joint.models, self.joint.dependence.held_out, strict=True))
        flagged = np.any([held[name].flagged for name in self.ends], axis=0)
        return {name: replace(held[name], flagged=flagged) for name in self.ends}

    @cached_property
    def _policies(self) -> dict[str, ByBounds | ByRisk]:
        assert isinstance(self.risk, dict)
        return {
            name: ByRisk(self.joint.models[name], ends, self.risk[name], each_arm=True)
            if name in self.risk
            else ByBounds(ends)
            for name, ends in self.ends.items()
        }

    def _one_by_one(self, menus: Mapping[str, Menu]) -> _Table:
        tables, judged, verdicts = [], [], []
        for name, policy in self._policies.items():
            tables.append(options := policy.options(menus[name]))
            verdicts.append(policy.verdicts(menus[name], options))
            # With bounds, a flag on one arm leaves the others with nothing to be set against.
            near = (
                options.merit >= 0 if isinstance(policy, ByBounds) else policy.unconfirmed(options)
            )
            judged.append(np.select([options.allowed, near], [MET, UNCONFIRMED], RULED_OUT))
        judgement, (safe, unsafe) = np.stack(judged, axis=-1), np.swapaxes(verdicts, 0, 1)
        options = tables[0].only(np.asarray((judgement == MET).all(axis=-1)))
        limited = [k for k, name in enumerate(self.ends) if name in self._limits]
        chance = np.stack([one.merit for one in tables], axis=-1)[..., limited]
        blamed = np.eye(len(tables), dtype=bool)[limited]
        return _Table(options, judgement, safe.all(axis=0), unsafe.any(axis=0), chance, blamed)

    def _together(self, menus: Mapping[str, Menu], all_safe: Floats, risk: float) -> _Table:
        first, odds, rows = menus[self.decider], forecast_of(self.joint.first).odds, self._all_held
        usual = self.joint.first.profile.nuisances.usual_arms(rows.propensity)
        checks = check_each_arm(rows, worst_case(self._held_chance, usual, odds), (1.0, 1.0), risk)
        threshold = np.array([one.threshold for one in checks])
        too_few = np.array([one.shortfall is not None for one in checks])
        least = worst_case(all_safe, first.usual, odds)
        each = np.stack([menus[name].chance(ends) for name, ends in self.ends.items()], axis=-1)
        # To blame are the outcomes that fail by themselves, or else the one most likely to.
        blamed = (each < 1 - risk) | (each == each.min(axis=-1, keepdims=True))
        verdict = np.select(
            [least >= threshold, too_few & (least >= 1 - risk)], [MET, UNCONFIRMED], RULED_OUT
        )
        safe, unsafe = risk_verdicts(least, all_safe, first.usual, odds, threshold, risk)
        options, judgement = Options(each[..., 0], verdict == MET), verdict[..., None] * blamed
        return _Table(options, judgement, safe, unsafe, least[..., None], blamed[:, :, None])

    def _reasons(self, options: Options, judgement: np.ndarray, flags: Bools) -> np.ndarray:
        """Rows with the same reason share the one string."""
        arms, names = self.joint.first.profile.arms, list(self.ends)
        by_bounds = not (self.worth or self._has_risk(self.decider))
        left = np.minimum(options.allowed.sum(axis=1), 2)
        lucky = np.zeros(len(left), bool)
        if not by_bounds and (left > 1).any():
            lucky = leads_by_luck(self.leads, options)
        lead = f"the {'most room' if by_bounds else 'highest chance'} on {self.decider}"
        openings = "no arm is safe", "the only safe arm", "the best balance" if self.worth else lead
        flagged = np.asarray(flags.any(axis=-1))
        judgement = np.where(flags, _FLAGGED, np.where(flagged[..., None], MET, judgement))
        facts = np.column_stack([left, lucky, *np.swapaxes(judgement, 0, 1)])
        facts = np.ascontiguousarray(facts, dtype=np.uint8)
        _, first, kind = np.unique(
            facts.view(f"V{facts.shape[1]}").ravel(), return_index=True, return_inverse=True
        )

        def words(row: int) -> str:
            by_bounds_too = [not self._has_risk(name) for name in names]
            if flagged[row].all() or flags[row][:, by_bounds_too].any():
                return "flagged"
            parts = [openings[left[row]] + f", but {WITHIN_CHANCE}" * int(lucky[row])]
            if flagged[row].any() and not left[row]:
                parts = ["no unflagged arm is safe"]
            for arm, label in enumerate(arms):
                if flags[row, arm].all():
                    parts.append(f"{label} is flagged")
                    continue
                for name, found in zip(names, judgement[row, arm], strict=True):
                    if found == RULED_OUT:
                        parts.append(f"{name} rules out {label}")
                    elif found == _FLAGGED:
                        parts.append(f"{label} is flagged for {name}")
                    elif found == UNCONFIRMED:
                        parts.append(f"too few rows to confirm the risk of {name} under {label}")
            return "; ".join(parts)

        return np.array([words(row) for row in first], dtype=object)[kind]

    def _has_risk(self, name: str) -> bool:
        return not isinstance(self.risk, dict) or name in self.risk


def _by_outcome(
    key: str, given: Any, names: list[str], ranged: Mapping[str, Ends] | None = None
) -> dict[str, Any]:
    """In the model's order, less any that is None."""
    if not isinstance(given, Mapping):
        raise InputError(
            f"{key} is {given!r}. Give a mapping from outcome to value, with any of "
            f"{listing(names)} as its keys."
        )
    if strange := [name for name in given if name not in names]:
        raise InputError(f"{key} names {listing(strange)}, but the outcomes are {listing(names)}.")
    found = {name: given[name] for name in names if given.get(name) is not None}
    if ranged is not None and (aimless := [name for name in found if name not in ranged]):
        raise InputError(f"{key} names {listing(aimless)}, which has no safe range. Give it one.")
    return found


def _checked_worth(worth: dict[str, Any], names: list[str]) -> dict[str, float]:
    for name, value in worth.items():
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < np.inf:
            raise InputError(
                f"The worth of {quote(name)} is {value!r}. Use a number from 0 up, where being "
                f"safe on {quote(names[0])} is worth 1."
            )
    found = {name: float(value) for name, value in ({names[0]: 1} | worth).items() if value}
    if not found:
        raise InputError("Every worth is 0. Give at least one outcome a worth above 0.")
    return {} if list(found) == names[:1] else found
