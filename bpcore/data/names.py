"""Find columns by name, and quote a user's text in messages."""

import difflib
import re
import shlex
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from bpcore.errors import FCRNotMetError, InputError, SolverError

_OWN_FLAG = re.compile(
    r"--(safe-range|risk|event|horizon|start|levels|exposure|side|scale|outcome)"
)


@contextmanager
def about_outcome(name: str) -> Iterator[None]:
    """Of several outcomes, a refusal must say whose it is."""
    try:
        yield
    except (InputError, FCRNotMetError, SolverError) as error:
        kind = InputError if isinstance(error, InputError) else type(error)
        raise kind(of_outcome(name, str(error))) from error


def of_outcome(name: str, message: str) -> str:
    """A flag sets a key of the first outcome, so advice to give one could mislead."""
    aside = " For an outcome under `also`, give such a flag as a key of its own entry there."
    return f"For {quote(name)}: {message}{aside * bool(_OWN_FLAG.search(message))}"


def tidy(text: str) -> str:
    """The text in one Unicode form, without stray or invisible spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(text.split())


def fold(name: Any) -> str:
    """What two spellings of one name have in common."""
    return unicodedata.normalize("NFKC", tidy(str(name))).casefold()


def _words(name: Any) -> str:
    return fold(name).replace("_", " ")


def quote(value: Any) -> str:
    """A short quotation in which control characters are spelt out."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def flag(name: str, value: Any) -> str:
    """A flag with its value, safe to paste into a shell."""
    text = str(value)
    joint = "=" if text.startswith("-") else " "
    return f"--{name}{joint}{shlex.quote(text if text.isprintable() else ascii(text)[1:-1])}"


def listing(values: Iterable[Any], most: int = 10) -> str:
    items = list(values)
    shown = ", ".join(quote(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def locate(wanted: Sequence[Any], names: Sequence[Any]) -> list[int | None]:
    """Where each wanted name stands: spelt exactly if it is there, else in any case or spacing."""
    exact: dict[str, list[int]] = {}
    folded: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        exact.setdefault(str(name), []).append(position)
        folded.setdefault(_words(name), []).append(position)
    # A column that is exactly one wanted name cannot stand in for another.
    taken = {position for name in wanted for position in exact.get(str(name), ())}
    positions: list[int | None] = []
    for name in wanted:
        found = exact.get(str(name)) or [p for p in folded.get(_words(name), ()) if p not in taken]
        if len(found) > 1:
            raise InputError(
                f"More than one column could be {quote(name)}: "
                f"{listing(names[p] for p in found)}. Rename or remove all but one."
            )
        positions.append(found[0] if found else None)
    return positions


def nearest(wanted: Any, names: Iterable[Any]) -> str | None:
    by_fold = {fold(name): str(name) for name in names}
    close = difflib.get_close_matches(fold(wanted), by_fold, n=1, cutoff=0.6)
    return by_fold[close[0]] if close else None


def find_column(wanted: Any, names: Sequence[Any], role: str | None = None) -> int:
    """The position of the column that plays `role`, or a message with the nearest name."""
    (position,) = locate([wanted], names)
    if position is not None:
        return position
    guess = nearest(wanted, names)
    hint = f"Did you mean {quote(guess)}? " if guess else ""
    purpose = f" for the {role}" if role else ""
    raise InputError(
        f"There is no column {quote(wanted)}{purpose}. {hint}The columns are {listing(names, 30)}."
    )
