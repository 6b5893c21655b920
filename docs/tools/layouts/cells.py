"""What the layouts are made of."""

from collections.abc import Callable, Iterable
from string import Formatter
from typing import Any

from docs.tools.markdown import table

Row = dict[str, Any]
Layout = Callable[..., str]
# For each block: the results that it shows, and a function of their rows.
LAYOUTS: dict[str, tuple[tuple[str, ...], Layout]] = {}

FCRS = {"FCR, arm 0": "{fcr_0:.3f}", "arm 1": "{fcr_1:.3f}"}
FCRS_WITH_ERRORS = {"FCR, arm 0": "{fcr_0:.3f} ({se_0:.3f})", "arm 1": "{fcr_1:.3f} ({se_1:.3f})"}


def figure(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return "" if value is None else str(value)


class _Cell(Formatter):
    def format_field(self, value: Any, spec: str) -> str:
        if isinstance(value, str):
            return value.replace("_", " ")
        return format(value, spec) if spec and value is not None else figure(value)


cell = _Cell().format


def grouped(rows: Iterable[Row], *keys: str) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        name = tuple(row[key] for key in keys)
        groups.setdefault(name if len(keys) > 1 else name[0], []).append(row)
    return groups


def every_column(rows: list[Row]) -> str:
    header = [name.replace("_", " ") for name in rows[0]]
    return table(header, ([figure(value) for value in row.values()] for row in rows))


def columns(rows: Iterable[Row], cells: dict[str, str]) -> str:
    """`cells` maps each heading to a format string of a row's keys."""
    lines = ([cell(form, **row) for form in cells.values()] for row in rows)
    return table(list(cells), lines)


def plain(block: str, cells: dict[str, str], *results: str) -> None:
    """A line for each row of `results`, or of the block's own."""
    LAYOUTS[block] = (
        results or (block,),
        lambda *parts: columns((row for rows in parts for row in rows), cells),
    )


def layout(block: str, *results: str) -> Callable[[Layout], Layout]:
    return lambda lay_out: LAYOUTS.setdefault(block, (results or (block,), lay_out))[1]
