"""The Prefect task that every stage is made of."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State, TaskRun

from tasks.runtime.faults import may_pass
from tasks.runtime.history import expect

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

RETRY_DELAYS = [1.0, 4.0]


def step(function: Callable[Parameters, Result]) -> Task[Parameters, Result]:
    """A task that retries passing faults. Caching is the store's job: it checks what it reuses."""
    return task(
        function,
        name=function.__name__.replace("_", "-"),
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(RETRY_DELAYS),
        retry_delay_seconds=RETRY_DELAYS,
        retry_condition_fn=_worth_retrying,
        on_completion=[_note_end],
        on_failure=[_note_end],
    )  # type: ignore[call-overload]


def _worth_retrying(task: Any, task_run: TaskRun, state: State) -> bool:
    error = state.result(raise_on_failure=False)
    return isinstance(error, BaseException) and may_pass(error)


def _note_end(task: Any, task_run: TaskRun, state: State) -> None:
    expect(task_run.id)
