"""`bp ui` and `bp serve`."""

import os
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock, Timeout

from bpcore.errors import FCRNotMetError, InputError
from flows.commands.terminal import Terminal, command
from tasks.ops.runtime.addresses import MLFLOW_PORT, PREFECT_PORT, public, record_addresses
from tasks.ops.runtime.home import Home
from tasks.ops.runtime.services import (
    Service,
    claimed_port,
    mlflow_server,
    prefect_server,
    prefect_worker,
)
from tasks.ops.runtime.session import check_team_server
from tasks.ops.tracking.database import has_registry

if TYPE_CHECKING:
    from tasks.io.study.schema import Study


def ui(port: int | None) -> None:
    with command() as terminal, suppress(KeyboardInterrupt), ExitStack() as running:
        port = running.enter_context(claimed_port(port, usual=MLFLOW_PORT))
        services = _start_mlflow(terminal, terminal.open_home(), port, running)
        for service in services:
            service.wait_until_ready()
        terminal.say(f"MLflow   {_mlflow_address(services)}")
        _watch(terminal, services)


def serve(
    targets: list[str],
    cron: str | None,
    timezone: str,
    retrain: bool,
    port: int | None,
    mlflow_port: int | None,
    monitor: str | None = None,
) -> None:
    with command() as terminal, suppress(KeyboardInterrupt), ExitStack() as running:
        studies = _check_schedule(terminal, targets, cron, timezone, retrain, monitor)
        port = running.enter_context(claimed_port(port, usual=PREFECT_PORT))
        mlflow_port = running.enter_context(claimed_port(mlflow_port, usual=MLFLOW_PORT))
        home = terminal.open_home()
        try:
            running.enter_context(FileLock(home.lock("serve"), timeout=2))
        except Timeout:
            raise InputError(
                f"`bp serve` is already running in {home.root}. Stop it, and name all of your "
                "studies in one command."
            ) from None

        services = []
        own_server = not os.environ.get("PREFECT_API_URL")
        if own_server:
            terminal.progress("Starting Prefect")
            services.append(running.enter_context(prefect_server(home, port, full=True)))
            os.environ["PREFECT_API_URL"] = f"{services[0].url}/api"
        mlflow = _start_mlflow(terminal, home, mlflow_port, running)
        services += mlflow
        from flows import deployments

        for service in services:
            service.wait_until_ready()
        check_team_server()
        planned = deployments.plan(studies, cron, timezone, retrain=retrain, monitor=monitor)
        paused = deployments.register(planned, home, pause_others=own_server)
        record_addresses(home, os.environ["PREFECT_API_URL"], _mlflow_address(mlflow))
        services.append(running.enter_context(prefect_worker(home)))

        for one in planned:
            when = f"{one.cron} ({one.timezone})" if one.cron else "on request"
            when += "; paused in Prefect, and left so" * (one in paused)
            terminal.say(f"Deployed {one.flow.name}/{one.name}: {when}")
        terminal.say(f"Prefect  {public(os.environ['PREFECT_API_URL']).removesuffix('/api')}")
        terminal.say(f"MLflow   {_mlflow_address(mlflow)}")
        _watch(terminal, services)


def _check_schedule(
    terminal: Terminal,
    targets: list[str],
    cron: str | None,
    timezone: str,
    retrain: bool,
    monitor: str | None,
) -> dict[str, str]:
    """What a worker should be told to run, for each study's name."""
    from zoneinfo import available_timezones

    from cronsim import CronSim, CronSimError

    from flows.commands.training import check_messages
    from tasks.io.sources.shipped import built_in_studies
    from tasks.io.study.files import load_study

    if (cron or retrain or monitor) and not targets:
        raise InputError('Name a study to schedule: bp serve study.yaml --cron "0 2 * * *"')
    if timezone != "UTC" and timezone not in available_timezones():
        raise InputError(f"--timezone {timezone!r} is not a zone. An example is Europe/London.")
    for flag, text in {"--cron": cron, "--monitor": monitor}.items():
        try:
            if text is not None:
                CronSim(text, datetime.now())
        except CronSimError as error:
            raise InputError(
                f"{flag} {text!r}: {error}. Give minute, hour, day, month and weekday, in quotes; "
                '"0 2 * * *" is 02:00 every night.'
            ) from error
    check_messages()
    studies = {}
    for target in targets:
        study = load_study(target)
        _check_data(terminal, study)
        if study.name in studies:
            raise InputError(f"Two of the studies are called {study.name!r}. Rename one.")
        is_built_in = target in built_in_studies()
        studies[study.name] = target if is_built_in else str(Path(target).expanduser().absolute())
    return studies


def _check_data(terminal: Terminal, study: "Study") -> None:
    """A restart must neither depend on tonight's export nor wait for it. The runs tell of it."""
    from flows.commands.training import check_study
    from tasks.io.study.ingestion import release_rows
    from tasks.io.study.method import checked_settings
    from tasks.io.tables.copies import sweep_copies

    sweep_copies()
    has_run = _has_run_before(terminal, study.name)
    if has_run and (study.query or isinstance(study.data, str)):
        checked_settings(study)
        return
    try:
        check_study(terminal, study)
    except (InputError, FCRNotMetError, OSError) as error:
        if not has_run:
            raise
        terminal.warn(f"{study.name} cannot run until this is mended. {error}")
    finally:
        release_rows()


def _has_run_before(terminal: Terminal, name: str) -> bool:
    if not has_registry(terminal.open_home()):
        return False
    from tasks.ops.tracking.connection import connect
    from tasks.ops.tracking.registry import Registry

    return Registry(connect(), name).registered() is not None


def _start_mlflow(terminal: Terminal, home: Home, port: int, running: ExitStack) -> list[Service]:
    """No server is needed where MLFLOW_TRACKING_URI is one."""
    terminal.progress("Starting MLflow")
    from tasks.ops.tracking.connection import connect, is_served

    uri = connect().tracking_uri
    if is_served(uri):
        return []
    if os.environ.get("MLFLOW_TRACKING_URI"):
        # Now absolute, for the processes that start in other folders.
        os.environ["MLFLOW_TRACKING_URI"] = uri
    return [running.enter_context(mlflow_server(home, uri, port))]


def _mlflow_address(started: Sequence[Service]) -> str:
    return started[0].url if started else public(os.environ["MLFLOW_TRACKING_URI"])


def _watch(terminal: Terminal, services: Sequence[Service]) -> None:
    if services:
        terminal.say("Press Ctrl-C to stop.")
    while services:
        for service in services:
            service.check()
        time.sleep(0.5)
