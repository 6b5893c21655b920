"""The few covariates that set one person apart from the population."""

from dataclasses import dataclass

import numpy as np

from bpcore.answers import Profile

_MOST_SHOWN = 4
# Of the largest contribution.
_NEGLIGIBLE = 0.1


@dataclass(frozen=True)
class Reasons:
    """Each list has a figure for each arm that was asked for. The parts add up to `own`."""

    average: list[str]
    # By the covariate's position.
    parts: dict[int, list[str]]
    rest: list[str] | None
    own: list[str]


def reasons_for(profile: Profile, values: np.ndarray, own: np.ndarray) -> Reasons:
    """From contributions shaped (covariates, arms), and the person's means. A yes-or-no outcome is
    told in people out of 100."""
    if (limits := profile.limits).binary:
        step = (limits.observed[1] - limits.observed[0]) / 100
        values, own = values / step, (own - limits.observed[0]) / step
    size = np.abs(values).max(axis=1)
    shown = [k for k in np.argsort(-size)[:_MOST_SHOWN] if size[k] >= _NEGLIGIBLE * size.max()]
    places = 0 if limits.binary else int(np.clip(1 - np.floor(np.log10(size.max() or 1)), 0, 8))
    # Rounded first, so that the reader's own sum comes out.
    average, own = (own - values.sum(axis=0)).round(places), own.round(places)
    parts = values[shown].round(places)
    rest = (own - average - parts.sum(axis=0)).round(places)
    if len(shown) == len(values):
        average, rest = average + rest, 0 * rest

    def written(row: np.ndarray, sign: str = "") -> list[str]:
        return [f"{value:{sign},.{places}f}" if value else "0" for value in row]

    return Reasons(
        written(average),
        {int(k): written(row, "+") for k, row in zip(shown, parts, strict=True)},
        written(rest, "+") if rest.any() else None,
        written(own),
    )
