"""What the page says of one person under the study's budget."""

from dataclasses import replace

import pandas as pd

from bpcore.data.figures import figure
from bpcore.storage.threshold import at_threshold
from tasks.present.app.release import Release


def spending_words(release: Release, person: pd.DataFrame, aim_is_edited: bool) -> str | None:
    """`person` has been recoded already."""
    usage = release.served.usage
    if usage.costs is None:
        return None
    if aim_is_edited:
        return "The study's budget was set for its own aim, and says nothing of an edited one."
    if person[usage.cost_columns].isna().any(axis=None):
        return "Give the cost, to see whether the study's budget pays for this person."
    offered = replace(release.served, usage=replace(usage, recode={})).offers(person)
    arm, cost, _, reason = at_threshold(offered, usage.threshold, person.index).iloc[0]
    limit = "At the study's costs" + " and budget" * (usage.threshold is not None)
    if arm is None:
        return f"{limit}, no treatment can be chosen ({reason})."
    return f"{limit}: {release.named(arm)}, which costs {figure(cost, 6)} ({reason})."
