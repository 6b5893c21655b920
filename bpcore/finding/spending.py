"""The gain curve, as a public method of the estimator."""

import warnings
from dataclasses import asdict

import pandas as pd
from numpy.typing import ArrayLike

from bpcore.answers.methods import Costs, Groups, Propensity, Range, Table, documented_rows
from bpcore.data.costs import read_costs
from bpcore.errors import BoundsWarning
from bpcore.evaluation import Rows
from bpcore.evaluation.spending import Plan, Spending
from bpcore.finding.methods import Findings, Tested
from bpcore.numerics.cores import using_cores


class GainCurves(Findings):
    """The part of `PotentialOutcomeBounds` that judges a budget."""

    @documented_rows
    def gain_curve(
        self,
        X: Table,
        treatment: ArrayLike,
        y: ArrayLike,
        costs: Costs,
        safe_range: Range | None = None,
        better: str | None = None,
        *,
        risk: float | None = None,
        propensity: Propensity = None,
        groups: Groups = None,
        ids: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        event: ArrayLike | None = None,
        clusters: Groups = None,
        dates: Groups = None,
    ) -> pd.DataFrame:
        """What `allocate` gains at each spend, judged on rows that the model never saw.

        These rows become the model's test, as in `evaluate`. `plot("gain")`, `summary` and `report`
        then show the curve too. Like the average effects, it is for the fit's `population` or
        `target`, and counts rows that share an id as one person. `allocate` pays for each row.

        Parameters
        ----------
        X, treatment, y, propensity, groups, ids, sample_weight, event, clusters, dates
            As in `evaluate`.
        {costs}
        {safe_range}
        {gain}

        Returns
        -------
        DataFrame of shape (51, 5), or of one row where there is nothing to buy
            The `spend`, the doubly robust `gain` over the control for all, its 95% interval from
            `low` to `high`, and the gain of the same spend at `random`. All are means a person.
            Its `attrs` hold the `verdict` on whether targeting beats spending at random, the same
            in a word as `targeting`, and the `lead` that it rests on. With a safe range, `unsafe`
            has the share of those served who end outside it, at four spends.

        Raises
        ------
        InputError
            Where the rows are found to have trained the model.
        """
        plan = Plan(read_costs(costs, self._fitted().profile.arms, X), safe_range, risk, better)
        others = propensity, groups, ids, sample_weight, event, clusters, dates
        rows, judged = self._judged_as_new(Rows(X, treatment, y, None, *others))
        with using_cores(self.n_jobs):
            spending = Spending.of(judged, plan)
            table = spending.curve().table()
            table.attrs["unsafe"] = [*map(asdict, spending.checks)]
        table.attrs["population"] = self.model_.profile.nuisances.population_label(self.arms_)
        doubts = self._doubts(rows, judged)
        self._tested = Tested(rows, judged, judged.evaluation(), doubts, plan)
        for message in (*doubts, *spending.warnings()):
            warnings.warn(message.replace("evaluate", "gain_curve"), BoundsWarning, stacklevel=2)
        return table
