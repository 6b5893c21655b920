"""The tables of how narrow the bounds are, and why."""

from collections.abc import Callable

from benchmarks.outside_sets import SET_ASIDE
from docs.tools.layouts.cells import FCRS, Row, cell, columns, figure, layout, plain
from docs.tools.markdown import table

_HEADLINE = ("acic7", "acic2017-10", "acic2017-15", "actg175", "jobs2", "star")
_SETS = {"acic2017-": "ACIC 2017, setting ", "actg175": "ACTG 175", "jobs2": "JOBS II"}
_SETS |= {"lei-candes-": "Lei and Candes, ", "star": "STAR", "lalonde": "LaLonde"}
_SETS |= {"acic7": "ACIC 2016, setting 7", "own-": "our design "}


def _set_name(name: str) -> str:
    start = next((start for start in _SETS if name.startswith(start)), "")
    return _SETS.get(start, "") + name.removeprefix(start).replace("-", ", ")


def _width(row: Row | None) -> str:
    if row is None:
        return "refused"
    width = row["width"]
    text = "infinite" if width is None else figure(width) if width >= 100 else f"{width:#.3g}"
    return ("{} ({:.3f})" if row["holds"] else "*{} ({:.3f})*").format(text, row["fcr"])


def _pivot(rows: list[Row], by: str, show: Callable[[Row | None], str]) -> str:
    found = {(row["set"], row[by]): row for row in rows}
    sets, names = (list(dict.fromkeys(keys)) for keys in zip(*found, strict=True))
    lines = ([_set_name(one), *(show(found.get((one, c))) for c in names)] for one in sets)
    return table(["data", *names], lines)


def _is_ours(row: Row) -> bool:
    return bool(row["set"].startswith("own-"))


@layout("outside.headline", "outside.widths")
def _headline(rows: list[Row]) -> str:
    return _pivot([row for row in rows if row["set"] in _HEADLINE], "method", _width)


@layout("outside.others", "outside.widths")
def _others(rows: list[Row]) -> str:
    return _pivot([row for row in rows if not _is_ours(row)], "method", _width)


@layout("outside.ours", "outside.widths")
def _ours(rows: list[Row]) -> str:
    return _pivot([row for row in rows if _is_ours(row)], "method", _width)


@layout("outside.unflagged", "outside.widths")
def _unflagged(rows: list[Row]) -> str:
    named = [
        row
        | {"set": _set_name(row["set"]) + "†" * (row["set"] in SET_ASIDE)}
        | ({"unflagged": "not measured"} if row["unflagged"] is None else {})
        for row in rows
        if row["method"] == "BP"
    ]
    cells = {"data": "{set}", "fits": "{fits}", "FCR of the unflagged": "{unflagged:.3f}"}
    return columns(named, cells | {"of the noisiest tenth": "{noisiest:.3f}"})


@layout("outside.ratios")
def _ratios(rows: list[Row]) -> str:
    means = ("other people's", "set aside", "our designs")
    rows = [
        row | {"set": f"**mean: {row['set']}**"} if row["set"] in means else row for row in rows
    ]
    return _pivot(rows, "rival", lambda row: cell("{ratio:.2f} ({se:.2f})", **row) if row else "")


_PARTS = {"additive": "additive model", "process": "Gaussian process", "trees": "boosted trees"}
_PARTS |= {"ridge": "ridge regression", "log link": "ridge regression with a log link"}
_PARTS |= {"mean width": "ranking by mean width"}
_PARTS |= {"scikit-learn's trees for ours": "our trees, with scikit-learn's in their place"}


@layout("parts.worth")
def _parts(rows: list[Row]) -> str:
    cells = {
        "without": "{without}",
        "change in width, % (standard error)": "{width, %:+.1f} ({se:.1f})",
        "on the worst set": "{on the worst set:+.1f}",
        "mean FCR": "{fcr:.3f}",
        "worst FCR": "{worst fcr:.3f}",
        "FCR of the noisiest tenth": "{noisiest tenth:.3f}",
    }
    named = [row | {"without": _PARTS.get(row["without"], row["without"])} for row in rows]
    return columns(sorted(named, key=lambda row: row["without"] != "nothing"), cells)


@layout("published.rivals", "published.rivals", "published.lei_candes")
def _published(*parts: list[Row]) -> str:
    cells = {"rival": "{rival}", "design": "{design}", "required FCR": "{required}"}
    cells |= {"FCR": "{fcr:.3f} ({se:.3f})", "published FCR": "{published_fcr}"}
    cells |= {"width": "{width:.2f}", "published width": "{published_width:.2f}"}
    return columns(({"published_width": None} | row for rows in parts for row in rows), cells)


plain(
    "width.ist",
    {"design": "{design}", "method": "{method}", "arm": "{arm}"}
    | {"width": "{width:.3g}", "FCR": "{fcr:.3f}"},
)
plain(
    "width.time",
    {"rows": "{size}", "BP": "{ours:.1f}", "MAPIE": "{MAPIE:.1f}", "ratio": "{ratio:.2f}"},
)
plain(
    "excess.program",
    {"noise": "{noise}", "the program's width over the plain rule's": "{ratio:.2f}"} | FCRS,
)


@layout("excess.causes")
def _excess(rows: list[Row]) -> str:
    factors = {"conditional mean": "{centre:.2f}", "scale": "{spread:.2f}"}
    factors |= {name: f"{{{name}:.2f}}" for name in ("program", "margin")}
    named = [row | {"set": _set_name(row["set"])} for row in rows]
    return columns(named, {"data": "{set}", "width over the oracle's": "{in_all:.2f}"} | factors)


plain(
    "multiplying.designs",
    {"design": "{design}", "`scale`": "{scale}", "chose logs": "{logs:.0%}", "FCR": "{fcr:.3f}"}
    | {"in the cheapest tenth, and the costliest": "{tenth_1:.3f}, {tenth_10:.3f}"}
    | {"width": "{width:.2f}", "error of a chance": "{chance_error:.3f}"}
    | {"mean over the true mean": "{mean_ratio:.3f}", "average effect covered": "{covered:.0%}"},
)
plain(
    "multiplying.real",
    {"data": "{data}", "`scale`": "{scale}", "chose logs": "{logs:.0%}"}
    | {"interval score": "{score}", "width": "{width}", "FCR": "{fcr:.3f}"},
)
plain(
    "persons.rivals",
    {"data": "{data}", "method": "{method}", "PEHE": "{pehe:.2f}"}
    | {"90% interval covers": "{covered:.0%}", "its width": "{width:.2f}"},
)
plain(
    "persons.kinds",
    {"outcome": "{outcome}", "a mean": "{mean:.0%}", "a chance": "{chance:.0%}"}
    | {"an effect": "{effect:.0%}", "the most unusual tenth of effects": "{unusual:.0%}"},
)
