"""The paper's experiments, with its own figures beside ours."""

from functools import partial

from docs.tools.layouts.cells import Row, cell, columns, grouped, layout
from docs.tools.markdown import table

# The FCR, mean width and max width that Makar and others (2020) print.
_TREATED = {
    "BP-D-L1": ("0.007", "1.07 (0.09)", "2.25 (0.26)"),
    "BP-D-L2": ("0.007", "1.04 (0.05)", "2.15 (0.19)"),
    "BP-D-Linf": ("0.007", "1.16 (0.06)", "1.16 (0.06)"),
    "KR-gamma": ("0.004", "1.96 (0.09)", "1.96 (0.09)"),
    "KR-CI": ("0.000", "2.41 (0.07)", "2.41 (0.07)"),
}
_UNTREATED = {
    "BP-D-L2": ("0.005", "1.37 (0.13)", "1.72 (0.20)"),
    "BP-C-L2": ("0.007", "1.35 (0.17)", "1.62 (0.26)"),
}
_HETEROSKEDASTIC = {
    "BP-D-L1": ("0.006", "6.49 (0.96)", "11.63 (2.37)"),
    "BP-D-L2": ("0.007", "5.55 (0.56)", "10.68 (2.35)"),
    "KR-gamma": ("0.065", "3.98 (0.06)", "3.98 (0.06)"),
    "KR-CI": ("0.007", "6.94 (0.69)", "6.94 (0.69)"),
}


def _beside_paper(arm: str, printed: dict[str, tuple[str, str, str]], rows: list[Row]) -> str:
    cells = {
        f"Y({arm})": "{model}",
        "FCR: paper": "{paper[0]}",
        "FCR: ours": "{fcr:.4f} ({fcr_se:.4f})",
    }
    for index, kind in enumerate(("mean", "max"), start=1):
        cells[f"{kind} width: paper"] = f"{{paper[{index}]}}"
        cells[f"{kind} width: ours"] = f"{{{kind}_width:.2f}} ({{{kind}_width_se:.2f}})"
    own = (row for row in rows if str(row["arm"]) == arm)
    return columns((row | {"paper": printed.get(row["model"], [""] * 3)} for row in own), cells)


layout("paper.treated", "paper.ist")(partial(_beside_paper, "1", _TREATED))
layout("paper.untreated", "paper.ist")(partial(_beside_paper, "0", _UNTREATED))
layout("paper.ist-heteroskedastic")(partial(_beside_paper, "1", _HETEROSKEDASTIC))


@layout("paper.acic")
def _acic(rows: list[Row]) -> str:
    def words(row: Row) -> str:
        if row["mean_width"] is None:
            return str(row["status"])
        text = cell("{mean_width:.1f} ({mean_width_se:.1f}) at {fcr:.3f} ({fcr_se:.3f})", **row)
        infinite = 1 - row["finite_share"]
        text += f", {infinite:.1%} infinite" * (infinite >= 0.0005)
        return text + f", {row['refused']} refused" * int(row["refused"] > 0)

    rows = sorted((row for row in rows if row["required_fcr"] == 0.05), key=lambda row: row["n"])
    header = [f"n = {n:,}: Y({arm})" for n, arm in grouped(rows, "n", "arm")]
    lines = ([model, *map(words, own)] for model, own in grouped(rows, "model").items())
    return table(["model", *header], lines)
