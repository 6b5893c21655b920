"""Flags that several commands take, and those that come from declarations."""

import csv
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from inspect import Parameter, Signature, signature
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from typer import Option
from typer.core import TyperGroup

from bpcore.parameters.declaring import Declared
from bpcore.parameters.kinds import Ends

Command = TypeVar("Command", bound=Callable[..., None])


class EachFlagOnce(TyperGroup):
    """Of two values for one flag, the last would win in silence."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, command, rest = super().resolve_command(ctx, args)
        if command is None:
            return name, command, rest
        parser, given = command.make_parser(ctx), []
        parser.allow_interspersed_args = True
        # The command's own parsing reports any other fault, and with its own usage.
        with suppress(Exception):
            given = parser.parse_args(list(rest))[2]
        for one in given:
            if given.count(one) > 1 and not (one.multiple or getattr(one, "is_flag", False)):
                ctx.fail(f"{one.opts[0]} is given more than once, and takes one value. Keep one.")
        return name, command, rest


def flag(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, show_default=False)


Json = Annotated[bool, Option("--json", help="Print one JSON document; all else goes to stderr.")]
Data = Annotated[str | None, flag("PATH", "A path, URI or URL, in place of the study's data.")]
Query = Annotated[str | None, flag("SQL", "Which rows to read, where the data is a database.")]
Name = Annotated[str | None, Option("--name", metavar="NAME", help="The model's name.")]
Port = Annotated[int | None, Option(min=1, max=65535, metavar="N", help="The port, on loopback.")]


def with_flags(keys: Iterable[Declared]) -> Callable[[Command], Command]:
    """Typer reads a command's flags from its signature, where these take the place of `**flags`."""
    added = [
        Parameter(one.key, Parameter.KEYWORD_ONLY, default=None, annotation=_annotation(one))
        for one in keys
        if one.flag
    ]

    def decorate(command: Command) -> Command:
        own = signature(command).parameters.values()
        first = [one for one in own if one.kind is one.POSITIONAL_OR_KEYWORD]
        last = [one for one in own if one.kind is one.KEYWORD_ONLY]
        command.__signature__ = Signature([*first, *added, *last])  # type: ignore[attr-defined]
        return command

    return decorate


def given(keys: Iterable[Declared], flags: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `keys` that were given, as a study file would have them."""
    return {
        one.key: _names(flags[one.key]) if _takes_commas(one) else flags[one.key]
        for one in keys
        if flags.get(one.key) is not None
    }


def _takes_commas(one: Declared) -> bool:
    return "," in (one.flag or "")


def _names(values: list[str]) -> list[str]:
    """Names given with commas, with the flag repeated, or both. Quotes keep a comma in a name."""
    rows = csv.reader(values, skipinitialspace=True)
    return [name.strip() for row in rows for name in row if name]


def _annotation(one: Declared) -> Any:
    written, text = one.kind.written, one.description.partition(". ")[0].removesuffix(".") + "."
    if written is bool:
        return Annotated[bool | None, Option(one.flag, help=text)]
    value: Any = written if written in (int, float) else str
    members = (written, *get_args(written))
    if Ends in members:
        value = tuple[float, float]
    elif any(get_origin(member) in (tuple, dict) for member in members):
        value = list[str]
        text += "" if _takes_commas(one) else " Repeatable."
    elif get_origin(written) is Literal:
        text += f" One of {', '.join(get_args(written))}."
    if isinstance(one.default, str | int | float):
        text += f" Default: {one.default}."
    return Annotated[value | None, flag(one.flag or "", text)]
