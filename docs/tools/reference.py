"""The reference of classes, flags and keys, from docstrings, the command and the study's schema."""

import inspect
import re
from collections.abc import Iterator
from dataclasses import MISSING
from typing import Any

import yaml
from numpydoc.docscrape import NumpyDocString
from typer.main import get_command

import bpcore
from bpcore.parameters import Parameters
from bpcore.parameters.declaring import Declared, declared
from docs.tools.markdown import table
from flows.cli import app
from tasks.io.study.keys import ColumnKeys, DecisionKeys, ReadKeys
from tasks.io.study.schema import Study

_SECTIONS = {
    "Parameters": "parameter",
    "Attributes": "after fitting",
    "Returns": "returns",
    "Raises": "raises",
}


def _linked(text: str) -> str:
    return re.sub(r"docs/(\w+\.md)", r"[\1](\1)", text)


def _docstring(thing: Any) -> Iterator[str]:
    doc = NumpyDocString(inspect.getdoc(thing) or "")
    yield from filter(None, ("\n".join(doc[part]) for part in ("Summary", "Extended Summary")))
    for section, title in _SECTIONS.items():
        if section in ("Returns", "Raises"):
            for _, kind, lines in doc[section]:
                yield " ".join([f"**{title.capitalize()}** `{kind}`.", *lines])
        elif doc[section]:
            rows = (
                (f"`{name}`", kind.replace("*", r"\*"), " ".join(lines))
                for name, kind, lines in doc[section]
            )
            yield table((title, "type", "meaning"), rows)
    if doc["Examples"]:
        yield "\n".join(["```pycon", *doc["Examples"], "```"])


def _signature(method: Any) -> str:
    given = inspect.signature(method).parameters.values()
    bare = [one.replace(annotation=one.empty) for one in given if one.name != "self"]
    return f"{method.__name__}{inspect.Signature(bare)}"


def _methods(cls: type) -> Iterator[Any]:
    for base in cls.__mro__:
        for name in vars(base) if base.__module__.startswith("bpcore") else ():
            method = getattr(cls, name)
            public = inspect.isroutine(method) and method.__module__.startswith("bpcore")
            if public and name[0] != "_" and not (method.__doc__ or "").endswith("Internal."):
                yield method


def classes() -> str:
    public = [getattr(bpcore, name) for name in bpcore.__all__]
    errors = [cls for cls in public if issubclass(cls, Exception)]
    parts = []
    for cls in reversed([cls for cls in public if cls not in errors]):
        parts += [f"## {cls.__name__}", *_docstring(cls)]
        for method in _methods(cls):
            parts += [f"### {method.__name__}", f"```python\n{_signature(method)}\n```"]
            parts += _docstring(method)
    rows = ((f"`{e.__name__}`", f"`{e.__bases__[0].__name__}`", e.__doc__) for e in errors)
    return _linked("\n\n".join([*parts, "## Errors", table(("class", "is a", "meaning"), rows)]))


def _flag(given: Any) -> tuple[str, str]:
    if given.param_type_name == "argument":
        return f"`{given.name.upper()}`", given.help + ("" if given.required else " Optional.")
    names = ", ".join([*given.opts, *given.secondary_opts])
    text = given.help + (" Required." if given.required else "")
    if given.default not in (None, False):
        text += f" Default: {given.default}."
    return f"`{names}{'' if given.is_flag else ' ' + given.metavar}`", text


def flags() -> str:
    commands = get_command(app).commands  # type: ignore[attr-defined]
    rows = {name: list(map(_flag, command.params)) for name, command in commands.items()}
    parts = []
    for name, command in commands.items():
        text, own = command.help, rows[name]
        if name != "run" and set(rows["run"]) <= set(own):
            text += " It takes all that `bp run` takes, and:"
            own = [row for row in own if row not in rows["run"]]
        parts += [f"## bp {name}", text, table(("argument or flag", "meaning"), own)]
    return "\n\n".join(parts)


def _written(default: Any) -> str:
    if default in (MISSING, None, (), ""):
        return ""
    return f"`{yaml.safe_dump([default], default_flow_style=True).strip()[1:-1]}`"


def _key(one: Declared) -> tuple[str, str, str]:
    text = one.description
    choices = one.kind.wanted.startswith("one of") and f" O{one.kind.wanted[1:]}."
    return f"`{one.key}`", _written(one.default), text + (choices or "")


def keys() -> str:
    sections = {
        "Columns": ColumnKeys,
        "The decision": DecisionKeys,
        "The method": Parameters,
        "Under `read`": ReadKeys,
    }
    rows = {title: list(map(_key, declared(cls))) for title, cls in sections.items()}
    known = {one.key for cls in sections.values() for one in declared(cls)}
    own = [
        (f"`{key}`", _written(field.default) if key == "format" else "", field.description or "")
        for key, field in Study.model_fields.items()
        if key not in known
    ]
    return _linked(
        "\n\n".join(
            f"## {title}\n\n{table(('key', 'default', 'meaning'), lines)}"
            for title, lines in ({"The study": own} | rows).items()
        )
    )


PARTS = {part.__name__: part for part in (classes, flags, keys)}
