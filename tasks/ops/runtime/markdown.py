"""Markdown for Prefect's and MLflow's pages, in which the user's names and labels stay text."""

import re
from collections.abc import Iterable, Sequence


def plain(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|#~@]|:(?=//)|(?<=www)\.", r"\\\g<0>", " ".join(text.split()))
    return escaped.replace("&", "&amp;").replace("<", "&lt;")


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(map(plain, line))} |" for line in lines)
