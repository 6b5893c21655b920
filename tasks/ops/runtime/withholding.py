"""Keep people's cells out of records, which outlive an erasure. A terminal shows them.

An error does not say which of its words came from the table, so every quotation is taken to,
unless it is introduced as a column's name.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from bpcore.errors import FCRNotMetError, SolverError
from tasks.ops.runtime.faults import RunError, may_pass

WITHHELD = "[withheld]"
_WHY = " Cells and rows are not recorded. In a terminal, the same command shows them."
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*")"""
_COLUMNS = (
    r"(?:[Cc]olumns? (?:that are missing: )?|in the (?:outcome|treatment) )"
    rf"{_QUOTED}(?:, {_QUOTED})*"
)
_CELL = rf"(?P<kept>{_COLUMNS})|{_QUOTED}|(?<=--where )\S+"
_NUMBER = r"(?<![\w/.\\-])-?\d(?:[\d.,:+-]*\d)?(?:e[-+]?\d+)?(?![\w/\\]|[-.]\w)"
_QUOTATIONS, _AND_NUMBERS = re.compile(_CELL), re.compile(f"{_CELL}|{_NUMBER}")
_NAMES_A_ROW = re.compile(r"(?<![\w-])[Rr]ow ['\d]")
# These speak of whole arms, or of machines.
_OF_NO_CELL = (FCRNotMetError, SolverError, RunError, OSError)


def names_a_row(text: str) -> bool:
    return bool(_NAMES_A_ROW.search(text))


def without_cells(text: str) -> str:
    """Beside a row's number, any other number may be its cell."""
    pattern = _AND_NUMBERS if names_a_row(text) else _QUOTATIONS
    return pattern.sub(lambda found: found["kept"] or WITHHELD, text)


def without_rows(text: str) -> str:
    """For what is no error, and so quotes a cell only in a line that names its row."""
    lines = text.split("\n")
    return "\n".join(without_cells(line) if names_a_row(line) else line for line in lines)


@contextmanager
def cells_withheld() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        withhold(error)
        raise


def withhold(error: BaseException) -> None:
    """Prefect and MLflow record an error's text, and a log has that of its causes too."""
    for one in _with_causes(error):
        if one is error and (isinstance(one, _OF_NO_CELL) or may_pass(one)):
            continue
        said = str(one).replace(_WHY, "")
        if (recorded := without_cells(said)) != said:
            vars(one).setdefault("_whole", one.args)
            one.args = (recorded + _WHY * (one is error),)


def restore(error: BaseException) -> None:
    """An error may also repeat one of its causes as that was recorded."""
    swaps: list[tuple[str, str]] = []
    for one in reversed(list(_with_causes(error))):
        recorded = str(one)
        one.args = vars(one).pop("_whole", one.args)
        for old, new in swaps:
            one.args = tuple(a.replace(old, new) if isinstance(a, str) else a for a in one.args)
        if str(one) != recorded:
            swaps.append((recorded, str(one)))


def _with_causes(error: BaseException | None) -> Iterator[BaseException]:
    met = set()
    while error is not None and id(error) not in met:
        met.add(id(error))
        yield error
        error = error.__cause__ or error.__context__
