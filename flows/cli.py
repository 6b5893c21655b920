"""The `bp` command's flags. All else is imported late, so that `bp --help` is quick."""

from collections.abc import Callable
from inspect import Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from flows.commands import operator_cli
from flows.commands.flags import (
    Correlation,
    Data,
    DateOrder,
    Decimal,
    Encoding,
    HeaderRow,
    Json,
    Missing,
    Name,
    Query,
    Risk,
    SafeRange,
    Separator,
    Sheet,
    flag,
)

app = typer.Typer(
    help="Lower and upper bounds on each person's outcome under each treatment.",
    epilog="Start with: bp run demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


_READ_FLAGS = ("encoding", "separator", "decimal", "sheet", "header_row", "date_order")


def _names(values: list[str] | None) -> list[str] | None:
    """Names given with commas, with the flag repeated, or both. Quotes keep a comma in a name."""
    import csv

    rows = csv.reader(values or [], skipinitialspace=True)
    return None if values is None else [name.strip() for row in rows for name in row if name]


def _take_read_flags(flags: dict[str, Any]) -> dict[str, Any]:
    read = {name: flags.pop(name) for name in _READ_FLAGS}
    read |= {"missing": flags.pop("missing"), "categorical": _names(flags.pop("categorical", None))}
    return {name: value for name, value in read.items() if value is not None}


@app.command()
def run(
    study: Annotated[str, Argument(help="demo, heparin, nhefs, acic, ist, or your own file.")],
    treatment: Annotated[str | None, flag("COL", "The column of treatments.")] = None,
    outcome: Annotated[str | None, flag("COL", "The column of outcomes.")] = None,
    covariates: Annotated[
        list[str] | None, flag("A,B", "Columns known before treatment. Default: all others.")
    ] = None,
    exclude: Annotated[list[str] | None, flag("A,B", "Columns that are not covariates.")] = None,
    control: Annotated[str | None, flag("LABEL", "The arm that effects compare with.")] = None,
    id: Annotated[str | None, flag("COL", "The column that tells people apart.")] = None,
    groups: Annotated[str | None, flag("COL", "Report the FCR within these groups.")] = None,
    weights: Annotated[str | None, flag("COL", "The column of survey weights.")] = None,
    event: Annotated[
        str | None, flag("COL", "For times: the column that says whether the event came.")
    ] = None,
    horizon: Annotated[float | None, flag("TIME", "For times: bound the time up to this.")] = None,
    population: Annotated[
        str | None, flag("WHO", "Who the promise is for: everyone (default), overlap or an arm.")
    ] = None,
    side: Annotated[str | None, flag("NAME", "auto (default), both, lower or upper.")] = None,
    outcome_range: Annotated[
        tuple[float, float] | None, flag("LO HI", "The outcome's limits; -inf inf for none.")
    ] = None,
    fcr: Annotated[
        float | None, flag("SHARE", "The share of outcomes that may fall outside. Default: 0.05.")
    ] = None,
    loss: Annotated[str | None, flag("NAME", "l1, l2 (default) or linf.")] = None,
    coupled: Annotated[
        bool | None,
        Option("--coupled/--decoupled", help="Narrow each arm for everyone, or for its own rows."),
    ] = None,
    kernel: Annotated[
        str | None, flag("NAME", "auto (default), linear, poly, rbf, spline or boosted.")
    ] = None,
    calibration: Annotated[str | None, flag("NAME", "cross (default), split or paper.")] = None,
    confidence: Annotated[
        float | None, flag("SHARE", "Make the FCR hold for this one model with this probability.")
    ] = None,
    hidden_confounding: Annotated[
        float | None, flag("ODDS", "Allow for unmeasured confounding up to this odds ratio.")
    ] = None,
    safe_range: SafeRange = None,
    risk: Risk = None,
    correlation: Correlation = None,
    n_jobs: Annotated[int | None, flag("N", "How many cores to use. Default: all.")] = None,
    data: Data = None,
    query: Query = None,
    name: Name = None,
    seed: Annotated[int | None, flag("N", "Decides every random draw. Default: 0.")] = None,
    compare: Annotated[bool, Option("--compare", help="Fit the baselines as well.")] = False,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    header_row: HeaderRow = None,
    date_order: DateOrder = None,
    missing: Missing = None,
    categorical: Annotated[
        list[str] | None, flag("A,B", "Reading: columns whose numbers are categories.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Learn bounds, test them, and write a report."""
    flags = dict(locals())
    from flows.commands import training

    training.run(study, _study_keys(flags), compare=compare, as_json=as_json)


def _study_keys(flags: dict[str, Any]) -> dict[str, Any]:
    keys = {key: flags[key] for key in flags if key not in ("study", "compare", "as_json")}
    keys["read"] = _take_read_flags(keys) or None
    return keys | {key: _names(keys[key]) for key in ("covariates", "exclude")}


def _with_the_flags_of_run(function: Callable[..., None]) -> Callable[..., None]:
    """Typer reads a command's flags from its signature, where these take the place of `**flags`."""
    own = [p for p in signature(function).parameters.values() if p.kind is p.KEYWORD_ONLY]
    shared = signature(run).parameters.values()
    function.__signature__ = Signature([*shared, *own])  # type: ignore[attr-defined]
    return function


@app.command()
@_with_the_flags_of_run
def check(
    *,
    write: Annotated[Path | None, flag("FILE", "Write a study file to edit and run.")] = None,
    **flags: Any,
) -> None:
    """Show what a run would read and assume, without training."""
    from flows.commands import checking

    checking.check(flags["study"], _study_keys(flags), write=write, as_json=flags["as_json"])


@app.command()
def predict(
    file: Annotated[str, Argument(help="The rows to score: a path, a URI or a database's URL.")],
    model: Annotated[str, flag("NAME_OR_URI", "A model's name, an MLflow URI or a saved file.")],
    output: Annotated[
        Path | None, flag("FILE", "A .csv or .parquet file. Default: FILE-bounds.csv, here.")
    ] = None,
    id: Annotated[str | None, flag("COL", "A column to carry through. Default: the run's.")] = None,
    query: Query = None,
    safe_range: SafeRange = None,
    risk: Risk = None,
    correlation: Correlation = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    header_row: HeaderRow = None,
    date_order: DateOrder = None,
    missing: Missing = None,
    as_json: Json = False,
) -> None:
    """Write each row's bounds, effects, flags, chances and recommendation."""
    read = _take_read_flags(dict(locals()))
    from flows.commands import scoring

    scoring.predict(
        file,
        model,
        output,
        id=id,
        query=query,
        safe_range=safe_range,
        risk=risk,
        correlation=correlation,
        read=read,
        as_json=as_json,
    )


@app.command()
def reproduce(
    experiment: Annotated[str, Argument(help="ist, ist-heteroskedastic or acic.")],
    data: Annotated[Path | None, flag("PATH", "The trial's file, or an ACIC folder.")] = None,
    repeats: Annotated[int, Option(metavar="N", help="How many simulations to average.")] = 20,
    as_json: Json = False,
) -> None:
    """Repeat one of the paper's experiments, with its baselines."""
    from flows.commands import reproducing

    reproducing.reproduce(experiment, data, repeats, as_json=as_json)


app.add_typer(operator_cli.app)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"bp {version('bounded-outcomes')}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    app(prog_name="bp")
