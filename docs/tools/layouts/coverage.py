"""The tables of whether the FCR holds."""

from statistics import mean

from docs.tools.layouts.cells import FCRS_WITH_ERRORS, Row, cell, columns, grouped, layout, plain
from docs.tools.markdown import table

_LEVELS = (0.01, 0.05, 0.1)
_REQUIRED = ["required 0.01", "0.05", "0.1"]
# In words: the design or None for all, the start of the method's name, and how to sum them up.
_REQUIREMENTS = {
    "effects: the worst design": (None, "effect", max),
    '`"split"`, linear, true propensities: the mean of the designs': (None, "split", mean),
    "groups of unequal noise, `calibrate_groups`: the worst": ("groups", "calibrate", max),
    "those groups, not asked for": ("groups", "defaults", max),
    "a hidden odds ratio of 2, `hidden_confounding=2`": ("hidden", "hidden", max),
    "that odds ratio, not asked for": ("hidden", "defaults", max),
}


@layout("fcr.designs")
def _designs(rows: list[Row]) -> str:
    rows = [row for row in rows if row["method"] == "defaults"]
    found, repeats = grouped(rows, "design", "required"), max(row["fits"] for row in rows)

    def worst(design: str, level: float) -> str:
        if (design, level) not in found:
            return "refused"
        row = max(found[design, level], key=lambda row: row["fcr"])
        refused = repeats - row["fits"]
        return cell("{fcr:.3f} ({fcr_se:.3f})", **row) + f", {refused} refused" * (refused > 0)

    lines = ([one, *(worst(one, level) for level in _LEVELS)] for one in grouped(rows, "design"))
    return table(["design", *_REQUIRED], lines)


@layout("fcr.requirements", "fcr.designs")
def _requirements(rows: list[Row]) -> str:
    lines = []
    for words, (design, method, summary) in _REQUIREMENTS.items():
        own = (r for r in rows if design in (None, r["design"]) and r["method"].startswith(method))
        by_level = grouped(own, "required")
        rates = (summary([row["fcr"] for row in by_level[level]]) for level in _LEVELS)
        lines.append([words, *(f"{rate:.3f}" for rate in rates)])
    return table(["requirement", *_REQUIRED], lines)


plain(
    "observational.confidence",
    {
        "design": "{design}",
        "refused": "{refused:.0%}",
        "met the FCR or refused": "{met_or_refused:.0%}",
    },
)


@layout("pairs.weights")
def _pairs(rows: list[Row]) -> str:
    lines = []
    for option in grouped(rows, "first"):
        own = [row for row in rows if option in (row["first"], row["second"])]
        fcrs, covers = ([row[key] for row in own] for key in ("fcr", "covers"))
        lines.append(
            [
                f"`{option}`",
                str(sum(row["fits"] for row in own)),
                f"{mean(fcrs):.3f} ({max(fcrs):.3f})",
                f"{mean(covers):.0%} ({min(covers):.0%})",
                f"{sum(row['off'] for row in own)} of {len(own)}",
            ]
        )
    header = ["FCR: mean (worst pair)", "the interval covers: mean (worst pair)", "pairs off"]
    return table(["option", "fits", *header], lines)


plain(
    "context.confounded",
    {"design": "{design}", "the effect's interval covers": "{covers:.0%}"}
    | {"FCR, first arm": "{fcr_first:.3f} ({se_first:.3f})"}
    | {"last arm": "{fcr_last:.3f} ({se_last:.3f})", "the effect's bias": "{effect_bias:.3f}"},
)
plain(
    "context.idle",
    {"named": "{given}", "the bounds' width": "{width:.3f}"}
    | {"the effect's interval": "{interval:.3f}"},
)


@layout("observational.gaps")
def _violations(rows: list[Row]) -> str:
    sizes = list(grouped(rows, "rows"))
    lines = (
        [kind, *(f"{row['harmed_unflagged']:.1%}" for row in own)]
        + [f"{1 - row['others_unflagged']:.1%}" for row in own]
        for kind, own in grouped(rows, "gap").items()
    )
    header = (f"{who}, of {size}" for who in ("unflagged", "others flagged") for size in sizes)
    return table(["the kind", *header], lines)


plain(
    "observational.randomised",
    {"rows x covariates": "{design}", "a violation is reported": "{gap_reported:.0%}"}
    | {"people flagged": "{flagged:.1%}"},
)


@layout("observational.weights", "observational.weights", "observational.populations")
def _weights(weights: list[Row], populations: list[Row]) -> str:
    named = [
        row | {"design": f'poor overlap, population `"{row["population"]}"`'} for row in populations
    ]
    return columns(weights + named, {"design": "{design}"} | FCRS_WITH_ERRORS)


plain(
    "observational.lalonde",
    {"refused": "{refused:.0%}"}
    | FCRS_WITH_ERRORS
    | {"mean widths, dollars": "{width_0:,.0f} and {width_1:,.0f}"},
)
