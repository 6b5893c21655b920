"""The operator's tables."""

from docs.tools.layouts.cells import every_column, layout, plain

layout("solver.one", "solver.fit", "solver.wide")(lambda fit, wide: every_column(fit + wide))

plain("nights.promotions", {"promoted on night": "{night}", "true FCR": "{true_fcr:.3f}"})
plain(
    "large.times",
    {"work": "{work}", "seconds": "{seconds:.1f}", "largest process, GB": "{largest_gb:.2f}"},
    "large.parts",
    "large.release",
)
plain(
    "app.milliseconds",
    {
        "model": "{model}",
        "`POST /predict`": "{json_wait:.0f}",
        "the page, with reasons": "{page_wait:.0f}",
    },
)
plain(
    "support.real",
    {"data": "{data}", "covariates": "{columns}", "rows": "{rows:,}"}
    | {"flagged, %": "{flagged:.2f}", "with only 300 rows": "{flagged_at_300:.2f}"},
)
plain(
    "gate.promoted",
    {"weights": "{weights}", "challenger's true FCR": "{challenger}"}
    | {f"{size:,}": f"{{at_{size}:.1%}}" for size in (25, 50, 100, 200, 400, 1000)},
)
plain(
    "monitor.alarms",
    {
        "weights": "{weights}",
        "years with a false alarm": "{false:.0%}",
        "found, in both arms": "{both arms:.0%}",
        "in one arm only": "{one arm:.0%}",
        "in one arm, after a good year": "{one arm, after a year:.0%}",
    },
)
plain(
    "large.release",
    {
        "work": "{work}",
        "time": "{ratio:.2f}",
        "CPU time": "{cpu_ratio:.2f}",
        "memory": "{memory_ratio:.2f}",
        "target": "{target}",
    },
)
