"""The manual's tables of figures, from the results that the benchmarks stored."""

import json

from benchmarks.results import FOLDER
from docs.tools.layouts import LAYOUTS, every_column


def shown_by(block: str) -> tuple[str, ...]:
    return LAYOUTS[block][0] if block in LAYOUTS else (block,)


def write(block: str) -> str:
    results = [json.loads((FOLDER / f"{name}.json").read_text()) for name in shown_by(block)]
    layout = LAYOUTS[block][1] if block in LAYOUTS else every_column
    sources = dict.fromkeys(f"`{one['command']}` at commit {one['commit']}" for one in results)
    return f"{layout(*(one['rows'] for one in results))}\n\nFrom {', and '.join(sources)}."
