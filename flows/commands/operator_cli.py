"""The flags of the commands that keep a study running."""

from typing import Annotated

from typer import Argument, Option, Typer

from flows.commands.flags import Data, Json, Name, Port, flag

app = Typer()


@app.command()
def retrain(
    study: Annotated[str, Argument(help="A study file, or a built-in study.")],
    data: Data = None,
    name: Name = None,
    as_json: Json = False,
) -> None:
    """Train on the current data; promote the result if it is better."""
    from flows.commands import training

    training.retrain(study, {"data": data, "name": name}, as_json=as_json)


@app.command()
def rollback(
    name: Annotated[str, Argument(help="A model's name, or its study file.")],
    to: Annotated[int | None, flag("VERSION", "Default: the champion before this one.")] = None,
    as_json: Json = False,
) -> None:
    """Make an earlier version the champion again."""
    from flows.commands import upkeep

    upkeep.rollback(name, to, as_json=as_json)


@app.command()
def prune(
    older_than: Annotated[
        float, Option(min=0, max=1e5, metavar="DAYS", help="Days since last use; 0 for all.")
    ] = 30,
    as_json: Json = False,
) -> None:
    """Clear old stages from the cache; runs and models stay."""
    from flows.commands import upkeep

    upkeep.prune(older_than, as_json=as_json)


@app.command()
def ui(port: Port = None) -> None:
    """Serve the MLflow UI on the local store."""
    from flows.commands import serving

    serving.ui(port)


@app.command()
def serve(
    studies: Annotated[list[str] | None, Argument(help="Study files. Default: examples.")] = None,
    cron: Annotated[str | None, flag("TEXT", 'When to run them, such as "0 2 * * *".')] = None,
    retrain: Annotated[
        bool, Option("--retrain", help="Schedule `bp retrain` in place of `bp run`.")
    ] = False,
    timezone: Annotated[str, Option(metavar="ZONE", help="The schedule's time zone.")] = "UTC",
    port: Port = None,
    mlflow_port: Port = None,
) -> None:
    """Start Prefect, a worker and the MLflow UI, and run schedules."""
    from flows.commands import serving

    serving.serve(studies or [], cron, timezone, retrain, port, mlflow_port)
