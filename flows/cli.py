"""The `bp` command's flags. All else is imported late, so that `bp --help` is quick."""

import gc
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from bpcore.parameters import Parameters
from bpcore.parameters.declaring import declared
from flows.commands import app_cli, operator_cli
from flows.commands.flags import Data, EachFlagOnce, Json, Name, Query, flag, given, with_flags
from tasks.io.study.keys import BudgetKeys, ColumnKeys, DecisionKeys, ReadKeys

app = typer.Typer(
    cls=EachFlagOnce,
    help="Lower and upper bounds on each person's outcome under each treatment.",
    epilog="Start with: bp run demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

_DECISION, _READ = declared(DecisionKeys), declared(ReadKeys)
# A file's budget is a total, so `bp predict` has a flag of its own for that.
_SPENDING = [one for one in declared(BudgetKeys) if one.key != "budget_per_person"]
_STUDY = (*declared(ColumnKeys), *declared(Parameters), *_DECISION, *declared(BudgetKeys))

Target = Annotated[
    str, Argument(help="demo, dose, heparin, nhefs, acic, ist, or your file or folder.")
]
Compare = Annotated[bool, Option("--compare", help="Fit the baselines as well.")]


def _study_keys(flags: dict[str, Any], **others: Any) -> dict[str, Any]:
    return given(_STUDY, flags) | others | {"read": given(_READ, flags) or None}


@app.command()
@with_flags([*_STUDY, *_READ])
def run(
    study: Target,
    *,
    data: Data = None,
    query: Query = None,
    name: Name = None,
    compare: Compare = False,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Learn bounds, test them, and write a report."""
    from flows.commands import training

    keys = _study_keys(flags, data=data, query=query, name=name)
    training.run(study, keys, compare=compare, as_json=as_json)


@app.command()
@with_flags([*_STUDY, *_READ])
def check(
    study: Target,
    *,
    data: Data = None,
    query: Query = None,
    name: Name = None,
    compare: Compare = False,
    as_json: Json = False,
    write: Annotated[Path | None, flag("FILE", "Write a study file to edit and run.")] = None,
    **flags: Any,
) -> None:
    """Show what a run would read and assume, without training."""
    from flows.commands import checking

    keys = _study_keys(flags, data=data, query=query, name=name)
    checking.check(study, keys, write=write, as_json=as_json)


@app.command()
# The model knows which columns are categories.
@with_flags([*_DECISION, *_SPENDING, *(one for one in _READ if one.key != "categorical")])
def predict(
    file: Annotated[
        str, Argument(help="The rows to score: a file, a folder, a URI or a database's URL.")
    ],
    model: Annotated[str, flag("NAME_OR_URI", "A model's name, an MLflow URI or a saved file.")],
    output: Annotated[
        str | None,
        flag("FILE", "A .csv or .parquet file; for parts, a folder. Default: FILE-bounds, here."),
    ] = None,
    id: Annotated[str | None, flag("COL", "A column to carry through. Default: the run's.")] = None,
    query: Query = None,
    explain: Annotated[
        bool, Option("--explain", help="Add each covariate's contribution to each mean. Slow.")
    ] = False,
    budget: Annotated[
        float | None, flag("AMOUNT", "The total to spend on these rows, for the most gain.")
    ] = None,
    *,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Write each row's bounds, effects, flags, chances and recommendation."""
    from flows.commands import scoring

    asked = {one.key: flags[one.key] for one in (*_DECISION, *_SPENDING)}
    asked |= {"explain": explain, "budget": budget}
    read = given(_READ, flags)
    scoring.predict(file, model, output, id=id, query=query, read=read, as_json=as_json, **asked)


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


app.add_typer(app_cli.app)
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
    # Until a command's work begins, it makes only the lasting objects of its imports.
    gc.disable()
    app(prog_name="bp")
