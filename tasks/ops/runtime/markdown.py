"""Markdown for Prefect's and MLflow's pages, in which the user's names and labels stay text.

MLflow's tables show a description's source, so what would be read as text anyway is not escaped.
"""

import re
from collections.abc import Iterable, Sequence

_MARKUP = re.compile(
    r"""
    (?P<harmless> `bp\ [\w\ .-]+` | (?<=[A-Za-z0-9])_+(?=[A-Za-z0-9]) )
    | [\\`*_\[\]|~<@]
    | &(?=\#?\w+;)                              # an entity
    | :(?=// | (?!\d\d:)[^\s:]+:) | (?<=www)\.  # an address or an emoji
    | ^[#>+-] | ^\d+[.)](?!\S)                  # a heading, a quotation or a list
    """,
    re.VERBOSE | re.IGNORECASE,
)
# Before these, MLflow's renderer would show a backslash.
_ENTITIES = {"&": "&amp;", "<": "&lt;", ":": "&#58;", "@": "&#64;", "\\": "&#92;", "`": "&#96;"}


def plain(text: str) -> str:
    return _MARKUP.sub(lambda found: found["harmless"] or _escaped(found[0]), _one_line(text))


def pattern_of(text: str) -> str:
    """Matches the text whichever of its signs are escaped, since earlier releases escaped more."""
    return "".join(
        sign if sign.isalnum() else rf"(?:{re.escape(_escaped(sign))}|\\?{re.escape(sign)})"
        for sign in _one_line(text)
    )


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head, *body = (list(map(plain, line)) for line in (headings, *rows))
    return "\n".join(f"| {' | '.join(line)} |" for line in (head, ["---"] * len(head), *body))


def _escaped(markup: str) -> str:
    return markup[:-1] + _ENTITIES.get(markup[-1], f"\\{markup[-1]}")


def _one_line(text: str) -> str:
    return " ".join(text.split())
