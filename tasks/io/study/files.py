"""Turn a built-in name, a study file or a data file, with any flags, into a checked `Study`."""

import os
import re
from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from bpcore.data.limits import MAX_NESTING, MAX_STUDY
from bpcore.data.names import listing, nearest, quote
from bpcore.errors import InputError
from tasks.io.sources.shipped import built_in_studies
from tasks.io.study.schema import (
    STUDY_FORMAT,
    Confound,
    FurtherOutcome,
    Read,
    Section,
    Split,
    Study,
)
from tasks.io.tables.places import Place, as_place, file_name, is_database

_SECTIONS: dict[str, type[Section]] = {"read": Read, "split": Split, "confound": Confound}


def load_study(target: str | Path, overrides: Mapping[str, Any] | None = None) -> Study:
    """`overrides` are study keys given as flags. Those that are None were not given."""
    flags = {key: value for key, value in (overrides or {}).items() if value is not None}
    built_in = built_in_studies()
    path = built_in.get(str(target)) or as_place(target)
    if isinstance(path, Path) and not (path.is_file() or path.is_dir()):
        raise InputError(_not_found(path, list(built_in)))

    if isinstance(path, Path) and path.is_dir():
        path = Path(os.path.abspath(path))
    written: dict[str, Any] = {"data": path.name if isinstance(path, Path) else path}
    if isinstance(path, Path) and path.suffix.lower() in (".yaml", ".yml"):
        written = _read_yaml(path)
    elif absent := [f"--{key}" for key in ("treatment", "outcome") if key not in flags]:
        raise InputError(f"To run on {path}, name a column with {' and with '.join(absent)}.")

    values = {"name": _name_from(path), **written, **flags}
    if isinstance(written.get("read"), dict):
        values["read"] = written["read"] | flags.get("read", {})
    if isinstance(values.get("data"), str | Path):
        folder = Path.cwd() if "data" in flags or isinstance(path, str) else path.absolute().parent
        values["data"] = as_place(values["data"], folder)
        # A file given in place of the study's database has no use for its query.
        if "data" in flags and "query" not in flags and not is_database(values["data"]):
            values.pop("query", None)
    if isinstance(values.get("target"), str | Path):
        beside = "target" not in flags and isinstance(path, Path)
        values["target"] = as_place(
            values["target"], Path(path).absolute().parent if beside else Path.cwd()
        )
    try:
        return Study.model_validate(values)
    except ValidationError as error:
        # A misspelt key explains the "required" that follows from it, so it comes first.
        problems = sorted(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        lines = {_place(found): _explain(found, path, flags) for found in reversed(problems)}
        raise InputError("\n".join(reversed(lines.values()))) from error


def study_yaml(study: Study) -> str:
    """A study file that says everything, defaults included."""
    values = study.model_dump(mode="json", by_alias=True)
    return yaml.safe_dump(values, sort_keys=False, allow_unicode=True)


def plain_stem(path: Place) -> str:
    """`visits` for visits.csv, and for visits.csv.gz too."""
    return re.sub(r"(\.\w+\.(gz|bz2|xz|zip|zst)|\.\w+)$", "", file_name(path), flags=re.IGNORECASE)


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(
                    problem=f"{quote(key.value)} is given twice", problem_mark=key.start_mark
                )
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)

    def construct_document(self, node: yaml.Node) -> Any:
        """Codes are taken as they are written: to YAML, 010 is 8 and `no` is false."""
        for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
            if key.value == "recode":
                _as_written(value)
            elif key.value == "propensity" and re.fullmatch(r"[\d:]+:\d+", str(value.value)):
                # To YAML, the ratio 2:1 is 121.
                _as_written(value)
        return super().construct_document(node)


def _as_written(node: yaml.Node) -> None:
    if isinstance(node, yaml.MappingNode):
        for part in chain.from_iterable(node.value):
            _as_written(part)
    elif isinstance(node, yaml.ScalarNode) and not node.tag.endswith((":null", ":merge")):
        node.tag = yaml.resolver.BaseResolver.DEFAULT_SCALAR_TAG


def _check_size(text: bytes) -> None:
    """An alias stands for all of its anchor, so a few lines can stand for billions of values."""
    too_large = yaml.MarkedYAMLError(
        problem=f"With its aliases written out it has over {MAX_STUDY:,} characters, which is the "
        "limit. Keep the rows in a data file, and name that as `data`"
    )
    if len(text) > 4 * MAX_STUDY:
        raise too_large
    # Of each anchor, its size and depth. Of each open list or mapping, its anchor, where it
    # began and the depth reached within it.
    anchors: dict[str | None, tuple[int, int]] = {}
    opened: list[list[Any]] = [[None, 0, 0]]
    added = 0
    events: Any = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    for event in events:
        began_at, ended_at = event.start_mark, event.end_mark
        depth, start = len(opened) - 1, began_at.index + added
        if isinstance(event, yaml.CollectionStartEvent):
            depth += 1
            # Until it ends, an alias of it would stand within itself.
            anchors[event.anchor] = (MAX_STUDY, 0)
            opened.append([event.anchor, start, depth])
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, began, depth = opened.pop()
            anchors[anchor] = (start - began, depth - len(opened) + 1)
        elif isinstance(event, yaml.AliasEvent):
            size, below = anchors.get(event.anchor, (0, 0))
            added, depth = added + size, depth + below
        elif isinstance(event, yaml.ScalarEvent):
            anchors[event.anchor] = (len(event.value), 0)
        opened[-1][2] = max(opened[-1][2], depth)
        if ended_at.index + added > MAX_STUDY:
            raise too_large
        if depth > MAX_NESTING:
            raise yaml.MarkedYAMLError(
                problem=f"It nests over {MAX_NESTING} deep, which is the limit. Check its brackets",
                problem_mark=began_at,
            )


def _read_yaml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            text = file.read(4 * MAX_STUDY + 1)
        _check_size(text)
        values = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: {error.problem}.") from error
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{path} is not YAML in UTF-8: {error}") from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if not isinstance(values, dict):
        raise InputError(f"{path} must hold `key: value` lines: data, treatment and outcome.")
    if isinstance(found := values.get("format"), int) and found > STUDY_FORMAT:
        raise InputError(
            f"{path} has study format {found}, and this version reads up to {STUDY_FORMAT}. "
            "Upgrade bounded-outcomes."
        )
    return values


def _name_from(path: Place) -> str:
    return re.sub(r"[^\w.-]+", "-", plain_stem(path)).strip(".-")[:100] or "study"


def _not_found(path: Path, built_in: list[str]) -> str:
    beside = [str(other) for other in path.parent.glob("*")] if path.parent.is_dir() else []
    guess = nearest(path, [*built_in, *beside])
    hint = f" Did you mean {guess}?" if guess else ""
    return f"There is no file {path}.{hint} The built-in studies are {listing(built_in)}."


def _place(problem: Mapping[str, Any]) -> str:
    """The key at fault, without the names that pydantic gives to the members of a union."""
    top = problem["loc"][0] if problem["loc"] else None
    depth = 3 if top == "also" else 2 if top in _SECTIONS else 1
    return ".".join(str(part) for part in problem["loc"][:depth])


def _explain(problem: Mapping[str, Any], path: Place, flags: Mapping[str, Any]) -> str:
    place = _place(problem)
    section, _, key = place.rpartition(".")
    if problem["type"] == "extra_forbidden" and str(problem["loc"][-1]) == key:
        known = _SECTIONS.get(section, FurtherOutcome if section else Study).model_fields
        guess = nearest(key, known)
        hint = f"Did you mean {quote(guess)}?" if guess else f"The keys are {listing(known, 40)}."
        if not section and key in Read.model_fields:
            hint = f"It belongs under `read`, as in read: {{{key}: ...}}."
        return f"{path}: unknown key {quote(place)}. {hint}"
    if problem["type"] == "missing" and str(problem["loc"][-1]) == key:
        return f"{path}: {quote(place)} is required."
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if place == "name":
        reason = "use up to 100 letters, digits, spaces, dots, hyphens and underscores"
    elif place in ("learner", "propensity_model"):
        words = "`auto`, `logistic`, " if place == "propensity_model" else ""
        reason = f"give {words}sklearn.MODULE.CLASS, or that as `class` with its `params`"
    if not place:
        return f"{path}: {reason}."
    if place == "recode":
        return f"{path}: recode: {reason}."
    if place == "data":
        # What was given may hold a password.
        return f"{path}: `data` must be a path, a URI or a database's URL."
    is_flag = key in (flags.get(section, {}) if section else flags)
    where = f"--{key.replace('_', '-')}" if is_flag else f"{path}: {place}"
    return f"{where} cannot be {quote(problem['input'])}: {reason}."
