"""The tables of effects, chances, times, doses and rules."""

from benchmarks.simple_rule import DESIGNS
from docs.tools.layouts.cells import FCRS, Row, columns, grouped, layout, plain
from docs.tools.markdown import table

_OVER_NOISE = {"width over the noise's": "{width:.2f}"}
_COVERS = {"the effect's interval covers": "{covers:.0%}"}
plain(
    "change.dates",
    {"change": "{change}", "`dates`": "{dates}", "change found": "{found:.0%}"}
    | {"today's FCR, arm 0": "{fcr_0:.3f}", "arm 1": "{fcr_1:.3f}"}
    | _OVER_NOISE,
)
plain("change.target", {"`target`": "{target}"} | FCRS | _OVER_NOISE | _COVERS)
plain(
    "change.rotterdam",
    {
        "with": "{with}",
        "GBSG's patients flagged": "{flagged:.0%}",
        "short of their bound": "{in_gbsg:.3f}",
        "effect, days": "{estimate:.0f} ({low:.0f} to {high:.0f})",
    },
)

plain(
    "effects.averages",
    {"design": "{design}", "refused": "{refused:.0%}", "covers": "{covers:.0%}"}
    | {"warns": "{warned:.0%}", "does either": "{covers_or_warns:.0%}"}
    | {"bias": "{bias:.2f}", "width": "{width:.2f}"},
    "effects.crowded",
    "effects.hard",
)
plain("effects.groups", {"design": "{design}", "covers": "{covers:.1%}", "width": "{width:.2f}"})
plain(
    "effects.recommendations",
    {"design": "{design}", "recommended": "{recommended:.1%}", "wrongly": "{wrongly:.1%}"},
)
plain("effects.clusters", {"design": "{design}"} | FCRS | _COVERS)


@layout("effects.trials")
def _trials(rows: list[Row]) -> str:
    def effect(row: Row) -> str:
        return "{estimate:.3g} ({low:.3g} to {high:.3g})".format(**row)

    rows = [row | {"effect": "control" if row["low"] is None else effect(row)} for row in rows]
    cells = {"trial": "{trial}", "arm": "{arm}", "FCR in new clusters": "{held_out_fcr:.3f}"}
    return columns(rows, cells | {"average effect": "{effect}"})


plain(
    "decisions.chances",
    {
        "data": "{data}",
        "chance against the observed share, by tenths": "{by_tenths:.3f}",
        "distance from the true chance (the classifier's)": "{from_truth:.3f} ({classifier:.3f})",
        "recommended at `risk=0.1` (by the true chances)": "{advised:.0%} ({truth_advises:.0%})",
        "unsafe among them": "{unsafe:.3f}",
        "`correlation=0`: FCR at 0.05": "{fcr_effect:.3f}",
        "its width over the default's": "{width_ratio:.2f}",
    },
)
plain(
    "decisions.average",
    {"the outcome is": "{design}", "ours covers": "{covers:.0%}", "our width": "{width:.3f}"}
    | {"warned": "{warned:.0%}", "DoubleML covers": "{doubleml_covers:.0%}"}
    | {"its width": "{doubleml_width:.3f}"},
)
plain(
    "decisions.twins",
    {"training rows": "{rows}", "ours": "{ours:.4f}"}
    | {"logistic regression": "{logistic:.4f}", "boosted trees": "{boosting:.4f}"},
)


@layout("simple_rule.rules")
def _rules(rows: list[Row]) -> str:
    # Where the design has no rule, there is none to find.
    rows = [row if DESIGNS[row["design"]][1] else row | {"found": None} for row in rows]
    cells = {"design": "{design}", "fits": "{fits}", "split": "{split}"}
    return columns(rows, cells | {"true rule found": "{found}"})


plain(
    "survival.generated",
    {"times": "{design}", "censored": "{censored:.0%}", "required": "{required}"}
    | FCRS
    | {"mean bound over the best possible": "{of_true_0:.2f}, {of_true_1:.2f}"}
    | {"mean error of the chance of reaching the horizon": "{chance_error:.3f}"},
)


@layout("survival.real")
def _real_times(rows: list[Row]) -> str:
    def worst(row: Row) -> Row:
        fcr, arm = max((row[key], key[3:]) for key in row if key[:4] == "fcr_" and row[key])
        return row | {"fcr": fcr, "se": row[f"se{arm}"]}

    cells = {"study": "{data}", "refused": "{refused:.0%}", "horizon, days": "{horizon:,.0f}"}
    cells |= {
        "worst arm's estimated FCR": "{fcr:.3f} ({se:.3f})",
        "Brier score: ours": "{ours:.4f}",
    }
    cells |= {"Cox model": "{cox:.4f}", "random survival forest": "{forest:.4f}"}
    return columns(map(worst, rows), cells)


plain(
    "causes.generated",
    {"causes": "{design}"}
    | FCRS
    | {"mean error": "{chance_error:.3f}", "of the worst cause": "{worst_cause:.3f}"}
    | {"of the worst cause and arm": "{worst_cause_and_arm:.3f}"}
    | {"effects' intervals that cover": "{effect_covered:.0%}"},
)
plain(
    "causes.rotterdam",
    {"cause": "{cause}", "mean chance": "{mean_chance:.3f}"}
    | {"Aalen-Johansen estimate": "{aalen_johansen:.3f}", "Brier score: ours": "{brier:.4f}"}
    | {"cause-specific Cox models": "{brier_cox:.4f}"},
)


@layout("doses.fcr")
def _dose_fcrs(rows: list[Row]) -> str:
    def span(
        own: list[Row], ending: str | tuple[str, ...], key: str = "fcr", form: str = ".3f"
    ) -> str:
        values = [row[key] for row in own if row["level"].endswith(ending) and row[key] is not None]
        return " to ".join(dict.fromkeys(format(end(values), form) for end in (min, max)))

    places = {
        "at the levels": ".0",
        "midway between": ".5",
        "at the 3rd and 97th centile": ("rd", "th"),
    }
    lines = (
        [
            design,
            *(span(own, ending) for ending in places.values()),
            span(own, ".0", "flagged", ".0%"),
        ]
        for design, own in grouped(rows, "design").items()
    )
    return table(["design", *places, "flagged, at the levels"], lines)


plain(
    "doses.width",
    {"design": "{design}", "method": "{method}", "mean width": "{width:.2f}"}
    | {"over the noise's": "{ratio:.2f}", "FCR": "{fcr:.3f}"},
)
plain(
    "doses.recommended",
    {"design": "{design}", "recommended": "{recommended:.0%}", "allowed": "{allowed:.0%}"}
    | {"unsafe at `dose`": "{unsafe at dose:.3f}", "at `dose_low`": "{unsafe at dose_low:.3f}"}
    | {"at `dose_high`": "{unsafe at dose_high:.3f}"},
)
plain(
    "doses.curve",
    {"design": "{design}", "one level": "{each level:.0%}", "all at once": "{all levels:.0%}"},
)
plain(
    "doses.seconds",
    {"design": "{design}", "CPU seconds": "{doses:.1f}", "over two arms'": "{ratio:.2f}"},
)
plain(
    "doses.nmes",
    {"pack-years": "{dose}", "flagged": "{flagged:.0%}"}
    | {"FCR of the unflagged": "{fcr:.3f} ({se:.3f})", "their mean width": "{width:,.0f}"},
)


plain(
    "shyness.recommended",
    {"design": "{design}", "risk": "{risk}", "qualify": "{qualify:.0%}"}
    | {"recommended": "{recommended:.0%}", "their true risk": "{unsafe:.3f}"},
)
plain(
    "finding.harmed",
    {"outcome": "{outcome}", "the harm is confirmed": "{confirmed:.0%}"}
    | {"and the rule gives that arm to them": "{contradicts:.0%}"}
    | {"or the library's rule does": "{library_contradicts:.0%}"}
    | {
        "the rule gives them the control": "{spares:.0%}",
        "it names a doubt or a tie": "{in_doubt:.0%}",
    },
)
plain(
    "finding.alike",
    {"effect": "{effect}", "outcome": "{outcome}", "a split is claimed": "{split:.0%}"}
    | {"by the library": "{library_split:.0%}", "an arm is called better": "{better:.0%}"}
    | {"or by the library": "{library_better:.0%}"},
)
plain(
    "finding.aspirin",
    {"run": "{run}", "effect (95% interval)": "{estimate:.2f} ({low:.2f} to {high:.2f})"},
)


plain(
    "joint.designs",
    {
        "outcomes": "{outcomes}",
        "correlation": "{correlation}",
        "FCR (s.e.)": "{fcr:.3f} ({se:.3f})",
        "if divided": "{fcr_divided:.3f}",
        "width over divided": "{width:.3f}",
        "the chance's error": "{chance_error:.3f}",
        "if multiplied": "{product_error:.3f}",
    },
)
plain(
    "joint.harmed",
    {
        "the harm sets in": "{harm}",
        "rows": "{rows}",
        "recommended the drug": "{given:.0%}",
        "of whom bleed": "{bleed:.1%}",
        "are of that third": "{prone:.1%}",
        "fits over the risk": "{over_risk:.0%}",
        "bleed, if the first outcome alone decides": "{bleed_alone:.1%}",
    },
)
plain("joint.seconds", {"timed": "{timed}", "the one outcome": "{alone}", "ratio": "{ratio:.2f}"})


@layout("joint.pairs")
def _joint_pairs(rows: list[Row]) -> str:
    low, high = (pick(rows, key=lambda row: row["fcr"]) for pick in (min, max))
    return (
        f"Beside each of {len(rows)} other options, and with a second outcome that is often "
        f"missing, the mean joint FCR ran from {low['fcr']:.3f} (`{low['option']}`) to "
        f"{high['fcr']:.3f} (`{high['option']}`, s.e. {high['se']:.3f})."
    )
