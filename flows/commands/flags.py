"""Flags that several commands take."""

from typing import Annotated, Any

from typer import Option


def flag(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, show_default=False)


Json = Annotated[bool, Option("--json", help="Print one JSON document; all else goes to stderr.")]
Data = Annotated[str | None, flag("PATH", "A path, URI or URL, in place of the study's data.")]
Query = Annotated[str | None, flag("SQL", "Which rows to read, where the data is a database.")]
Name = Annotated[str | None, Option("--name", metavar="NAME", help="The model's name.")]
Encoding = Annotated[str | None, flag("CODEC", "Reading: the encoding, such as cp1252.")]
Separator = Annotated[str | None, flag("CHAR", "Reading: what parts the columns, or `tab`.")]
Decimal = Annotated[str | None, flag("CHAR", "Reading: the decimal mark, . or ,")]
Sheet = Annotated[str | None, flag("NAME", "Reading: the workbook's sheet, or its number.")]
HeaderRow = Annotated[int | None, flag("N", "Reading: the row of column names, from 1.")]
DateOrder = Annotated[str | None, flag("ORDER", "Reading: dmy, mdy or ymd.")]
Missing = Annotated[list[str] | None, flag("TEXT", "Reading: what else means missing. Repeatable.")]
SafeRange = Annotated[
    tuple[float, float] | None, flag("LO HI", "Safe outcomes. Use -inf or inf for an open end.")
]
Risk = Annotated[
    float | None, flag("SHARE", "Recommend by chances: how likely an unsafe outcome may be.")
]
Correlation = Annotated[
    float | None, flag("R", "Bound effects under this correlation of the arms' unexplained parts.")
]
Port = Annotated[int | None, Option(min=1, max=65535, metavar="N", help="The port, on loopback.")]
