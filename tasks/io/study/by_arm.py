"""Keys that give each arm a number or a column, as `propensity` and `costs` do."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from bpcore.data.names import find_column, locate, quote
from bpcore.data.recoding import number_in
from bpcore.errors import InputError
from tasks.io.study.keys import ByArm


def numbers_or_columns(given: Any, is_meant: Callable[[float], bool] = lambda _: True) -> Any:
    """From a study file's value, or a flag's list of ARM=VALUE. Text is a column's name unless it
    spells a number or a fraction that `is_meant`."""
    if isinstance(given, list | tuple):
        if len(given) == 1 and "=" not in str(given[0]):
            return numbers_or_columns(given[0], is_meant)
        pairs = [str(one).rpartition("=") for one in given]
        given = {arm.strip(): value.strip() for arm, _, value in pairs}
        if "" in given or len(given) < len(pairs):
            raise ValueError("name each arm once, as ARM=VALUE or in a study file as {ARM: VALUE}")
    if isinstance(given, dict):
        if not given or any(isinstance(one, dict | list | None) for one in given.values()):
            raise ValueError("give each arm one number, or the name of a column")
        return {arm: numbers_or_columns(one, is_meant) for arm, one in given.items()}
    if given is None:
        return None
    if given == "" or isinstance(given, bool):
        raise ValueError("give a number, or the name of a column")
    number = _number(str(given))
    return number if number is not None and is_meant(number) else str(given)


def amounts_or_columns(given: Any) -> Any:
    found = numbers_or_columns(given)
    for one in found.values() if isinstance(found, dict) else [found]:
        if isinstance(one, float) and one < 0:
            raise ValueError(
                "a cost is 0 or more. If an arm saves money, give the control's cost too, and "
                "each cost in full"
            )
    return found


def _number(text: str) -> float | None:
    above, slash, below = (part.strip() for part in text.partition("/"))
    with suppress(TypeError, ZeroDivisionError):
        return number_in(above) / (number_in(below) if slash else 1)  # type: ignore[operator]
    return None


def with_real_columns(given: ByArm | None, names: list[str], role: str) -> Any:
    """With each column as the file spells it."""
    if isinstance(given, dict):
        return {arm: with_real_columns(one, names, role) for arm, one in given.items()}
    if not isinstance(given, str):
        return given
    if role == "propensity" and re.fullmatch(r"[\d: ]+:[\d ]+", given) and given not in names:
        raise InputError(
            f"The propensity cannot be the ratio {quote(given)}. Give the chance of the arm that "
            "is not the control, such as 2/3 where twice as many had it; or each arm's chance."
        )
    if _number(given.replace(",", ".").rstrip("%")) is not None and locate([given], names) == [
        None
    ]:
        wanted = (
            "a chance between 0 and 1, such as 0.5" if role == "propensity" else "a plain number"
        )
        raise InputError(f"The {role} cannot be {quote(given)}. Give {wanted}, or a column's name.")
    return names[find_column(given, names, role)]


def columns_in(given: ByArm | None) -> list[str]:
    values = given.values() if isinstance(given, dict) else [given]
    return list(dict.fromkeys(one for one in values if isinstance(one, str)))


def values_in(rows: pd.DataFrame, given: Mapping[str, str | float]) -> dict[str, Any]:
    """Each arm's number, or its column of these rows."""
    return {arm: rows[one] if isinstance(one, str) else one for arm, one in given.items()}
