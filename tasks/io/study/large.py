"""A study of a large table: the columns that its draw goes by, and what its counts then are."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd

from bpcore.data.cohort import NO_OUTCOME_YET
from bpcore.data.groups import Grouping
from bpcore.data.labels import label_text, match_labels
from bpcore.data.names import flag, listing, locate
from bpcore.errors import FCRNotMetError, InputError
from tasks.io.study.by_arm import columns_in, with_real_columns
from tasks.io.study.clusters import cluster_keys, with_every_arm
from tasks.io.study.drawing.census import Basis
from tasks.io.study.drawing.draw import Draw
from tasks.io.study.roles import CHANCE, Roles
from tasks.io.study.row_keys import uniform
from tasks.io.study.schema import Study
from tasks.io.tables.formats import naming
from tasks.io.tables.parts import Parts

NOT_DRAWN = "not drawn"
# By judgement: with fewer rows than this in an arm, a group's own margin is wide or infinite.
_THIN_GROUP = 100


def first_basis(study: Study, parts: Parts) -> Basis:
    """From what the study names. The rest is known only once some rows have been looked at."""
    names, (treatment, *more) = parts.schema.names, study.treatments
    if more or study.counts:
        asked = "Several treatment columns do" if more else "--counts does"
        raise InputError(
            f"{asked} not combine with a folder, or with a table so large that its rows are drawn. "
            "Give one file with a row for each person, and one column that names the arm."
        )
    roles = [treatment, study.outcome, study.id, *study.group_columns, study.event, study.weights]
    roles += [study.start, study.exposure]
    unused = locate([*study.exclude, *(study.potential_outcomes or {}).values()], names)
    covariates = study.covariates or [name for k, name in enumerate(names) if k not in unused]
    id = study.id
    if id is None and study._precedent and study._precedent.id in names:
        id = study._precedent.id
    with naming(parts):
        known = columns_in(with_real_columns(study.propensity, names, "propensity"))
        known += columns_in(with_real_columns(study.costs, names, "cost"))
        return Basis.among(
            names,
            [*filter(None, [*roles, study.clusters, study.dates]), *known, *covariates],
            treatment=treatment,
            outcome=study.outcome,
            id=id,
            clusters=study.clusters,
            weights=study.weights,
        )


def better_basis(draw: Draw, roles: Roles) -> Basis | None:
    """Where the rows showed an id, clusters or unused columns that the draw did not allow for."""
    used = draw.basis
    # A column with no name of its own cannot be found again.
    values = [name for name in roles.read if name in draw.parts.schema.names]
    found = replace(
        Basis.among(draw.parts.schema.names, values, **_columns(used)),
        id=roles.id or used.id,
        clusters=roles.clusters or used.clusters,
    )
    return None if found == used else found


def is_counted_whole(draw: Draw, roles: Roles) -> bool:
    """A person's intervals are joined only among the rows drawn, so the others cannot be told."""
    return draw.is_partial and not roles.intervals


def with_a_fair_test(draw: Draw, usable: pd.DataFrame, roles: Roles, study: Study) -> Draw:
    """Where chance left an arm with no test cluster, the split will move one there. That one's
    undrawn rows are not marked, so none are used. Nor are they where rows have copies, which
    only the drawn rows were searched for."""
    untested = replace(draw, selection=replace(draw.selection, tested=np.zeros(0, np.uint8)))
    if roles.copies:
        return untested
    if not roles.clusters or study.split.test >= 1:
        return draw
    keys = cluster_keys(usable, roles, roles.keys(usable))
    test = uniform(keys, study.seed, "test") < study.split.test
    if (test == with_every_arm(test, keys, roles.arms_of(usable), study.seed)).all():
        return draw
    return untested


def arm_counts(
    usable: pd.DataFrame, roles: Roles, arms: tuple[str, ...], draw: Draw | None
) -> dict[str, dict[str, int]]:
    """`rows`, `people` and `missing_outcomes` in each arm of all the data."""
    if draw and is_counted_whole(draw, roles) and not (draw.is_dose or roles.doses):
        counted = pd.DataFrame.from_dict(draw.selection.arms, orient="index")
        arm = match_labels(pd.Series(counted.index, dtype=object), arms)
        return {label: counted[arm == k].sum().to_dict() for k, label in enumerate(arms)}
    had, found = roles.arms_of(usable), {}
    for label in arms:
        own = usable[had == label]
        stands_for = 1 / own[CHANCE] if draw else pd.Series(1, own.index)
        first = ~pd.Series(roles.keys(own)).duplicated().to_numpy() if roles.id else slice(None)
        found[label] = {
            "rows": round(stands_for.sum()),
            "people": round(stands_for[first].sum()),
            "missing_outcomes": round(stands_for[own[roles.outcome].isna()].sum()),
        }
    return found


def dropped_counts(draw: Draw, roles: Roles, among_drawn: dict[str, int]) -> dict[str, int]:
    if not is_counted_whole(draw, roles):
        return among_drawn
    missing = sum(counts["missing_outcomes"] for counts in draw.selection.arms.values())
    found = draw.selection.dropped | {"no outcome": missing}
    if roles.event or NO_OUTCOME_YET in among_drawn:
        # What a blank means then, only the fit's reading can settle.
        found |= {why: among_drawn.get(why, 0) for why in ("no outcome", NO_OUTCOME_YET)}
    return {why: count for why, count in found.items() if count}


def draw_note(draw: Draw, roles: Roles) -> str:
    chances = draw.selection.chance_of_arm
    usual = min(chances[label] for label in draw.selection.arms)
    more = [label for label in draw.selection.arms if chances[label] > usual]
    unit = "People" if draw.basis.id else "Rows"
    if draw.basis.clusters:
        has_large = len(draw.selection.large_clusters)
        unit = f"{unit} in large clusters, and whole small ones," if has_large else "Clusters"
    note = f"{len(draw.chance):,} of the {draw.rows:,} rows were drawn for the fit. {unit} had a "
    note += f"chance of {100 * usual:.3g}%" + ", or more in the rarer arms" * bool(more)
    note += ", which their weights allow for. "
    if roles.intervals:
        return note + "Every figure, the test FCR too, is from the rows drawn."
    tested = " and the test FCR" * bool(draw.selection.tested.any())
    return f"{note}The totals of rows{tested} are of all the data, and other figures of the draw."


def thin_group_warnings(usable: pd.DataFrame, roles: Roles) -> list[str]:
    """The draw spares rare arms, but not rare groups."""
    assert roles.groups
    grouping = Grouping.fit(usable[roles.groups])
    if grouping.cuts:
        # Each band holds a good share of the rows.
        return []
    cells = (1 / usable[CHANCE]).groupby([usable[roles.groups], roles.arms_of(usable)])
    thin = cells.size()[(cells.size() < _THIN_GROUP) & (cells.mean() >= 2)]
    if not (groups := list(dict.fromkeys(label_text(group) for group, _ in thin.index))):
        return []
    return [
        f"The draw has few rows of the group {listing(groups)}, though the data has several times "
        "as many. Its bounds may be wide or infinite for that reason alone. To use all its rows, "
        f"run a study of its own, with {flag('where', f'{roles.groups}={groups[0]}')}."
    ]


@contextmanager
def refusals_explained(is_partial: bool) -> Iterator[None]:
    """A refusal counts the rows that the fit was given, and may advise collecting more."""
    try:
        yield
    except FCRNotMetError as error:
        if not is_partial:
            raise
        raise FCRNotMetError(
            f"{error} These counts are of the rows that were drawn from a larger table. More rows "
            "help only in an arm that is rare enough to be kept whole."
        ) from error


def _columns(basis: Basis) -> dict[str, str | None]:
    return {role: name for role, name in vars(basis).items() if role != "values"}
