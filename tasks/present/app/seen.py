"""What a model saw of one column of numbers or dates."""

import math
from dataclasses import dataclass

import numpy as np

from bpcore.answers import seen_range
from bpcore.data.encoder import Covariate
from bpcore.data.figures import figure
from tasks.present.app.release import Release


@dataclass(frozen=True)
class Seen:
    covariate: Covariate
    # Each is one person's own value, so the page compares with them and does not show them.
    least: float
    most: float
    # Whether it took only a few whole numbers.
    coded: bool
    # In rising order. A model of an earlier release has none.
    quantiles: np.ndarray

    @classmethod
    def of(cls, covariate: Covariate, release: Release) -> "Seen":
        model, encoder = release.model.model_, release.profile.encoder
        own = np.flatnonzero(encoder.feature_column == encoder.columns.index(covariate.name))
        least, most = seen_range(model)[:, own[0]]
        values = np.empty(0)
        if model.forecast and model.forecast.background:
            X = model.forecast.background.X[:, own]
            values = np.sort(X[X[:, -1] == 0, 0] if covariate.had_missing else X[:, 0])
        if (codes := release.profile.support.coded) is not None:
            coded = bool(codes[own[0]])
        else:
            coded = (least, most) in ((0, 1), (1, 2)) and len(values) > 0 and not (values % 1).any()
        return cls(covariate, least, most, coded and covariate.kind == "number", values)

    @property
    def choices(self) -> list[str]:
        """Of a yes or no that was written as two numbers. Longer codes may be counts."""
        two = self.coded and self.most - self.least == 1
        return [f"{self.least:.0f}", f"{self.most:.0f}"] * bool(two)

    @property
    def usual(self) -> str:
        """About the middle 95%, rounded outwards, so that it is nobody's own value."""
        covariate, values = self.covariate, self.quantiles
        if len(distinct := np.unique(values)) < 2:
            return f"typically {in_units(covariate, covariate.median, 2)}"
        if len(distinct) == 2:
            return f"usually {' or '.join(in_units(covariate, value) for value in distinct)}"
        low, high = values[len(values) // 40], values[-1 - len(values) // 40]
        step = 10.0 ** math.floor(math.log10((high - low or np.ptp(values)) / 5))
        ends = math.floor(round(low / step, 6)) * step, math.ceil(round(high / step, 6)) * step
        return f"usually {' to '.join(in_units(covariate, end, 8) for end in ends)}"


def in_units(covariate: Covariate, value: float, digits: int = 3) -> str:
    """As it would be typed."""
    if covariate.kind == "date":
        return str(np.datetime64(round(value), "D"))
    return figure(value, digits).replace(",", "")
