"""A Prefect flow whose records get no secret from its parameters, and no cell from its errors."""

import logging
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from prefect import Flow, get_client
from prefect.context import FlowRunContext

from bpcore.errors import InputError
from tasks.io.tables.places import as_place
from tasks.ops.runtime.progress import announce
from tasks.ops.runtime.withholding import WITHHELD, restore

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

# Prefect prints the parameters in full with this line. Its next says what is wrong with them.
logging.getLogger("prefect.flows").addFilter(
    lambda record: not str(record.msg).startswith("Parameter validation failed")
)


class _DiscreetFlow(Flow[Parameters, Result]):
    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        return _without_secrets(super().serialize_parameters(parameters))

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        try:
            return super().__call__(*args, **kwargs)
        except Exception as error:
            # A flow around this one would record the error in its turn.
            if FlowRunContext.get() is None:
                restore(error)
            raise


def flow(*, name: str) -> Callable[[Callable[Parameters, Result]], Flow[Parameters, Result]]:
    return lambda function: _DiscreetFlow(fn=function, name=name)


def strike_recorded_secrets() -> None:
    """The server has stored the parameters of a deployment's run before any of our code starts."""
    context = FlowRunContext.get()
    run = context and context.flow_run
    if run and (safe := _without_secrets(run.parameters)) != run.parameters:
        with get_client(sync_client=True) as client:
            client.update_flow_run(run.id, parameters=safe)
        announce(
            "Warning: A parameter may hold a secret, which was struck from this run's record. "
            "Prefect's database has had it, and a deployment that gives it still does: change the "
            "secret, and write ${NAME} in its place."
        )


def _without_secrets(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_secrets(one) for key, one in value.items()}
    if isinstance(value, list):
        return list(map(_without_secrets, value))
    if not isinstance(value, str) or value.startswith("~"):
        return value
    try:
        return place if isinstance(place := as_place(value), str) else value
    except InputError:
        return WITHHELD
