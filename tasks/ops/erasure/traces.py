"""Take identifiers out of a home's sentences, and what has been deleted out of its databases.

An error or a warning can quote an identifier, and SQLite keeps deleted rows in its free pages.
"""

import json
import mmap
import sqlite3
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

from tasks.ops.erasure.people import People, in_any_case
from tasks.ops.runtime.home import Home
from tasks.ops.runtime.withholding import names_a_row, without_rows

_MOST_NAMED = 5


def erase_traces(home: Home, people: People) -> list[str]:
    """Returns a sentence for each place where some may remain."""
    left = []
    for path in (*home.root.glob("mlflow*.db"), *home.prefect.glob("prefect.db")):
        try:
            _clean_database(path, people)
        except sqlite3.Error as error:
            left.append(
                f"{path} could not be cleaned ({error}). Stop `bp serve`, and run this again."
            )
    for path in (*home.root.glob("logs/*.log"), *home.root.glob("notices/*.json")):
        _clean_text(path, people)
    naming = [str(path) for path in sorted(home.root.rglob("*")) if _names(path, people)]
    if naming:
        more = f", and {len(naming) - _MOST_NAMED} more" * (len(naming) > _MOST_NAMED)
        left.append(
            "The identifier still stands in these files, perhaps in a query or another study's "
            f"rows: {', '.join(naming[:_MOST_NAMED])}{more}."
        )
    return left


def _erased(people: People, text: str) -> str:
    """Earlier releases recorded an error with its cell, and nothing says whose that was."""
    text = people.erased_from(text)
    if names_a_row(text):
        try:
            text = json.dumps(_without_rows(json.loads(text)))
        except ValueError:
            text = without_rows(text)
    return text


def _without_rows(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_rows(one) for key, one in value.items()}
    if isinstance(value, list):
        return list(map(_without_rows, value))
    return without_rows(value) if isinstance(value, str) else value


def _clean_database(path: Path, people: People) -> None:
    """Its tables are MLflow's or Prefect's, so nothing is assumed of them."""
    with closing(sqlite3.connect(path, timeout=60)) as database:
        database.create_function("erased", 1, partial(_erased, people), deterministic=True)
        columns = database.execute(
            "SELECT t.name, c.name FROM sqlite_master AS t, pragma_table_info(t.name) AS c "
            "WHERE t.type = 'table' AND t.name NOT LIKE 'sqlite_%'"
        ).fetchall()
        for table, column in columns:
            # Only text with a space in it is a sentence. The rest are names and keys.
            with database:
                database.execute(
                    f'UPDATE "{table}" SET "{column}" = erased("{column}") WHERE CASE WHEN '
                    f"typeof(\"{column}\") = 'text' AND instr(\"{column}\", ' ') "
                    f'THEN erased("{column}") != "{column}" END'
                )
        database.execute("VACUUM")
        if database.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
            raise sqlite3.OperationalError("it is in use")


def _clean_text(path: Path, people: People) -> None:
    """In place, since a running process may be appending to it."""
    with path.open("r+", encoding="utf-8", errors="surrogateescape", newline="") as file:
        text = file.read()
        if (erased := _erased(people, text)) != text:
            file.seek(0)
            file.write(erased)
            file.truncate()


def _names(path: Path, people: People) -> bool:
    # An empty file cannot be mapped, and nor can a folder.
    with (
        suppress(OSError, ValueError),
        path.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        for one in {form.encode() for id in people.distinctive for form in in_any_case(id)}:
            at = -1
            while (at := content.find(one, at + 1)) >= 0:
                around = content[max(at - 2, 0) : at + len(one) + 2].decode(errors="replace")
                if people.erased_from(f"- {around}") != f"- {around}":
                    return True
    return False
